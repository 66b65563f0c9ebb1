"""Several devices, several processes, and lowering for a GPU that need not be present."""

import os
import socket
import subprocess
import sys
from functools import partial
from pathlib import Path

import jax
import numpy as np
import pytest

import nigjax as nj
from nigjax._core import placement
from nigjax._kernels import devices
from nigjax._kernels.cpu_loops import CORES
from nigjax._kernels.forms import Form, forced
from nigjax._kernels.kernel import kernel

BATCH = """
import numpy as np
import nigjax as nj
rng = np.random.default_rng(0)
option = nj.European(rng.uniform(60, 150, 1003), rng.uniform(0, 2, 1003), rng.random(1003) < 0.5)
model = nj.Surface([0.5, 1, 2], [12, 9, 8], [-5, -4, -4], [0.5, 0.5, 0.5])
arguments = option, model, nj.Market(rng.uniform(90, 110, 1003), 0.03)
"""
RUN = """
assert jax.device_count() == {devices}
from nigjax._kernels import transfers
counts, sent = set(), transfers.sent
def counted(*arguments, **options):
    counts.add(len((array := sent(*arguments, **options)).sharding.device_set))
    return array
transfers.sent = counted
prices = nj.price_batch(*arguments, chunk_size=75)
assert counts == {{{devices}}}
np.save(sys.argv[1], [prices, *nj.price_batch(*arguments, greeks=True, chunk_size=75)])
"""
FOUR_DEVICES = (
    "import sys, jax; jax.config.update('jax_num_cpu_devices', 4)" + BATCH + RUN.format(devices=4)
)
ONE_OF_TWO = (
    """
import sys, jax
address = f"127.0.0.1:{sys.argv[2]}"
jax.distributed.initialize(
    address, 2, int(sys.argv[3]), coordinator_bind_address=address,
    cluster_detection_method="deactivate", initialization_timeout=120,
)
"""
    + BATCH
    + RUN.format(devices=2)
)


@pytest.fixture(scope="module")
def on_one_device():
    names = {}
    exec(BATCH, names)
    return [nj.price(*names["arguments"]), *nj.greeks(*names["arguments"])]


def run_together(*commands):
    processes = [
        subprocess.Popen([sys.executable, "-c", *map(str, c)], stderr=subprocess.PIPE)
        for c in commands
    ]
    try:
        for process in processes:
            errors = process.communicate(timeout=300)[1]
            assert process.returncode == 0, errors.decode()
    finally:
        for process in processes:
            process.kill()


@pytest.mark.slow
def test_four_devices(on_one_device, tmp_path):
    run_together([FOUR_DEVICES, tmp_path / "result.npy"])
    np.testing.assert_allclose(
        np.load(tmp_path / "result.npy"), on_one_device, rtol=1e-11, atol=1e-13
    )


@pytest.mark.slow
def test_two_processes(on_one_device, tmp_path):
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    run_together(*([ONE_OF_TWO, tmp_path / f"{rank}.npy", port, rank] for rank in (0, 1)))
    for rank in (0, 1):
        np.testing.assert_allclose(
            np.load(tmp_path / f"{rank}.npy"), on_one_device, rtol=1e-11, atol=1e-13
        )


@pytest.mark.slow
def test_data_stays_on_its_devices():
    script = Path(__file__).with_name("on_four_devices.py")
    run_together([script.read_text("utf-8")])


@pytest.mark.slow
def test_where_work_runs_beside_two_accelerators(pytestconfig, tmp_path):
    script = Path(__file__).with_name("on_stand_ins.py")
    command = [sys.executable, "-m", "pytest", "-n0", "-q", f"--basetemp={tmp_path}", script]
    environment = {k: v for k, v in os.environ.items() if not k.startswith("PYTEST_XDIST")}
    environment.pop("JAX_PLATFORMS", None)
    options = {"cwd": pytestconfig.rootpath, "capture_output": True, "text": True, "timeout": 900}
    done = subprocess.run(command, env=environment, **options)
    assert done.returncode == 0, done.stdout + done.stderr


@pytest.mark.parametrize(
    ("count", "chosen", "expected"),
    [(10, None, 2**16), (100_000, None, 2**18), (10**9, None, 2**20), (10**9, 65_536, 2**16)],
)
def test_chunks_grow_on_a_gpu(monkeypatch, count, chosen, expected):
    assert devices.chunk_length(count, devices.SUITABLE) - 2**16 < CORES
    monkeypatch.setattr(placement, "is_accelerated", lambda: True)
    assert devices.chunk_length(count, chosen or devices.SUITABLE) == expected


def assert_lowers_for_cuda(function, *arguments):
    leaves, layout = jax.tree.flatten(arguments)
    flat = jax.jit(lambda *leaves: jax.tree.leaves(function(*jax.tree.unflatten(layout, leaves))))
    exported = jax.export.export(flat, platforms=["cuda"])(*leaves)
    assert exported.platforms == ("cuda",)
    text = exported.mlir_module()
    assert "callback" not in text
    return text


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
@pytest.mark.parametrize(
    "function",
    [nj.price, nj.greeks, partial(nj.price, method=nj.Series())],
    ids=["price", "greeks", "series"],
)
def test_pricing_lowers_for_cuda(function, dtype):
    assert_lowers_for_cuda(
        function, nj.European(np.ones(70_000, dtype), 1.0), nj.NIG(9, -4, 1), nj.Market(1)
    )


@pytest.mark.parametrize("structure", ["surface", "per-expiry", "mixture"])
@pytest.mark.slow
def test_calibration_lowers_for_cuda(structure):
    grid = nj.read_chain(nj.SAMPLE_CHAIN).to_grid()
    assert_lowers_for_cuda(
        partial(nj.calibrate_arrays, structure=structure, loss="volatility"), grid
    )


@pytest.mark.as_users_compile
def test_a_gpu_cannot_fuse_a_kernels_slopes_into_a_sum():
    long = kernel()(lambda x, y: x * y * y)
    loss = jax.value_and_grad(lambda y, x: long(x, y).sum())
    assert "optimization_barrier" in assert_lowers_for_cuda(loss, 2.0, np.ones(8))
    with forced(Form.GPU):
        assert jax.jit(loss)(2.0, np.ones(8)) == (32, 32)


@pytest.mark.as_users_compile
@pytest.mark.parametrize("dtype", [np.float64, np.float32])
@pytest.mark.parametrize("function", [nj.price, nj.greeks])
@pytest.mark.parametrize(
    "model", [nj.NIG(9, -4, 1), nj.Mixture([0.5, 0.5], 1, [9, 8], -4, 1)], ids=["nig", "mixture"]
)
def test_a_gpu_gets_none_of_the_cpus_loop_shapes(function, model, dtype):
    option = nj.European(np.ones(70_001, dtype), 1.0)
    model = jax.tree.map(lambda x: np.asarray(x, dtype), model)
    text = assert_lowers_for_cuda(function, option, model, nj.Market(1))
    assert "stablehlo.exponential" in text
    unwanted = ("while", "sort", "dynamic_slice", "concatenate", "complex", "shift_left")
    assert [name for name in unwanted if f"stablehlo.{name}" in text] == []
