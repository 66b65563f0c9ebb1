"""A million rows on 100 underlyings beside a million on one, and the trades that hedge a book."""

import subprocess
import sys
import tempfile
import time
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

import nigjax as nj
from benchmarks import bulk
from benchmarks.installations import Installation
from benchmarks.measure import duration, table

_ROWS, _NAMES = 1_000_000, 100
_COMMANDS = [
    "price",
    "risk --no-ladder --no-hedge --trades 0",
    "risk --no-hedge --trades 0",
    "risk --no-hedge",
    "risk",
]


def _book(chains: pd.DataFrame) -> pd.DataFrame:
    """Synthetic positions in these listed options, in no order."""
    random = np.random.default_rng(0)
    rows = chains.iloc[random.integers(len(chains), size=_ROWS)]
    book = rows[["underlying", "expiry", "strike", "type"]]
    return book.assign(quantity=random.integers(-50, 51, _ROWS), multiplier=100)


def streams(others: Sequence[Installation]) -> None:
    with tempfile.TemporaryDirectory() as name:
        folder, chains = Path(name), []
        for number in range(_NAMES):
            chain = bulk.chain(number % 50)
            chains.append(chain.assign(underlying=f"SYNTHETIC{number}"))
        pd.concat(chains).to_parquet(folder / "quotes.parquet")
        line = [sys.executable, "-m", "nigjax", "calibrate-all", folder / "quotes.parquet"]
        subprocess.run([*line, "--output", folder / "fits"], capture_output=True, check=True)
        _book(chains[0]).to_csv(folder / "one.csv", index=False)
        _book(pd.concat(chains)).to_csv(folder / "many.csv", index=False)
        fits = {"one": folder / "fits" / "SYNTHETIC0", "many": folder / "fits"}

        def run(command: str, book: str, *where: Installation) -> tuple[float, int]:
            files = [folder / f"{book}.csv", "--fit", fits[book], "--output", folder / "o.parquet"]
            return bulk.measured([*command.split(), *files], folder / "cache", *where)

        def row(command: str) -> list[str]:
            run(command, "one")  # which compiles
            if command == "price":
                run(command, "many")
            (one, _), (many, memory) = run(command, "one"), run(command, "many")
            cells = duration(one), duration(many), f"{many / one:.2f}", f"{memory / 1e9:.2f} GB"
            return [f"`{command}`", *cells]

        header = ["Command", "One underlying", f"{_NAMES} underlyings", "Ratio", "Their memory"]
        table(f"{_ROWS:,} rows from CSV to Parquet", header, map(row, _COMMANDS))
        for other in others:
            run("risk", "one", other)
            own, theirs = (run("risk", "many", *where)[0] for where in ([], [other]))
            cells = other.clone.name, duration(theirs), duration(own), f"{own / theirs:.2f}"
            table("`risk` against another installation", ["", "Its time", "Ours", "Ratio"], [cells])


def trades(chain: nj.Chain) -> None:
    fit = nj.calibrate(chain, structure="mixture")
    style = "American" if fit.exercise == "american" else "European"

    def hedged(most: int, seed: int) -> list[float]:
        book = fit.residuals().sample(300, random_state=seed)[["maturity", "strike", "is_call"]]
        quantity = np.random.default_rng(seed).integers(-50, 51, len(book))
        book = book.assign(quantity=quantity, multiplier=100, style=style)
        risk, start = nj.book_risk(book, fit, hedge=False, trades=most), time.perf_counter()
        sums = risk.after_trades.by_underlying.iloc[0]
        return [*sums[["risk_after", "cost"]] / sums.risk_before, time.perf_counter() - start]

    def row(most: int) -> list[object]:
        left, cost, seconds = np.transpose([hedged(most, seed) for seed in range(10)])
        shares = (f"{x:.1%}" for x in (np.median(left), left.max(), np.median(cost)))
        return [most, *shares, duration(np.median(seconds))]

    header = ["Trades", "Risk left, median", "At worst", "Cost / risk, median", "Time"]
    table(f"Ten books of 300 positions, on {len(chain):,} quotes", header, map(row, (5, 10, 20)))
