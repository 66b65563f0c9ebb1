"""A spoiled book gives the clean result, a warning or a failure, and never silently another."""

import warnings

import numpy as np
import pandas as pd
import pytest
from test_quirks import fit_of

import nigjax as nj

pytestmark = pytest.mark.slow
ROOTS = {"SPX": ("SPXW", 5000), "BRKB": ("BRKB", 360), "B": ("B", 36)}


def random_book(random):
    """Two options and some shares on each of three underlyings, with all that a statement says."""
    rows = []
    for name, (root, spot) in ROOTS.items():
        for side in ("Call", "Put"):
            strike = round(spot * random.uniform(0.94, 1.06))
            symbol = f"{root}250221{side[0]}{1000 * strike:08d}"
            rows.append((name, symbol, f"{root} Feb 21 2025 {strike} {side}", "OPT", 100))
        rows.append((name, name, f"SAMPLE {name} CORP", "STK", 1))
    book = pd.DataFrame(
        rows, columns=["underlying", "symbol", "description", "class", "multiplier"]
    )
    book = book.rename(columns={"class": "asset class"}).assign(currency="USD")
    return book.assign(quantity=random.choice([-7, -2, 3, 5], len(book)))


def spoilings(book, random):
    """Yield books that mean what this one does, or that contradict themselves."""
    for column in ("underlying", "symbol", "description", "asset class"):
        for row in random.choice(len(book), 5, replace=False):
            others = book[column][book[column] != book[column][row]].tolist()
            spoiled = book.copy()
            spoiled.loc[row, column] = random.choice(others)
            yield f"{column} of row {row} as {spoiled[column][row]}", spoiled
        yield f"no {column}", book.drop(columns=column)
    for column in book:
        for form in ("{} 1", "x{}q", "Contract {}"):
            yield f"{column} as {form}", book.rename(columns={column: form.format(column)})
    size = book.quantity
    bare = book.drop(columns="quantity")
    yield "sides", book.assign(quantity=size.abs(), side=np.where(size > 0, "Long", "Short"))
    yield "long and short", bare.assign(longQty=size.clip(lower=0), shortQty=(-size).clip(lower=0))
    yield "short and blank", bare.assign(Long=size.where(size > 0), Short=size.where(size < 0))
    for form in ("BRK.B ", "BRK/B", "BRK B "):
        yield (
            form,
            book.assign(symbol=book.symbol.str.replace("BRKB2", f"{form}2"))[
                ["symbol", *book.columns[3:]]
            ],
        )
    for text in ("SAMPLE 4.5% 01/15/30", "SAMPLE WARRANTS", "SAMPLE PFD A", "SAMPLE SR NOTES"):
        for column in ("description", "Security Name"):
            other = pd.DataFrame([{"symbol": "B", "description": text, "quantity": 1000}])
            yield (
                text,
                pd.concat([book, other], ignore_index=True).rename(columns={"description": column}),
            )


def outcome(book):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            risk = nj.book_risk(
                book, [*map(fit_of, ("spx", "brkb", "b"))], hedge=False, ladder=False
            )
        except ValueError:
            return None
    assert {warning.category for warning in caught} <= {nj.DataWarning}
    is_warned = any("currency" not in str(warning.message) for warning in caught)
    return None if is_warned else risk.totals[["value", "cash_delta"]].to_numpy(float)


@pytest.mark.parametrize("seed", range(3))
def test_no_spoiled_book_is_silently_misread(seed):
    random = np.random.default_rng(seed)
    clean = outcome(book := random_book(random))
    assert clean is not None
    found = {name: outcome(other) for name, other in spoilings(book, random)}
    assert [name for name, x in found.items() if x is not None and not np.allclose(x, clean)] == []
    for name in ("sides", "long and short", "short and blank", "BRK.B ", "multiplier as {} 1"):
        assert found[name] is not None, name


def test_funds_and_companies_with_such_words_are_shares():
    texts = ["ISHARES 20+ YEAR TREASURY BOND ETF", "PHILLIPS 66", "OPTION CARE HEALTH", "3M CO"]
    book = pd.DataFrame({"symbol": "B", "description": texts, "quantity": 1})
    assert outcome(book)[0] == pytest.approx(4 * 36)
