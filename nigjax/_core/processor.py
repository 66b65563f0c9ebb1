"""This module asks the operating system for the processor's model and features."""

import contextlib
import functools
import platform
import subprocess


def _from_linux(*labels: str) -> str:
    with contextlib.suppress(OSError), open("/proc/cpuinfo") as lines:
        return next((x.partition(":")[2].strip() for x in lines if x.startswith(labels)), "")
    return ""


def _from_macos(key: str) -> str:
    if platform.system() != "Darwin":
        return ""
    with contextlib.suppress(OSError):
        found = subprocess.run(["/usr/sbin/sysctl", "-n", key], capture_output=True, text=True)
        return " ".join(found.stdout.split())
    return ""


@functools.cache
def name() -> str:
    """Return the processor's model. Windows gives its family, model and stepping."""
    return (
        _from_linux("model name")
        or _from_macos("machdep.cpu.brand_string")
        or platform.processor()
        or platform.machine()
    )


def features() -> str:
    """Return a text that is the same only where the same machine code runs."""
    return _from_linux("flags", "Features") or name()
