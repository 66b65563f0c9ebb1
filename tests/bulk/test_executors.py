"""The same fits on threads, processes and a cluster, whatever dies on the way."""

import multiprocessing
import os
import pickle
import signal
import subprocess
import sys
import time
from concurrent.futures import (
    BrokenExecutor,
    Executor,
    Future,
    ProcessPoolExecutor,
    ThreadPoolExecutor,
)

import pandas as pd
import psutil
import pytest
import synthetic

import nigjax as nj
from nigjax import _cli
from nigjax._bulk import dispatch, executors, work

pytestmark = pytest.mark.filterwarnings("ignore::nigjax.DataWarning")
MARKET = synthetic.market(["AAA", "BBB", "CCC"])[26:]


@pytest.fixture(scope="module")
def expected(tmp_path_factory):
    nj.calibrate_all(MARKET, fits := tmp_path_factory.mktemp("fits"))
    return fits


def assert_same_prices(fits, expected):
    files = pd.read_parquet(expected / "summary.parquet").file
    assert pd.read_parquet(fits / "summary.parquet").file.tolist() == files.tolist()
    for file in files:
        found, wanted = (nj.load_fit(x / file).residuals() for x in (fits, expected))
        assert (
            abs(found.model_price - wanted.model_price) < (wanted.ask - wanted.bid) / 1000
        ).all()


def test_threads(tmp_path, expected):
    with ThreadPoolExecutor(3) as executor:
        nj.calibrate_all(MARKET, tmp_path, executor=executor)
        assert executor.submit(int).result() == 0  # it is still the caller's
    assert_same_prices(tmp_path, expected)


class Fragile(Executor):
    """A pool that BBB breaks, which fails all that is under way."""

    def __init__(self):
        self.is_broken = False

    def submit(self, _, function, argument):
        future = Future()
        self.is_broken |= function is work.fitted and pickle.loads(argument)[1][0][0].name == "BBB"
        if self.is_broken:
            future.set_exception(BrokenExecutor("killed"))
        else:
            future.set_result(function(argument))
        return future


def test_a_chain_that_kills_its_worker_spoils_no_other(tmp_path, expected, monkeypatch):
    with pytest.raises(dispatch.Stopped, match="run the same again"):
        nj.calibrate_all(MARKET, tmp_path, executor=Fragile())
    assert os.listdir(tmp_path) == ["AAA"]
    with monkeypatch.context() as patch:
        patch.setattr(executors.Pool, "restarted", lambda x: not setattr(x, "executor", Fragile()))
        errors = nj.calibrate_all(MARKET, tmp_path, executor=Fragile()).error
    assert errors.str.contains("a worker failed", na=False).tolist() == [False, True, False]
    nj.calibrate_all(MARKET, tmp_path)
    assert_same_prices(tmp_path, expected)


def test_workers_that_cannot_work_say_why(tmp_path, monkeypatch):
    monkeypatch.setattr(work, "__version__", "0.0.0")
    with pytest.raises(ValueError, match=r"workers have nigjax 0\.0\.0.*install one version"):
        nj.calibrate_all(MARKET, tmp_path)


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="only there do pools fork")
@pytest.mark.filterwarnings("ignore:.*fork")
def test_a_pool_that_forks_after_jax_has_run(tmp_path, expected):
    with ProcessPoolExecutor(1, multiprocessing.get_context("fork")) as executor:
        nj.calibrate_all(MARKET, tmp_path, executor=executor)
    assert_same_prices(tmp_path, expected)


@pytest.mark.slow
def test_a_dask_cluster(tmp_path, expected, monkeypatch):
    from distributed import LocalCluster

    monkeypatch.chdir(tmp_path)
    with LocalCluster(
        n_workers=1,
        threads_per_worker=2,
        host="127.0.0.1",
        scheduler_port=0,
        dashboard_address=None,
    ) as cluster:
        own = psutil.Process()
        sockets = [x for one in (own, *own.children()) for x in one.net_connections()]
        assert {x.laddr.ip for x in sockets if x.status == "LISTEN"} == {"127.0.0.1"}
        # The worker stays in the old folder, where neither relative path exists.
        (tmp_path / "caller").mkdir()
        monkeypatch.chdir("caller")
        MARKET.to_csv("quotes.csv", index=False)
        monkeypatch.setattr(work, "solved", None)
        line = f"calibrate-all quotes.csv --no-cache --scheduler {cluster.scheduler_address}"
        assert _cli.run(line.split()) == 0
    assert_same_prices(tmp_path / "caller" / "fits", expected)


def until(condition):
    for _ in range(30_000):
        if found := condition():
            return found
        time.sleep(0.01)
    raise TimeoutError


@pytest.mark.slow
@pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals")
def test_a_run_that_is_killed_twice_goes_on(tmp_path, monkeypatch):
    monkeypatch.setenv("PJRT_NPROC", "1")  # so that the workers find the first run's programs
    synthetic.market(["AAA", "BBB", "CCC", "DDD", "EEE", "FFF"], 4).to_csv(
        quotes := tmp_path / "quotes.csv"
    )
    fits = tmp_path / "fits"
    command = [sys.executable, "-m", "nigjax", "calibrate-all", quotes, "--output", fits]

    def done():
        return {x: x.stat().st_mtime_ns for x in fits.glob("*/*.json")}

    def started(workers):
        """Once it has written more."""
        count, pipes = len(done()), {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
        process = psutil.Popen([*command, "--workers", workers], **pipes, start_new_session=True)
        until(lambda: len(done()) > count or process.poll() is not None)
        return process

    process = started("1")
    process.kill()
    process.communicate(timeout=60)
    process = started("2")
    os.killpg(process.pid, signal.SIGINT)
    # The pipes close only when no worker is left.
    assert process.communicate(timeout=60)[1] == b"error: interrupted; no partial output was left\n"
    before = done()
    process = started("2")
    next(x for x in process.children() if "LokyProcess" in " ".join(x.cmdline())).kill()
    assert b"24 of 24 chains fitted" in process.communicate(timeout=300)[0]
    assert process.returncode == 0
    assert before.items() < done().items()

    whole = nj.calibrate_all(quotes, tmp_path / "whole")
    pd.testing.assert_frame_equal(pd.read_parquet(fits / "summary.parquet"), whole, rtol=1e-6)
