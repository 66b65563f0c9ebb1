"""The judge of a book's rows: all that one says of itself must agree, or it fails."""

import datetime as dt
import functools
import re
from collections.abc import Callable

import numpy as np

from nigjax._listings import futures, products
from nigjax._listings.symbols import Symbol, readings_of_name
from nigjax._reading.books.assets import Asset
from nigjax._reading.books.cells import Cells
from nigjax._reading.books.expiries import Times
from nigjax._reading.books.fits import Fits, plain_name
from nigjax._reading.books.listings import Listings
from nigjax._tables.base import cell_text, distinct_rows, read_each
from nigjax._tables.names import normalise

# Normalised classes that no option has. One like `equity` or `index` may be its underlying's.
_NO_OPTION = re.compile("stk|(common)?stock|shares?|fut(ure|idx|stk)?|bonds?|war(rants?)?|cfd")
_TICKER = re.compile("[A-Z]{1,6}")


def _disagree(cells: Cells, first: str, second: str) -> Callable[[int], str]:
    return lambda row: (
        f"{cells.quote(first, row)} and {cells.quote(second, row)} disagree: correct one of them"
    )


@functools.lru_cache(4096)
def _root_of(name: str) -> str:
    """Return the plain name, or for a future that of its index."""
    future = futures.future_named(name, dt.date.today())
    root = plain_name(future.root if future and future.is_certain else name)
    return (futures.INDEX_OF | products.ON_THE_SAME).get(root, root)


class _Names:
    """Tells when two names are surely those of different underlyings."""

    def __init__(self, fits: Fits) -> None:
        self._fits = fits

    def _is_own_name(self, name: str) -> bool:
        """Whether it is a known product, or the ticker under which a fit's quotes were read."""
        owner = self._fits.owner_of(name)
        is_fitted = owner >= 0 and plain_name(self._fits[owner].underlying or "") == name
        return products.is_known(name) or bool(is_fitted and _TICKER.fullmatch(name))

    def differ(self, stated: str, other: str, is_listed: bool = False) -> bool:
        """Compare plain names. One that `is_listed` is a root in a US symbol, and so no word."""
        offer, other_offer = map(self._fits.offers.get, (stated, other))
        if not (stated and other) or stated == other or (offer and offer is other_offer):
            return False
        if _root_of(stated) == _root_of(other) or stated in futures.INDEX_OF:
            return False  # the options on a future have many roots
        return self._is_own_name(stated) and (is_listed or self._is_own_name(_root_of(other)))


def _check_names(
    cells: Cells, named: Listings, assets: np.ndarray, names: _Names, column: str
) -> None:
    """Compare the underlying with a symbol's root, or with a ticker."""
    table = named.table

    def differs(row: int) -> bool:
        listing, text = table.iloc[named.of_row[row]], cells.text(column, row)
        if listing.is_listed and column == "symbol":
            other, is_listed = plain_name(listing.root), listing.listing == "US"
            is_listed &= bool(listing.strike_is_certain) and " " not in text[7:]
        elif assets[row] == Asset.OPTION:
            other, is_listed = plain_name(text), False
        else:
            other = plain_name(text) if assets[row] == Asset.SHARES else _root_of(text)
            is_listed = assets[row] == Asset.SHARES and bool(_TICKER.fullmatch(text))
        stated = plain_name(cells.text("underlying", row))
        return not listing.is_adjusted and names.differ(stated, other, is_listed)

    others = table.root.to_numpy(object)[named.of_row] if column == "symbol" else cells[column]
    linear = cells[column].where(assets != Asset.OPTION)
    firsts, index = distinct_rows([cells["underlying"], others, linear, assets], len(cells))
    is_wrong = np.array([*map(differs, firsts.tolist())], bool)[index]
    cells.fail(is_wrong, _disagree(cells, "underlying", column))


def _check_class(cells: Cells, assets: np.ndarray, is_call: np.ndarray) -> None:
    def denies(cell: object) -> bool:
        return bool(_NO_OPTION.fullmatch(normalise(cell_text(cell))))

    is_denied = read_each(cells["asset"], denies, False).to_numpy(bool)
    cells.fail(
        is_denied & (assets == Asset.OPTION) & ~np.isnan(is_call),
        lambda row: f"{cells.quote('asset', row)}, but the row is a call or a put: correct one",
    )


def _check_descriptions(
    cells: Cells, named: Listings, inputs: dict[str, np.ndarray], times: Times, names: _Names
) -> None:
    """Compare each option with the one that its description names, if it names any."""
    texts, underlyings = cells["description"].to_numpy(object), named.column("name", object)

    def agrees(symbol: Symbol, row: int) -> bool:
        strike, expiry = inputs["strike"][row], times.expiries[times.of_row[row]]
        days = (symbol.expiry - expiry.stamp.date).days if expiry and symbol.has_day else 0
        # A description may round its strike, or write it in thousandths.
        is_struck = min(abs(symbol.strike * x / strike - 1) for x in (1, 1e-3)) < 2e-4
        is_other = names.differ(underlyings[row], plain_name(symbol.root))
        return (
            is_struck
            and symbol.is_call == inputs["is_call"][row]
            and abs(days) <= 1
            and not is_other
        )

    def differs(row: int) -> bool:
        readings = readings_of_name(texts[row]) if inputs["strike"][row] > 0 else {}
        return bool(readings) and not any(agrees(symbol, row) for symbol in readings.values())

    terms = [cells["description"], inputs["strike"], inputs["is_call"], times.of_row, named.of_row]
    firsts, index = distinct_rows(terms, len(cells))
    is_wrong = np.array([*map(differs, firsts.tolist())], bool)[index]
    cells.fail(
        is_wrong,
        lambda row: (
            f"{cells.quote('description', row)} is another option than the row's other cells "
            "give: correct one of them"
        ),
    )


def check(
    cells: Cells,
    named: Listings | None,
    assets: np.ndarray,
    inputs: dict[str, np.ndarray],
    times: Times,
    fits: Fits | None,
) -> None:
    """Fail the rows whose symbol, description, underlying and class are not of one thing."""
    if "asset" in cells:
        _check_class(cells, assets, inputs["is_call"])
    if fits is None or named is None:
        return
    names = _Names(fits)
    for column in ("symbol", "root") if "underlying" in cells else ():
        if column in cells:
            _check_names(cells, named, assets, names, column)
    if "description" in cells:
        _check_descriptions(cells, named, inputs, times, names)
