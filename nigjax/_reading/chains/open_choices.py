"""What a table may leave open: its date, which column is the price, what that holds, and units."""

import re

import numpy as np

from nigjax._quotes.gaps import largest, median
from nigjax._quotes.table import Table
from nigjax._reading.chains.alternatives import REFUSAL, Alternative, OpenChoices
from nigjax._reading.chains.columns import OTHER_PRICES
from nigjax._tables.dates import Stamp

_NO_PRICES = dict.fromkeys([REFUSAL, "bounds", "order", "slope", "term", "level"], 1.5)
_IN_PERCENT = {REFUSAL: 1, "rate size": 1, "own rate": 1, "own volatility": 0.4}
_AS_VOLATILITIES = {"bid": "bid_volatility", "ask": "ask_volatility", "price": "implied_volatility"}
_OF_TRADES = re.compile("settle|stl|close|cls|last|ltp", re.IGNORECASE)


def title_date(stamp: Stamp | None, choices: OpenChoices) -> Stamp | None:
    """A title may date the export, and not the quotes."""
    says = "the maturities are the table's own, and the title's date is not used"
    other = Alternative(
        None, says, "If it is the quotes', pass --quote-date (quote_date= in Python)"
    )
    return stamp and choices.pick("title", stamp, [other], {"own days": 1})


def with_price(quotes: Table, titles: tuple[str, ...], choices: OpenChoices) -> tuple[Table, bool]:
    """With its `price`; and whether that is a trade's or a settlement's, and not a quote's."""
    if not titles:
        return quotes, False
    others = [
        Alternative((name, title), f"the prices are those under {title!r}, and not {titles[0]!r}")
        for name, title in zip(OTHER_PRICES, titles[1:], strict=False)
    ]
    name, title = choices.pick(
        "price", ("price", titles[0]), others, _NO_PRICES | {"own volatility": 1.5}
    )
    return quotes.assign(price=quotes.get(name)), bool(_OF_TRADES.search(title))


def with_volatilities(quotes: Table, choices: OpenChoices) -> Table:
    """Quotes that are volatilities, by their headings or as the judge finds, as decimal mids."""
    are_volatilities = largest(quotes.is_volatility)
    if are_volatilities not in (0, 1):
        column, what = ("bid", "bids and asks") if "bid" in quotes else ("price", "prices")
        remedy = f"If they are prices, pass --column {column}=NAME (columns= in Python)"
        other = Alternative(True, f"the {what} are read as volatilities", remedy)
        are_volatilities = choices.pick("quoted", False, [other], _NO_PRICES | {"parity's rate": 1})
    if are_volatilities:
        quotes = Table({_AS_VOLATILITIES.get(n, n): x for n, x in quotes.columns.items()})
    if "bid_volatility" in quotes:
        sides = np.stack([quotes.bid_volatility, quotes.ask_volatility])
        quotes = quotes.assign(implied_volatility=np.where(sides > 0, sides, np.nan).mean(axis=0))
    if "implied_volatility" not in quotes:
        return quotes
    other = Alternative(
        100, "the volatilities are read as percentages", "To avoid doubt, write 20%"
    )
    unit = choices.pick("volatility", 1, [other], {REFUSAL: 1, "level": 1.5})
    names = [name for name in _AS_VOLATILITIES.values() if name in quotes]
    return quotes.assign(**{name: quotes.get(name) / unit for name in names})


def with_rates(quotes: Table, choices: OpenChoices) -> Table:
    """The table's rate and dividend yield, as decimals."""
    if "rate" not in quotes or not largest(np.abs(quotes.rate)) > 0:
        return quotes
    says = f"the table's rate of {median(quotes.rate):g} is read as a percentage"
    other = Alternative(100, says, "If it is not, pass --rate (rate= in Python)")
    unit = choices.pick("rate", 1, [other], _IN_PERCENT)
    return quotes.assign(**{x: quotes.get(x) / unit for x in ("rate", "dividend") if x in quotes})
