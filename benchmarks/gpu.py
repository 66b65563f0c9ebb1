"""What XLA's CUDA compiler and ptxas make of the kernels for an H100, which need not be present.

This shows structure, and not speed.
"""

import importlib.util
import os
import re
import subprocess
import sys
import sysconfig
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import jax
import numpy as np
from jax.experimental.topologies import get_topology_desc
from jax.sharding import Mesh, NamedSharding, PartitionSpec

import nigjax as nj
from benchmarks.measure import table
from nigjax._kernels.forms import Form, forced

H100 = """
platform_name: "CUDA"  device_description_str: "NVIDIA H100 80GB HBM3"
gpu_device_info {
  cuda_compute_capability { major: 9 }
  core_count: 132  fpus_per_core: 128  clock_rate_ghz: 1.98
  threads_per_warp: 32  threads_per_block_limit: 1024  threads_per_core_limit: 2048
  registers_per_core_limit: 65536  registers_per_block_limit: 65536
  shared_memory_per_block: 49152  shared_memory_per_block_optin: 232448
  shared_memory_per_core: 233472  l2_cache_size: 52428800
  block_dim_limit_x: 2147483647  block_dim_limit_y: 65535  block_dim_limit_z: 65535
  device_memory_size: 84978434048  memory_bandwidth: 3352320000000
}"""
PTXAS = Path(sysconfig.get_path("purelib"), "nvidia/cuda_nvcc/bin/ptxas")
OPTIONS = 2**22
HEADER = ["Kernels", "Loops", "Collectives", "Scratch bytes an option", "Spilled bytes a thread"]


def measure(
    verb: Callable[..., Any], dtype: Any, gpus: int, count: int = OPTIONS, fit: nj.Fit | None = None
) -> list[int]:
    """What `verb` compiles to for Europeans, on a fit or else each with its own parameters."""
    topology = get_topology_desc("h100", "cuda", target_config=H100, topology=f"1x1x{gpus}")
    sharding = NamedSharding(Mesh(np.array(topology.devices), "x"), PartitionSpec("x"))
    column = jax.ShapeDtypeStruct((count,), dtype, sharding=sharding)

    everywhere = NamedSharding(sharding.mesh, PartitionSpec())
    # As arguments, the fit's numbers cannot be folded into the program.
    fitted = jax.tree.map(
        lambda x: jax.ShapeDtypeStruct(np.shape(x), dtype, sharding=everywhere),
        fit and (fit.model, fit.market),
    )

    def work(fitted: Any, strike: Any, maturity: Any, *parameters: Any) -> Any:
        values = fitted or (nj.NIG(*parameters), nj.Market(100, 0.03, 0.01))
        return verb(nj.European(strike, maturity), *values)

    with tempfile.TemporaryDirectory() as dump:
        options = {"xla_dump_to": dump, "xla_dump_emitter_re": "llvm|ptx"}
        compiled = jax.jit(work).lower(fitted, *[column] * 5).compile(options)
        command = [PTXAS, "-v", "-arch=sm_90a", "-o", os.devnull]
        assembled = "".join(
            subprocess.run([*command, ptx], capture_output=True, text=True, check=True).stderr
            for ptx in Path(dump).glob("*.ptx")
            if ptx.stat().st_size
        )
    text = compiled.as_text()
    return [
        len(re.findall(r" fusion\(", text)),
        len(re.findall(r" (?:while|conditional)\(", text)),
        len(re.findall(r" (?:all-\w+|collective-permute)(?:-start)?\(", text)),
        round(compiled.memory_analysis().temp_size_in_bytes * gpus / count),
        max(map(int, re.findall(r"(\d+) bytes spill stores", assembled))),
    ]


def _volatility(option: nj.European, model: nj.NIG, market: nj.Market) -> Any:
    return nj.implied_volatility(model.delta, option, market)


def _series(option: nj.European, _: nj.NIG, market: nj.Market) -> Any:
    return nj.price(nj.European(option.strike, 1), nj.NIG(9, -4, 1), market, nj.Series())


def on_paths(kind: Callable[..., Any], verb: Callable[..., Any] = nj.price) -> list[int]:
    """For 64 passes over 252 dates, side by side."""

    def work(option: nj.European, model: nj.NIG, market: nj.Market) -> Any:
        with forced(Form.GPU):
            return verb(
                kind(strike=option.strike, maturity=option.maturity, dates=252), model, market
            )

    return measure(work, np.dtype(float), 1, 64)


def _print_table(chain: Path) -> None:
    surface, mixture = (nj.calibrate(chain, structure=x) for x in ("surface", "mixture"))
    calendar = nj.calibrate(chain, structure="mixture", clock="calendar")
    both = ("float64", "float32")
    cases = [
        ("price", nj.price, None, both, (1, 8)),
        ("greeks", nj.greeks, None, both, (1, 8)),
        ("implied_volatility", _volatility, None, both[:1], (8,)),
        ("one slice, Series()", _series, None, both[:1], (8,)),
        ("price, surface", nj.price, surface, both[:1], (8,)),
        ("greeks, surface", nj.greeks, surface, both[:1], (8,)),
        ("price, mixture, calendar time", nj.price, calendar, both[:1], (1,)),
        ("greeks, mixture, calendar time", nj.greeks, calendar, both[:1], (1,)),
        ("price, mixture", nj.price, mixture, both, (1, 8)),
        ("greeks, mixture", nj.greeks, mixture, both, (1, 8)),
        ("vega, mixture", nj.vega, mixture, both[:1], (8,)),
    ]
    rows = (
        [name, dtype, gpus, *measure(verb, np.dtype(dtype), gpus, fit=fit)]
        for name, verb, fit, dtypes, counts in cases
        for dtype in dtypes
        for gpus in counts
    )
    table("Compiled for an H100", ["Work", "Type", "GPUs", *HEADER], rows)
    kinds = (nj.Barrier, nj.Bermudan, nj.Asian, nj.Lookback)
    table(
        "Path contracts, for one H100", ["", *HEADER], ([x.__name__, *on_paths(x)] for x in kinds)
    )


def run(chain: Path) -> None:
    if not (importlib.util.find_spec("jax_cuda12_plugin") and PTXAS.exists()):
        pins = (f"jax-cuda12-{part}=={jax.__version__}" for part in ("plugin", "pjrt"))
        print("\nTo compile for a GPU: pip install", *pins, "nvidia-cuda-nvcc-cu12")
        return
    # Held to the CPU, a process loads the plugin without looking for a driver.
    environment = os.environ | {"JAX_PLATFORMS": "cpu", "TF_CPP_MIN_LOG_LEVEL": "2"}
    sys.stdout.flush()
    subprocess.run([sys.executable, "-m", "benchmarks.gpu", chain], env=environment, check=True)


if __name__ == "__main__":
    _print_table(Path(sys.argv[1]))
