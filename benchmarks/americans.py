"""American options on a mixture: their Greeks, their ladder, and the dividends that they imply."""

import contextlib
import subprocess
import tempfile
from collections.abc import Sequence
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import nigjax as nj
from benchmarks.installations import CLONE, Installation, caller
from benchmarks.measure import duration, race, table

_RACED = 300  # options, since QuantLib takes them one at a time
# It uses only names that every release has.
_WORKER = """
import sys, time, warnings, nigjax as nj, pandas as pd
warnings.simplefilter("ignore")
fit, book = nj.load_fit(f"{sys.argv[1]}/fit.json"), pd.read_parquet(f"{sys.argv[1]}/book.parquet")
some = book.sample(min(500, len(book)), random_state=0).assign(quantity=1)
more = pd.concat(book.assign(strike=book.strike * (1 + x / 1e4)) for x in range(10))
work = {
    f"the Greeks of {len(book):,} Americans": lambda: nj.price_table(book, fit=fit, greeks=True),
    f"the risk of {len(some)}, with the ladder":
        lambda: nj.book_risk(some, fit, hedge=False, trades=0),
}
if len(sys.argv) > 2:
    work["the Greeks of ten times the strikes"] = lambda: nj.price_table(more, fit=fit, greeks=True)
    work["those Europeans' Greeks"] = lambda: nj.price_table(
        more.assign(style="European"), fit=fit, greeks=True
    )
print(*work, sep=";", flush=True)
for line in sys.stdin:
    start = time.perf_counter()
    work[line.strip()]()
    print(time.perf_counter() - start, flush=True)
"""


def _book(fit: nj.Fit) -> pd.DataFrame:
    """Make a call and a put at each quoted strike."""
    quotes = fit.residuals()[["expiry", "maturity", "strike"]].drop_duplicates()
    return pd.concat(quotes.assign(type=x, style="American") for x in ("call", "put"))


def _installations(others: Sequence[Installation], fit: nj.Fit) -> None:
    entrants, times = {}, [{} for _ in range(1 + len(others))]
    with tempfile.TemporaryDirectory() as folder, contextlib.ExitStack() as stack:
        fit.save(f"{folder}/fit.json")
        _book(fit).drop(columns="maturity").to_parquet(f"{folder}/book.parquet", index=False)
        for index, (python, clone) in enumerate((Installation(), *others)):
            pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
            command = [python, "-c", _WORKER, folder, *["more"] * (clone == CLONE)]
            process = stack.enter_context(subprocess.Popen(command, cwd=clone, **pipes))
            for work in process.stdout.readline().strip().split(";"):
                entrants[work, index] = caller(process, work, times[index].setdefault(work, []))
        race(dict(sorted(entrants.items())), rounds=6, budget=20)
    first, *rest = ({name: min(x) for name, x in own.items()} for own in times)
    rows = [
        [name, duration(own)]
        + [f"{duration(x[name])} ({own / x[name]:.2f})" if name in x else "" for x in rest]
        for name, own in first.items()
    ]
    names = ["This", *(x.python if x.clone == CLONE else x.clone.name for x in others)]
    table("Americans; in brackets, the first's time over the other's", ["Work", *names], rows)


