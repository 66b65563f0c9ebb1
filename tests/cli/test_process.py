"""The command as a process: its cache, and requests to stop."""

import os
import signal
import subprocess
import sys
import time

import jax.numpy as jnp
import numpy as np
import pytest

import nigjax as nj
from nigjax._kernels import disk_cache

pytestmark = pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals and permissions")
NIGJAX = [sys.executable, "-m", "nigjax"]


@pytest.mark.slow
def test_a_cached_run_traces_nothing_and_survives_damage(tmp_path):
    environment = {k: v for k, v in os.environ.items() if k != "JAX_COMPILATION_CACHE_DIR"}
    environment |= {"XDG_CACHE_HOME": str(tmp_path), "JAX_LOG_COMPILES": "1"}

    def run():
        command = [sys.executable, "-X", "importtime", *NIGJAX[1:], "calibrate", "--sample"]
        return subprocess.run(command, env=environment, capture_output=True, text=True, check=True)

    cold, warm = run(), run()
    assert warm.stdout == cold.stdout
    for needless in ("solve_grid", "compiled_price", "total_volatility", " optax\n", " rich\n"):
        assert needless not in warm.stderr
    assert "solve_grid" in cold.stderr
    (stored,) = (tmp_path / "nigjax").glob("*total_volatility*.pickle")
    stored.write_bytes(stored.read_bytes()[:-9])
    assert run().stdout == cold.stdout


def test_the_library_keeps_its_programs_but_never_a_users_function(tmp_path, monkeypatch):
    monkeypatch.setattr(disk_cache, "_loaded", {})
    model, market = nj.NIG(9, -4, 0.5), nj.Market(100)
    expected = nj.price(nj.European(100, 1), model, market)
    assert nj.use_disk_cache(tmp_path) == tmp_path.resolve()
    for _ in range(2):
        assert nj.price(nj.European(100, 1), model, market) == expected
        disk_cache._loaded.clear()
    call = nj.Payoff(lambda s: jnp.maximum(s - 100, 0), 1, [100])
    np.testing.assert_allclose(nj.price(call, model, market), expected, rtol=1e-8)
    assert len(list(tmp_path.glob("*.pickle"))) == 1


def test_a_folder_that_others_can_write_is_refused(tmp_path):
    tmp_path.chmod(0o777)
    with pytest.raises(ValueError, match="only you"):
        nj.use_disk_cache(tmp_path)


def assert_stops(process, number):
    process.send_signal(number)
    errors = process.communicate(timeout=60)[1]
    assert process.returncode == 130
    assert "Traceback" not in errors
    assert "error: interrupted; no partial output was left\n" in errors


def started(*arguments, **options):
    # A shell's background job ignores Ctrl-C, and so would its children.
    hear = lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)  # noqa: E731
    return subprocess.Popen(
        arguments, stderr=subprocess.PIPE, text=True, preexec_fn=hear, **options
    )


@pytest.mark.filterwarnings("ignore:os.fork")
@pytest.mark.parametrize(
    ("moment", "number"),
    [
        ("jax._src.core", signal.SIGINT),
        ("optax", signal.SIGINT),
        ("Compiling jit(solve", signal.SIGTERM),
    ],
    ids=["importing", "tracing", "compiling"],
)
@pytest.mark.slow
def test_a_signal_ends_a_fit_at_any_moment(tmp_path, moment, number):
    line = ["calibrate", "--sample", "--no-cache", "--output", tmp_path / "fit.json"]
    environment = {k: v for k, v in os.environ.items() if k != "JAX_COMPILATION_CACHE_DIR"}
    environment |= {"JAX_LOG_COMPILES": "1", "PYTHONPROFILEIMPORTTIME": "1"}
    process = started(*NIGJAX, *line, env=environment)
    assert any(moment in line for line in process.stderr)
    assert_stops(process, number)
    assert list(tmp_path.iterdir()) == []


@pytest.mark.filterwarnings("ignore:os.fork")
def test_a_signal_leaves_no_part_of_a_book(tmp_path):
    book, output = tmp_path / "book.csv", tmp_path / "out.csv"
    book.write_text("strike,maturity,type,rate,dividend\n" + "100,1,call,0,0\n" * 1_000_000)
    output.write_text("old")
    flags = "--spot 100 --alpha 9 --beta -4 --delta 0.5 --greeks --no-cache"
    process = started(*NIGJAX, "price", book, "--output", output, *flags.split())
    while process.poll() is None and not list(tmp_path.glob(".*.part")):
        time.sleep(0.01)
    assert_stops(process, signal.SIGINT)
    assert sorted(tmp_path.iterdir()) == [book, output]
    assert output.read_text() == "old"
