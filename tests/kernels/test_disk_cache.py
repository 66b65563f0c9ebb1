"""What can go wrong with programs on disk costs time, once, and never a wrong number."""

import os
import shutil
import subprocess
import sys
import time
from pathlib import Path

import pytest
from compiling import compilations
from jax.experimental import serialize_executable

import nigjax as nj
from nigjax._cli import terminal
from nigjax._core import store
from nigjax._kernels import disk_cache, programs

pytestmark = pytest.mark.skipif(os.name != "posix", reason="needs POSIX permissions")


@pytest.fixture
def in_a_new_process(tmp_path, monkeypatch):
    """Runs a small program as a later process would, and tells how often it was traced."""
    monkeypatch.setattr(disk_cache, "_loaded", {})
    nj.use_disk_cache(tmp_path)

    def run():
        traces = []

        @programs.program()
        def double(x):
            traces.append(x)
            return 2 * x

        disk_cache._loaded.clear()
        assert [double(1.0), double(2.0)] == [2, 4]
        return len(traces)

    return run


def python(code, cwd, **variables):
    environment = {k: v for k, v in os.environ.items() if k != "JAX_COMPILATION_CACHE_DIR"}
    command = [sys.executable, "-W", "error::UserWarning", "-c", code]
    done = subprocess.run(
        command, cwd=cwd, env=environment | variables, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    return done.stdout.strip()


@pytest.mark.slow
def test_an_upgrade_after_the_import_leaves_no_old_program_under_the_new_name(tmp_path):
    shutil.copytree(Path(nj.__file__).parent, tmp_path / "nigjax")
    (source := tmp_path / "nigjax" / "answer.py").write_text(
        "from nigjax._kernels.programs import program\nanswer = program()(lambda x: x + 1)\n"
    )
    start = "import nigjax as nj, nigjax.answer as module, pathlib; nj.use_disk_cache('cache');"
    upgrade = f"p = pathlib.Path({str(source)!r}); p.write_text(p.read_text().replace('1', '10'));"
    call = "print(module.answer(0.0))"
    assert python(start + upgrade + call, tmp_path) == "1.0"
    assert python(start + call, tmp_path) == "10.0"
    assert len(list((tmp_path / "cache").glob("*.pickle"))) == 1


@pytest.mark.parametrize("step", ["serialize", "deserialize_and_load"])
def test_a_program_that_cannot_be_kept_is_tried_once(in_a_new_process, monkeypatch, step):
    attempts = []

    def fail(*_, **options):
        attempts.append(step)
        raise NotImplementedError

    monkeypatch.setattr(serialize_executable, step, fail)
    assert [in_a_new_process() for _ in range(3)] == [1, 1, 1]
    assert attempts == [step]


@pytest.mark.slow
def test_a_barrier_with_constants_that_jax_will_not_store(tmp_path):
    values = "nj.Barrier(100, 1, 4, lower=80), nj.NIG(9, -4, 0.5), nj.Market(100)"
    code = f"import nigjax as nj; nj.use_disk_cache('.'); print(nj.price({values}))"
    first, second = (python(code, tmp_path, JAX_USE_SIMPLIFIED_JAXPR_CONSTANTS="1") for _ in "12")
    assert float(first) == float(second) == pytest.approx(float(nj.price(*eval(values))))


def test_a_dropped_option_is_tried_once_and_the_program_is_still_kept(
    in_a_new_process, monkeypatch
):
    monkeypatch.setattr(programs, "OPTIONS", {"xla_cpu_long_gone": True, **programs.OPTIONS})
    assert [in_a_new_process() for _ in range(2)] == [2, 0]


@pytest.mark.slow
def test_a_truncated_entry_of_jaxs_own_is_replaced(tmp_path):
    code = "import nigjax as nj, jax; nj.use_disk_cache('.'); print(jax.jit(lambda x: x + 1)(1))"
    assert python(code, tmp_path) == "2"
    (entry,) = tmp_path.glob("*lambda*-cache")
    entry.write_bytes(cut := entry.read_bytes()[:100])
    assert python(code, tmp_path) == "2"
    assert len(entry.read_bytes()) > len(cut)


@pytest.mark.parametrize("fault", ["writable", "foreign", "link"])
def test_an_entry_that_another_may_have_written_is_not_loaded(in_a_new_process, tmp_path, fault):
    earlier = os.umask(0)
    try:
        assert [in_a_new_process(), in_a_new_process()] == [1, 0]
    finally:
        os.umask(earlier)
    (entry,) = tmp_path.glob("*.pickle")
    assert entry.stat().st_mode & 0o777 == 0o600
    if fault == "link":
        entry.symlink_to(entry.rename(tmp_path / "elsewhere"))
        assert in_a_new_process() == 1
    else:
        if fault == "foreign" and os.getuid():
            pytest.skip("only root can give a file away")
        os.chown(entry, 4242, -1) if fault == "foreign" else entry.chmod(0o622)
        with pytest.warns(nj.DataWarning, match="others could write"):
            assert in_a_new_process() == 1
    assert (entry.lstat().st_mode & 0o777, entry.lstat().st_uid) == (0o600, os.getuid())
    assert in_a_new_process() == 0


def test_the_limit_removes_what_was_used_longest_ago_and_no_other_file(tmp_path, monkeypatch):
    monkeypatch.setattr(store, "LIMIT", 3500)
    nj.use_disk_cache(tmp_path)
    (tmp_path / "notes.pickle").write_bytes(bytes(9000))
    for age, name in zip((3, 2, 1), "abc", strict=True):
        store.save(name, 0, bytes(1000))
        os.utime(next(tmp_path.glob(f"{name}-*")), (time.time() - 100 * age,) * 2)
    assert store.load("a", 0) == bytes(1000)
    store.save("d", 0, bytes(1000))
    assert sorted(path.name[0] for path in tmp_path.glob("*.pickle")) == list("acdn")


def test_the_command_says_that_its_folder_is_refused(tmp_path):
    (tmp_path / "nigjax").mkdir()
    (tmp_path / "nigjax").chmod(0o777)
    line = "price --spot 100 --strike 100 --maturity 1 --alpha 9 --beta -4 --delta 0.5"
    code = f"import sys, nigjax._cli as c; sys.stderr = sys.stdout; exit(c.run({line.split()}))"
    complaint, price = python(code, tmp_path, XDG_CACHE_HOME=str(tmp_path)).splitlines()
    assert complaint.startswith(f"warning: cannot keep compiled code in {tmp_path}")
    assert ("XDG_CACHE_HOME" in complaint, price.split()[0]) == (True, "price")


def test_the_progress_says_what_is_compiling_and_only_then():
    activity, seen = terminal._Activity("Fitting"), []

    @programs.program(purpose="the hedge")
    def work(x):
        seen.append(str(activity))
        return x

    with compilations() as compiled:
        work(1.0)
    assert (len(compiled), *seen, str(activity)) == (1, "Fitting: compiling the hedge", "Fitting")
