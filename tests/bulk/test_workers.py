"""What a worker takes of the machine, and its end with its parent."""

import os
import subprocess
import sys
import warnings
from types import SimpleNamespace

import jax
import psutil
import pytest

import nigjax as nj
from nigjax._bulk import executors
from nigjax._core import placement, workers
from nigjax._core.workers import Share

PREALLOCATE = "XLA_PYTHON_CLIENT_PREALLOCATE"


@pytest.fixture
def unchosen(monkeypatch):
    for name in workers.MEMORY_SETTINGS:
        monkeypatch.setenv(name, "")  # so that it is put back
        monkeypatch.delenv(name)


@pytest.fixture
def shares_beside_two_gpus(monkeypatch):
    """The shares of the processes that a run would start."""
    gpus = tuple(SimpleNamespace(platform="gpu", local_hardware_id=x) for x in (0, 1))
    monkeypatch.setattr(placement, "batch_devices", lambda: gpus)
    monkeypatch.setattr(executors, "_Processes", lambda x: SimpleNamespace(shares=x, close=list))

    def shares(count, load, is_stacked=True):
        with executors.pool_for(None, count, load, is_stacked) as pool:
            return getattr(pool, "shares", [])

    return shares


def test_each_gpu_gets_one_worker(shares_beside_two_gpus):
    with warnings.catch_warnings(action="error"):
        for count in (None, 2):
            assert shares_beside_two_gpus(count, 1000) == [Share(gpu=0), Share(gpu=1)]
        assert shares_beside_two_gpus(None, 64) == []  # the caller takes one stack itself
        assert [x.gpu for x in shares_beside_two_gpus(2, 1000, is_stacked=False)] == [None] * 2


def test_more_workers_than_gpus_say_that_they_use_none(shares_beside_two_gpus):
    with pytest.warns(nj.DataWarning, match="3 workers use the CPU alone.*leave out --workers"):
        assert [x.gpu for x in shares_beside_two_gpus(3, 1000)] == [None] * 3


def test_a_worker_sees_only_its_own_gpu():
    names = "jax_cuda_visible_devices", "jax_rocm_visible_devices"
    before = {name: jax.config.read(name) for name in names}
    try:
        workers._take(Share(gpu=1))
        assert [*map(jax.config.read, names)] == ["1", "1"]
    finally:
        for name, value in before.items():
            jax.config.update(name, value)


@pytest.mark.parametrize("chosen", [None, *workers.MEMORY_SETTINGS])
def test_a_worker_takes_memory_as_needed_unless_the_user_has_chosen(unchosen, monkeypatch, chosen):
    if chosen:
        monkeypatch.setenv(chosen, "mine")
    found = executors.where_jax_runs(os.environ.get, PREALLOCATE, caller=-1)
    assert found == {None: "false", PREALLOCATE: "mine"}.get(chosen)


def test_the_callers_own_process_is_left_as_it_is(unchosen):
    assert executors.where_jax_runs(os.environ.get, PREALLOCATE, caller=os.getpid()) is None


def test_a_command_takes_memory_as_needed(unchosen):
    script = f"""
import os, nigjax._cli, nigjax.__main__
nigjax._cli.run = lambda *_: print(os.environ["{PREALLOCATE}"]) or 0
nigjax.__main__.main()
"""
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "false\n"


@pytest.mark.slow
def test_workers_end_with_a_parent_that_is_killed():
    script = """
import os, time
from nigjax._bulk import executors
from nigjax._core.workers import Share
pool = executors._Processes([Share()] * 2)
pool.executor.submit(os.getpid).result()
pool.executor.submit(time.sleep, 120)
print(flush=True)
time.sleep(120)
"""
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    parent = psutil.Popen([sys.executable, "-c", script], **pipes)
    parent.stdout.readline()
    assert sum("LokyProcess" in " ".join(x.cmdline()) for x in parent.children()) == 2
    parent.kill()
    parent.communicate(timeout=60)  # the pipes close only when no worker is left
