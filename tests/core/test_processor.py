"""The processor, by which compiled code is kept on disk."""

import platform
import subprocess
from types import SimpleNamespace

import pytest

from nigjax._core import processor
from nigjax._kernels import disk_cache


@pytest.mark.parametrize("system", ["Darwin", "Windows"])
def test_the_caches_key_follows_the_processor_and_not_the_network(monkeypatch, system):
    monkeypatch.setattr(platform, "system", lambda: system)
    monkeypatch.setattr(processor, "_from_linux", lambda *_: "")
    monkeypatch.setattr(processor, "name", processor.name.__wrapped__)

    def key(host, chip):
        monkeypatch.setattr(platform, "node", lambda: host)
        monkeypatch.setattr(platform, "processor", lambda: "arm" if system == "Darwin" else chip)
        monkeypatch.setattr(subprocess, "run", lambda *_, **__: SimpleNamespace(stdout=chip))
        return disk_cache._machine.__wrapped__()

    assert key("office", "one chip") == key("home", "one chip") != key("home", "another")
