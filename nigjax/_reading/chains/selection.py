"""Choosing one underlying, one date or one expiry from a table."""

from collections import Counter
from typing import Any

import numpy as np

from nigjax._core.refusals import Lack, refusal
from nigjax._listings import products
from nigjax._listings.products import Product
from nigjax._quotes.table import Table
from nigjax._reading.chains.citations import CitingLedger
from nigjax._tables.names import listed

_FIT_ALL = "; or fit them all with calibrate-all"


def choose(
    quotes: Table, keys: np.ndarray, wanted: Any, what: str, ledger: CitingLedger
) -> tuple[Table, Any]:
    """The quotes with the wanted key, or with the only key that there is."""
    choices, meaning = sorted(filter(None, set(keys))), what.replace(" ", "_")
    flag = f"--{what.replace(' ', '-')} ({meaning}= in Python)"
    if wanted is None and len(choices) > 1:
        is_given = keys.astype(bool)
        second = quotes.record[is_given][keys[is_given] != keys[is_given][0]][0]
        cause = f"the table has more than one {what}: {ledger.cite(second, meaning, 'symbol')}"
        likeliest = Counter(keys[is_given]).most_common(1)[0][0]
        raise refusal(
            Lack(
                meaning, cause, likeliest if what == "underlying" else choices[-1], is_choice=True
            ),
            f"Pass {flag} with one of {listed(choices)}{_FIT_ALL * (what != 'expiry')}",
        )
    if wanted is not None and choices and wanted not in choices:
        raise ValueError(
            f"the table has no {what} {wanted}. Pass {flag} with one of {listed(choices)}"
        )
    if not choices:
        return quotes, wanted
    wanted = choices[0] if wanted is None else wanted
    is_blank, is_other = ~keys.astype(bool), keys != wanted
    if len(choices) > 1 or what != "underlying":
        quotes = ledger.drop(quotes, is_blank, f"no {what}")
        return ledger.drop(quotes, is_other[~is_blank], f"other {what}"), wanted
    return quotes, wanted


def of_underlying(
    quotes: Table, underlying: Any, ledger: CitingLedger
) -> tuple[Table, str | None, Product | None]:
    """Adjusted contracts deliver something else, and are kept only if asked for by their root."""
    quotes = ledger.drop(quotes, ~(quotes.strike > 0), "no strike")
    ledger.require(quotes)
    wanted = None if underlying is None else products.underlying_name(underlying)
    is_asked = (
        quotes.is_adjusted
        & (quotes.root == wanted)
        & ~(~quotes.is_adjusted & (quotes.root == wanted)).any()
    )
    if is_asked.any() or quotes.is_adjusted.all():
        is_renamed = quotes.is_adjusted & (quotes.root != "") & (is_asked.any() or wanted is None)
        quotes = quotes.assign(underlying=np.where(is_renamed, quotes.root, quotes.underlying))
    else:
        quotes = ledger.drop(quotes, quotes.is_adjusted, "adjusted contract")
    quotes, name = choose(quotes, quotes.underlying, wanted, "underlying", ledger)
    names = [name or "", *map(products.underlying_name, dict.fromkeys(quotes.root))]
    listing = max(quotes.listing)
    return quotes, name, products.product_of(names, listing, bool(quotes.is_index.any()))
