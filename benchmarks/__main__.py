"""Print the benchmark tables as Markdown."""

import argparse
import warnings
from importlib.metadata import version
from pathlib import Path

import jax

import nigjax as nj
from benchmarks import (
    accuracy,
    gpu,
    installations,
    kernels,
    mixtures,
    paths,
    peers,
    processes,
    reading,
    risk,
)
from benchmarks.installations import Installation
from nigjax._kernels.cpu_loops import CORES

SECTIONS = {
    "kernels": kernels.run,
    "gpu": gpu.run,
    "peers": peers.run,
    "accuracy": accuracy.run,
    "startup": processes.startup,
    "books": processes.books,
    "reading": reading.run,
    "risk": risk.run,
    "paths": paths.run,
}


def main() -> None:
    parser = argparse.ArgumentParser("python -m benchmarks", description=__doc__)
    parser.add_argument("sections", nargs="*", help=f"any of {', '.join(SECTIONS)}; all by default")
    parser.add_argument(
        "--chain", type=Path, action="append", default=[], help="a quote file to fit as well"
    )
    parser.add_argument(
        "--python", action="append", default=[], help="a Python with another JAX, to race"
    )
    parser.add_argument(
        "--clone", type=Path, action="append", default=[], help="another nigjax's folder, to race"
    )
    arguments = parser.parse_args()
    if unknown := set(arguments.sections) - set(SECTIONS):
        parser.error(f"no such section: {', '.join(unknown)}")
    warnings.simplefilter("ignore", nj.DataWarning)
    device = jax.devices()[0]
    print(
        f"Device: {device.device_kind} ({device.platform}) × {jax.device_count()}. "
        f"Cores: {CORES}. JAX {version('jax')}."
    )
    for name in arguments.sections or SECTIONS:
        SECTIONS[name]()
    clones = [clone.resolve() for clone in arguments.clone]
    if others := [*map(Installation, arguments.python), *(Installation(clone=x) for x in clones)]:
        installations.run(others)
    for path in arguments.chain:
        accuracy.fits(chain := nj.read_chain(path))
        mixtures.run(chain)
        risk.run(chain)
        processes.command(path, clones)
        if chain.exercise == "american":
            reading.american(path)


main()
