"""What the commands would send to a GPU: each program compiled for an H100, and the bytes moved.

A second CPU device stands in for the GPU, and whatever runs there is recorded.
"""

import contextlib
import io
import sys
import tempfile
import time
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple
from unittest import mock

import jax
import numpy as np
import pandas as pd
from jax._src import pjit
from jax.extend.core import jaxpr_as_fun

import nigjax as nj
from benchmarks import bulk, risk, scenarios
from benchmarks.gpu import counts_of, on_an_h100
from benchmarks.measure import duration, table
from nigjax import _cli
from nigjax._core import placement
from nigjax._kernels import transfers

_OPTIONS = 2**20
_PRICE = "price table.parquet --output priced.parquet"
_FLAT = {"spot": 100, "rate": 0.03, "dividend": 0, "alpha": 10, "beta": -4, "delta": 0.4}
_PATHS: dict[str, dict[str, Any]] = {
    "barrier": {"barrier": 80},
    "touch": {"barrier": 80, "strike": None, "type": None},
    "autocallable": {"trigger": 100, "knock_in": 70, "coupon": 0.02, "type": None},
    "variance_swap": {"strike": 0.2, "type": None},
} | {kind: {} for kind in ("bermudan", "american", "asian", "lookback")}
_OTHER_PAYOFFS = (
    "cash_or_nothing asset_or_nothing log_option log_contract power_european "
    "power_cash_or_nothing power_asset_or_nothing gap capped_cash_or_nothing"
)
Work = dict[str, Callable[[], Any]]


class Compiled(NamedTuple):
    name: str
    seconds: float
    kernels: int
    scratch: int


@contextlib.contextmanager
def _recorded() -> Iterator[list[tuple]]:
    """Record each program that is new to the stand-in, with its arguments' types."""
    programs, call = [], pjit._pjit_call_impl_python

    def recording(*arguments: Any, jaxpr: Any, name: str, **options: Any) -> Any:
        results = call(*arguments, jaxpr=jaxpr, name=name, **options)
        if not all(map(placement.is_on_host, results[0])):
            programs.append((name, jaxpr, dict(options["compiler_options_kvs"])))
        return results

    with mock.patch.object(pjit, "_pjit_call_impl_python", recording):
        yield programs


def _compiled(name: str, jaxpr: Any, options: dict[str, Any]) -> Compiled:
    start = time.perf_counter()
    lowered = jax.jit(jaxpr_as_fun(jaxpr)).lower(*on_an_h100(jaxpr.in_avals))
    compiled = lowered.compile(options)
    seconds, (kernels, _, _, scratch) = time.perf_counter() - start, counts_of(compiled)
    print(f"{name}: {seconds:.1f} s, {kernels} kernels, {scratch / 1e6:.0f} MB", file=sys.stderr)
    return Compiled(name, seconds, kernels, scratch)


def _print_programs(work: Work) -> None:
    seen = set()

    def row(title: str, run: Callable[[], Any]) -> list[Any]:
        with _recorded() as programs, contextlib.redirect_stdout(io.StringIO()):
            run()
        new = {id(x[1]): x for x in programs if x[1] not in seen}.values()
        seen.update(x[1] for x in new)
        if not (found := [_compiled(*x) for x in new]):
            return [title, 0, "", "", "", ""]
        times, scratch = [x.seconds for x in found], max(x.scratch for x in found)
        most = max(x.kernels for x in found), f"{scratch / 1e6:.0f} MB"
        return [title, len(found), *most, duration(max(times)), duration(sum(times))]

    header = ["", "New programs", "Most kernels", "Most scratch", "Longest", "In all"]
    table("Compiled for an H100", header, (row(*x) for x in work.items()))


def _command(line: str, book: pd.DataFrame | None = None) -> None:
    if book is not None:
        book.to_parquet("table.parquet", index=False)
    if status := _cli.run(line.split() + ["--no-cache"] * (line != "check")):
        raise RuntimeError(f"nigjax {line} ended with {status}")


def _priced(book: pd.DataFrame, *variants: str) -> None:
    for flags in variants:
        _command(f"{_PRICE} {flags}", book)


def _for_other_payoffs(line: str, book: pd.DataFrame) -> None:
    """Run a command on a book of each payoff, long enough to leave the host."""
    terms = {"power": {"power": 1.1}, "gap": {"trigger": 1.1 * book.strike}}
    terms["capped"] = {"upper": 1.2 * book.strike}
    for kind in _OTHER_PAYOFFS.split():
        _command(line, book[:20_000].assign(payoff=kind, **terms.get(kind.split("_")[0], {})))


def _fits(chain: Path, count: int, components: int) -> None:
    """Fit copies of a chain under other names, as a market of such chains."""
    quotes = nj.read_chain(chain).to_frame()[["strike", "maturity", "is_call", "bid", "ask"]]
    quotes = quotes.assign(forward=nj.read_chain(chain).forward, rate=0.0, quote_date="2025-01-15")
    market = pd.concat(quotes.assign(underlying=f"A{x}") for x in range(count))
    with tempfile.TemporaryDirectory() as fits:
        nj.calibrate_all(market, fits, components=components, max_steps=2)


