"""The machine, its devices and the versions, with nothing that names a user or a host."""

import contextlib
import os
import platform
import re
import shutil
import subprocess
from collections import Counter
from importlib import metadata
from pathlib import Path
from typing import Any

import jax

from nigjax._core import placement, processor
from nigjax._core.version import __version__
from nigjax._core.workers import MEMORY_SETTINGS
from nigjax._kernels.cpu_loops import CORES

_PLUGIN = re.compile(r"jax[-_](cuda|rocm|metal|oneapi).*|libtpu")
_SETTINGS = (
    "JAX_PLATFORMS JAX_ENABLE_X64 JAX_NUM_CPU_DEVICES JAX_DISABLE_MOST_OPTIMIZATIONS XLA_FLAGS "
    "CUDA_VISIBLE_DEVICES"
)
_DRIVER_FILES = {"/dev/nvidiactl": "an NVIDIA GPU", "/dev/kfd": "an AMD GPU"}
_DRIVER_FOR_CUDA_13 = 580


def _plugins() -> dict[str, str]:
    found = ((x.metadata["Name"] or "", x) for x in metadata.distributions())
    return {name: x.version for name, x in found if _PLUGIN.fullmatch(name)}


def versions() -> dict[str, str]:
    """Describe the software and the processor, by label."""
    packages = {name: metadata.version(name) for name in ("jax", "jaxlib", "numpy", "optax")}
    names = [*_SETTINGS.split(), *MEMORY_SETTINGS]
    settings = [f"{name}={os.environ[name]}" for name in names if name in os.environ]
    return {
        "nigjax": f"{__version__}, on Python {platform.python_version()}",
        "packages": ", ".join(map(" ".join, (packages | _plugins()).items())),
        "system": f"{platform.system()} {platform.release()}, {platform.machine()}",
        "processor": f"{processor.name()}, {CORES} core{'s' * (CORES > 1)} in use",
        "settings": " ".join(settings) or "none",
    }


def _kind(device: Any) -> str:
    limit = (device.memory_stats() or {}).get("bytes_limit")
    return device.device_kind + (f", of which JAX may take {limit / 1e9:.1f} GB" if limit else "")


def devices() -> dict[str, str]:
    """Describe JAX's devices, by label. This raises if JAX cannot start them."""
    kinds = Counter(map(_kind, jax.local_devices()))
    return {
        "devices": "; ".join(f"{count} × {kind}" for kind, count in kinds.items()),
        "default": str(placement.default_device()),
    }


def gpus_present() -> list[str]:
    """Ask the drivers, and not JAX, for this machine's GPUs."""
    if tool := shutil.which("nvidia-smi"):
        query = [tool, "--query-gpu=name,driver_version", "--format=csv,noheader"]
        with contextlib.suppress(OSError, subprocess.SubprocessError):
            said = subprocess.run(query, capture_output=True, text=True, timeout=10, check=True)
            return [x.replace(", ", " with driver ") for x in said.stdout.splitlines() if x.strip()]
    return [name for path, name in _DRIVER_FILES.items() if Path(path).exists()]


def _remedy(gpu: str) -> str:
    if platform.system() == "Windows":
        return "JAX has no GPU build for Windows itself: install nigjax under WSL2"
    if not _plugins():
        if "AMD" in gpu:
            return "Install JAX's ROCm build, as JAX's manual describes"
        driver = re.search(r"driver (\d+)", gpu)
        extra = "cuda" if driver and int(driver[1]) < _DRIVER_FOR_CUDA_13 else "cuda13"
        return f"JAX's CUDA build is not installed. In nigjax's clone: pip install \".[{extra}]\""
    if os.environ.get("JAX_PLATFORMS", "").startswith("cpu"):
        return "JAX_PLATFORMS holds it to the CPU: unset that variable"
    if "CUDA_VISIBLE_DEVICES" in os.environ:
        return "CUDA_VISIBLE_DEVICES may hide it: unset that variable"
    return (
        "Its plugin did not start. The plugin's version must be jaxlib's, and CUDA 13 needs a "
        f"driver from {_DRIVER_FOR_CUDA_13} on. Run with JAX_PLATFORMS=cuda to see the cause"
    )


def unused_gpu(present: list[str]) -> str | None:
    """Say why JAX does not use the GPU that is present, and what to do; or return None."""
    if not present or placement.is_accelerated():
        return None
    return f"this machine has {present[0]}, and JAX cannot use it. {_remedy(present[0])}"
