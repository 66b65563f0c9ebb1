"""Print the benchmark tables as Markdown."""

import argparse
import warnings
from collections.abc import Callable
from importlib.metadata import version
from pathlib import Path

import jax

import nigjax as nj
from benchmarks import (
    accuracy,
    americans,
    bass,
    bulk,
    clock,
    derivatives,
    fitted,
    gpu,
    histories,
    installations,
    kernels,
    mixtures,
    paths,
    peers,
    portfolio,
    processes,
    reading,
    risk,
    scenarios,
    tables,
    waits,
)
from benchmarks.installations import Installation
from nigjax._core import processor
from nigjax._kernels.cpu_loops import CORES

SECTIONS = {
    "kernels": kernels.run,
    "peers": peers.run,
    "accuracy": accuracy.run,
    "startup": processes.startup,
    "books": processes.books,
    "reading": reading.run,
    "paths": paths.run,
    "table-errors": tables.on_reference_laws,
}


def _fits(path: Path) -> None:
    accuracy.fits(chain := nj.read_chain(path))
    mixtures.run(chain)


def _gpu_commands(path: Path) -> None:
    for part in ("fits", "books", "payoffs", "flat"):
        gpu.run(path, part, "gpu_commands")


def _processor() -> str:
    return f"{processor.name()}, with{'out' * ('avx512f' not in processor.features())} AVX-512"


def main() -> None:
    others: list[Installation] = []
    on_a_chain: dict[str, Callable[[Path], None]] = {
        "fitted": lambda path: fitted.run(nj.read_chain(path)),
        "tables": lambda path: tables.run(nj.read_chain(path)),
        "gpu": gpu.run,
        "gpu-commands": _gpu_commands,
        "gpu-bass": lambda path: gpu.run(path, "bass"),
        "gpu-bytes": lambda path: gpu.run(path, "bytes", "gpu_commands"),
        "bass-book": lambda path: bass.run_book(nj.read_chain(path)),
        "bass": lambda path: bass.run(nj.read_chain(path)),
        "fits": _fits,
        "americans": lambda path: americans.run(others, path),
        "clock": lambda path: clock.run(nj.read_chain(path)),
        "risk": lambda path: risk.run(nj.read_chain(path)),
        "scenarios": scenarios.run,
        "trades": lambda path: portfolio.trades(nj.read_chain(path)),
        "derivatives": lambda path: derivatives.run(others, path),
        "waits": lambda path: waits.run(others, path),
        "installations": lambda path: installations.run(others, path) if others else None,
    }
    alone = SECTIONS | {
        "bulk": bulk.run,
        "histories": lambda: histories.run(arguments.history),
        "portfolio": lambda: portfolio.streams(others),
    }
    names = [*alone, *on_a_chain]
    parser = argparse.ArgumentParser("python -m benchmarks", description=__doc__)
    parser.add_argument("sections", nargs="*", help=f"any of {', '.join(names)}; all by default")
    parser.add_argument(
        "--chain", type=Path, action="append", help="a quote file, in place of the sample"
    )
    parser.add_argument(
        "--history",
        type=Path,
        action="append",
        default=[],
        help="a folder of one underlying's fits",
    )
    parser.add_argument(
        "--python", action="append", default=[], help="a Python with another JAX, to race"
    )
    parser.add_argument(
        "--clone", type=Path, action="append", default=[], help="another nigjax's folder, to race"
    )
    arguments = parser.parse_args()
    if unknown := set(arguments.sections) - set(names):
        parser.error(f"no such section: {', '.join(unknown)}")
    others += map(Installation, arguments.python)
    others += (Installation(clone=clone.resolve()) for clone in arguments.clone)
    warnings.simplefilter("ignore", nj.DataWarning)
    device = jax.devices()[0]
    print(
        f"Device: {device.device_kind} ({device.platform}) × {jax.device_count()}. "
        f"Processor: {_processor()}. Cores: {CORES}. JAX {version('jax')}."
    )
    for name in arguments.sections or names:
        if name in alone:
            alone[name]()
        else:
            for path in arguments.chain or [nj.SAMPLE_CHAIN]:
                on_a_chain[name](path)


main()