def _quantlib_prices(fit: nj.Fit, rows: pd.DataFrame, has_cash: bool) -> np.ndarray:
    """Price at each row's volatility: on a grid with the cash, or by the fastest engine without."""
    import QuantLib as ql

    today, clock = ql.Date(1, 1, 2020), ql.Actual365Fixed()
    ql.Settings.instance().evaluationDate = today
    quotes = [ql.SimpleQuote(0.1) for _ in range(3)]
    dividend, rate, volatility = map(ql.QuoteHandle, quotes)
    process = ql.BlackScholesMertonProcess(
        ql.QuoteHandle(ql.SimpleQuote(fit.spot)),
        *(ql.YieldTermStructureHandle(ql.FlatForward(today, x, clock)) for x in (dividend, rate)),
        ql.BlackVolTermStructureHandle(
            ql.BlackConstantVol(today, ql.NullCalendar(), volatility, clock)
        ),
    )
    engine, prices = ql.QdFpAmericanEngine(process, ql.QdFpAmericanEngine.fastScheme()), []
    paid, grid = fit.dividends()[["maturity", "amount"]].to_numpy(), ql.FdBlackScholesVanillaEngine
    for row in rows.itertuples():
        # QuantLib counts whole days, so each life is stretched to ten years.
        pace, own = row.maturity / 10, paid[paid[:, 0] <= row.maturity]
        held = row.borrow if has_cash else row.dividend
        levels = held * pace, row.rate * pace, row.volatility * pace**0.5
        for quote, level in zip(quotes, levels, strict=True):
            quote.setValue(level)
        if has_cash:
            dates = [today + min(round(365 * x / pace), 3649) for x in own[:, 0]]
            scheme = 0, ql.FdmSchemeDesc.Douglas(), False, -ql.nullDouble(), grid.Escrowed
            engine = grid(process, ql.DividendVector(dates, own[:, 1].tolist()), 100, 100, *scheme)
        side = ql.Option.Call if row.type == "call" else ql.Option.Put
        payoff = ql.PlainVanillaPayoff(side, row.strike)
        option = ql.VanillaOption(payoff, ql.AmericanExercise(today, today + 3650))
        option.setPricingEngine(engine)
        prices.append(option.NPV())
    return np.array(prices)


def _against_quantlib(fit: nj.Fit) -> None:
    book = _book(fit).reset_index(drop=True)
    option = nj.American(book.strike, book.maturity, book.type == "call")
    rows = book.sample(min(_RACED, len(book)), random_state=0)
    rows = rows.join(fit.term_structure().set_index("maturity")[["rate", "borrow"]], on="maturity")
    rows["volatility"] = np.asarray(fit.volatility(rows.strike, rows.maturity))
    rows["dividend"] = np.asarray(fit.market.at(rows.maturity.to_numpy()).dividend)
    entrants = {
        "nigjax": partial(fit.price, option),
        "QuantLib's QdFp, fast, with a yield for the cash": partial(
            _quantlib_prices, fit, rows, False
        ),
        "QuantLib's grid of 100 × 100, with the cash": partial(_quantlib_prices, fit, rows, True),
    }
    times = race(entrants, rounds=3)
    own = np.asarray(times["nigjax"].result)[rows.index]
    lines = []
    for name, x in times.items():
        gap = "" if name == "nigjax" else f"{np.abs(x.result - own).max() / fit.spot:.0e}"
        lines.append([name, f"{1e6 * x.warm / len(x.result):.0f} µs", gap])
    table("An American's price", ["Engine", "For each option", "Largest gap / spot"], lines)


def _reading(path: Path, fit: nj.Fit) -> None:
    given = fit.dividends()[["date", "amount"]]
    read = partial(nj.read_chain, path)
    entrants = {
        "with the dividends given": partial(read, dividends=given),
        "with none, which looks for them": read,
        "with them implied": partial(read, dividends="implied"),
        "as European": partial(read, exercise="european"),
    }
    times = {name: x.warm for name, x in race(entrants, rounds=5, budget=12).items()}
    first = next(iter(times.values()))
    rows = [[name, duration(x), f"{x / first:.2f}"] for name, x in times.items()]
    table("Reading American quotes", ["Reading", "Time", "Over the first"], rows)


def run(others: Sequence[Installation], path: Path) -> None:
    if (chain := nj.read_chain(path, dividends="implied")).exercise != "american":
        print(f"\nThe section on Americans needs their quotes, and {path.name} has none.")
        return
    fit = nj.calibrate(chain, structure="mixture")
    _installations(others, fit)
    _against_quantlib(fit)
    _reading(path, fit)
