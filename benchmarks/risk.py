"""The risk of a large book, beside its prices and the fit that it stands on."""

import copy
from functools import partial

import numpy as np
import pandas as pd

import nigjax as nj
from benchmarks.fitted import options_on
from benchmarks.measure import duration, race, table

_POSITIONS = 100_000


def book_on(fit: nj.Fit) -> pd.DataFrame:
    """Synthetic positions, each with a maturity of its own."""
    random = np.random.default_rng(1)
    return pd.DataFrame(options_on(fit, _POSITIONS)).assign(
        type=random.choice(["call", "put"], _POSITIONS),
        quantity=random.integers(-50, 50, _POSITIONS),
    )


def listed_book(fit: nj.Fit) -> pd.DataFrame:
    """Synthetic positions in the fit's listed options, by their dates of expiry."""
    quotes = fit.residuals().sample(_POSITIONS, replace=True, random_state=0)
    quantity = np.random.default_rng(1).integers(-50, 50, _POSITIONS)
    return quotes[["expiry", "strike", "is_call"]].assign(quantity=quantity)


def _row(chain: nj.Chain, structure: str) -> list[str]:
    fit = nj.calibrate(chain, structure=structure)
    book = book_on(fit)
    entrants = {
        "fit": partial(nj.calibrate, chain, structure=structure),
        "prices": partial(fit.price, nj.European(book.strike, book.maturity, book.type == "call")),
        "table": partial(nj.price_table, book, fit=fit),
        "no hedge": partial(nj.book_risk, book, fit, ladder=False, hedge=False),
        "risk": partial(nj.book_risk, book, fit, ladder=False),
        # A fit remembers its exact solution, and a copy does not.
        "first": lambda: nj.book_risk(book, copy.copy(fit), ladder=False),
        "ladder": partial(nj.book_risk, book, fit),
    }
    times = {name: timing.warm for name, timing in race(entrants, rounds=7).items()}
    in_table, in_arrays = (10 * times[name] + times["fit"] for name in ("table", "prices"))
    shares = [f"{times[n] / in_table:.2f} ({times[n] / in_arrays:.2f})" for n in ("risk", "first")]
    return [structure, *map(duration, times.values()), *shares]


def run(chain: nj.Chain) -> None:
    header = [
        "Structure",
        "Fit",
        "`price`",
        "`price_table`",
        "Greeks",
        "With the hedge",
        "First on a fit",
    ]
    header += ["With the ladder too", "Hedged / (10 × prices + fit)", "The first, likewise"]
    rows = (_row(chain, structure) for structure in ("surface", "mixture"))
    table(f"The risk of {_POSITIONS:,} positions, on {len(chain):,} quotes", header, rows)