def _books(chain: Path, components: int) -> Work:
    fit = nj.calibrate(chain, structure="mixture", components=components)
    fit.save(name := f"fit{components}.json")
    listed, unlisted = risk.listed_book(fit), risk.book_on(fit)
    line, on_the_fit = f"risk table.parquet --fit {name} --multiplier 1", f"--fit {name}"
    scenarios.drawn(1000).to_csv("scenarios.csv", index=False)
    work = {
        "`risk`, listed options": partial(_command, f"{line} --measure vanna", listed),
        "`risk`, a maturity for each row": partial(_command, f"{line} --measure vanna", unlisted),
        "`risk`, 1,000 scenarios": partial(
            _command, f"{line} --scenarios scenarios.csv --stickiness 1", listed
        ),
        "`price`, a maturity for each row": partial(
            _priced, unlisted, on_the_fit, f"{on_the_fit} --greeks"
        ),
        "`price --float32`": partial(
            _priced, unlisted, f"{on_the_fit} --float32", f"{on_the_fit} --float32 --greeks"
        ),
    }
    return {f"{title}, on {components} components": run for title, run in work.items()}


def _other_payoffs(chain: Path) -> Work:
    fit = nj.calibrate(chain, structure="mixture", components=5)
    fit.save("fit.json")
    lines = {
        "`risk`": "risk table.parquet --multiplier 1",
        "`price --greeks`": f"{_PRICE} --greeks",
    }
    return {
        f"{title}, the other payoffs, on 5 components": partial(
            _for_other_payoffs, f"{line} --fit fit.json", risk.book_on(fit)
        )
        for title, line in lines.items()
    }


def _americans() -> None:
    nj.calibrate(nj.read_chain(bulk.chain(0), exercise="american"), structure="mixture").save(
        "a.json"
    )
    book = risk.book_on(nj.load_fit("a.json"))[:10_000].assign(style="american")
    _priced(book, "--fit a.json --greeks")


def _on_a_flat_model() -> Work:
    years = np.linspace(0.5, 1, 20_000)
    book = pd.DataFrame(_FLAT | {"strike": 100, "maturity": years, "type": "put"})
    paths = pd.concat(book[::1250].assign(payoff=x, dates=12, **_PATHS[x]) for x in _PATHS)
    variants = "", "--greeks", "--float32", "--float32 --greeks"
    return {
        "`price`, a flat model": partial(_priced, book, *variants),
        "the same, the other payoffs": partial(_for_other_payoffs, f"{_PRICE} --greeks", book),
        "the same, 16 rows of each path contract": partial(_priced, paths, *variants[:2]),
    }


def _print_bytes(chain: Path) -> None:
    fit, random = nj.calibrate(chain, structure="mixture"), np.random.default_rng(0)
    model, market = nj.NIG(10, -4, 0.4), nj.Market(100)
    strike, years = random.uniform(60, 150, _OPTIONS), random.uniform(0.1, 2, _OPTIONS)
    own = pd.DataFrame({"strike": strike, "maturity": years, "type": "put"})
    on_the_fit = own.assign(strike=own.strike * fit.spot / 100)
    shared = on_the_fit.assign(maturity=np.ceil(years * 5000) / 5000)
    grid = nj.European(strike[:1024], years[:1024, None])
    stress = {"scenarios": scenarios.drawn(5000), "ladder": False, "hedge": False, "trades": 0}
    some = on_the_fit[:65_536].assign(maturity=np.ceil(years[:65_536] * 25) / 25, quantity=1)
    work = {
        "`price_batch`, strikes": (nj.price_batch, nj.European(strike, 1), model, market),
        "`price_batch`, and maturities": (
            nj.price_batch,
            nj.European(strike, years),
            model,
            market,
        ),
        "`price_batch`, a grid of both": (nj.price_batch, grid, model, market),
        "a book with columns for one flat model": (nj.price_table, own.assign(**_FLAT)),
        "a book on the fit, 9,500 maturities": (partial(nj.price_table, fit=fit), shared),
        "the same, a maturity for each row": (partial(nj.price_table, fit=fit), on_the_fit),
        "65,536 positions, 5,000 scenarios": (partial(nj.book_risk, fit=fit, **stress), some),
    }

    def row(title: str, function: Callable[..., Any], *arguments: Any) -> list[Any]:
        moved, sent, get = {"up": 0, "down": 0}, transfers.sent, jax.device_get

        def up(array: np.ndarray, is_split: bool) -> Any:
            moved["up"] += array.nbytes * placement.is_accelerated()
            return sent(array, is_split)

        def down(tree: Any) -> Any:
            moved["down"] += sum(
                x.nbytes for x in jax.tree.leaves(tree) if not placement.is_on_host(x)
            )
            return get(tree)

        with mock.patch.object(transfers, "sent", up), mock.patch.object(jax, "device_get", down):
            function(*arguments)
        count = len(arguments[0]) if isinstance(arguments[0], pd.DataFrame) else _OPTIONS
        return [title, *(f"{x / count:.1f}" for x in moved.values())]

    rows = (row(title, *x) for title, x in work.items())
    table("Bytes for each option", ["", "To the device", "Back"], rows)


def _main(part: str, chain: Path) -> None:
    jax.config.update("jax_num_cpu_devices", 2)
    jax.config.update("jax_default_device", jax.devices()[1])
    warnings.simplefilter("ignore", nj.DataWarning)
    parts: dict[str, Callable[[], Work]] = {
        "fits": lambda: {
            "`calibrate`": partial(_command, f"calibrate {chain.name} --structure mixture"),
            "`calibrate-all`, 64 such chains": partial(_fits, chain, 64, 3),
            "the same, on 5 components": partial(_fits, chain, 64, 5),
            "`check`": partial(_command, "check"),
        },
        "books": lambda: _books(chain, 3) | {"`price`, Americans": _americans} | _books(chain, 5),
        "payoffs": partial(_other_payoffs, chain),
        "flat": _on_a_flat_model,
    }
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        Path(chain.name).write_bytes(chain.read_bytes())
        _print_bytes(chain) if part == "bytes" else _print_programs(parts[part]())


if __name__ == "__main__":
    _main(sys.argv[1], Path(sys.argv[2]).resolve())
