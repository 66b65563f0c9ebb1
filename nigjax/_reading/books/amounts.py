"""A book's numbers in the units that their cells and headings give: levels, rates and sizes."""

import re
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from nigjax._reading import shares
from nigjax._reading.books import words
from nigjax._reading.books.assets import Asset
from nigjax._reading.books.cells import Cells
from nigjax._reading.books.columns import UNNAMED
from nigjax._reading.books.layout import Given
from nigjax._tables import numbers
from nigjax._tables.base import cell_text, read_each
from nigjax._tables.names import look_up_cells

LEVELS = ("strike", "moneyness", "trigger", "lower", "upper")
_SHARES = (0.2, 3.0)  # a bare number outside these, as a ratio or in percent, may be anything
_NO_SHARE = re.compile(r"\b[oi]tm\b|\blog|delta|\boffset")
_MULTIPLES = {r"000s?|thousands?|k": 1e3, r"millions?|mm|mn|mio|m": 1e6}


def has_percent_sign(cells: Cells, name: str, parsed: numbers.Numbers) -> np.ndarray:
    if parsed.is_plain:
        return np.zeros(len(cells), bool)
    ends_so = read_each(cells[name], lambda cell: cell_text(cell).endswith(("%", "％")), False)
    return ends_so.to_numpy(bool)


def is_share(cells: Cells, name: str, decimal: str) -> np.ndarray:
    """Where a level is a share of the spot or the forward."""
    parsed = numbers.parse_numbers(cells[name], decimal)
    is_headed = bool(shares.basis_in(cells.title(name))) or name == "moneyness"
    return np.isfinite(parsed.values) & (has_percent_sign(cells, name, parsed) | is_headed)


def level(
    cells: Cells, name: str, parsed: numbers.Numbers, basis: Callable[[str], np.ndarray]
) -> np.ndarray:
    """A strike or a bound in currency. `basis` gives each row's "spot" or "forward"."""
    title, is_marked = cells.title(name), has_percent_sign(cells, name, parsed)
    if _NO_SHARE.search(title.lower()):
        raise ValueError(f"the column {title!r} holds no strikes. {shares.AS_SHARES}")
    headed = shares.basis_in(title) or ("spot" if name == "moneyness" else "")
    if not headed:
        return parsed.values * np.where(is_marked, basis("spot"), 1)
    share = np.where(is_marked | (parsed.values < 10), parsed.values, parsed.values / 100)
    cells.fail(
        ~is_marked & ((share < _SHARES[0]) | (share > _SHARES[1])),
        lambda row: f"{cells.quote(name, row)}: write such a share of the {headed} with its % sign",
    )
    return share * basis(headed)


class Rates:
    """Rates and yields as decimals. What a column's first numbers show holds for all of it."""

    def __init__(self) -> None:
        self._is_percent: dict[str, bool] = {}

    def read(self, cells: Cells, name: str, parsed: numbers.Numbers) -> np.ndarray:
        title, values = cells.title(name), parsed.values
        is_basis_points = re.search(r"\bbps?\b|basis points", title.lower())
        if not (is_basis_points or shares.says_percent(title)):
            return values
        is_bare = ~has_percent_sign(cells, name, parsed) & (np.abs(values) > 0)
        if is_basis_points:
            return np.where(is_bare, values / 10_000, values)
        if (row := cells.first(is_bare)) is None:
            return values
        is_large = np.abs(values[is_bare]).max() >= shares.SURELY_PERCENT[name]
        if self._is_percent.setdefault(name, is_large):
            return np.where(is_bare, values / 100, values)
        cells.warn(
            f"{name} unit",
            f"{cells.cite(row, name)}, which is read as {values[row]:.2%}. If it is not, write "
            "the cells with their % sign",
        )
        return values


def _stated(cells: Cells, name: str, parsed: numbers.Numbers) -> np.ndarray:
    cells.fail(
        ~np.isfinite(parsed.values) | has_percent_sign(cells, name, parsed),
        lambda row: (
            f"{cells.quote(name, row)}: {name} must be a number"
            if cells.text(name, row)
            else f"{name} is missing"
        ),
    )
    return parsed.values


def quantities(cells: Cells, parsed: Mapping[str, numbers.Numbers]) -> np.ndarray:
    """Negative for a short position."""
    quantity = np.ones(len(cells))
    if "quantity" in cells:
        title = cells.title("quantity").lower()
        units = (
            x for unit, x in _MULTIPLES.items() if re.search(rf"[(\[](in )?'?({unit})[)\]]", title)
        )
        quantity = _stated(cells, "quantity", parsed["quantity"]) * next(units, 1)
    elif sides := [name for name in ("long", "short") if name in cells]:
        both = np.array([parsed[name].values for name in sides])
        is_open = np.isnan(both).any(axis=0) & ~np.nan_to_num(both).any(axis=0)
        cells.fail(is_open, "quantity is missing")
        quantity = np.zeros(len(cells))
        for name in sides:
            own = _stated(cells.only(parsed[name].unreadable), name, parsed[name])
            quantity += np.nan_to_num(own if name == "long" else -np.abs(own))
    elif len(cells):
        cells.warn(
            "quantity",
            "the book has no quantities, so each row counts once. If it has, pass --column "
            "quantity=NAME (columns= in Python)",
        )
    if "direction" not in cells:
        return quantity
    if cells.columns["direction"].rank >= UNNAMED:
        cells.warn(
            "direction",
            f"the column {cells.title('direction')!r} is taken to say which positions are short. "
            "If it does not, remove it",
        )
    sign = look_up_cells(cells["direction"], words.DIRECTIONS, np.nan)
    sign = np.where(quantity == 0, 1.0, sign)  # a flat position has no side
    cells.fail(
        np.isnan(sign),
        lambda row: f"{cells.quote('direction', row)}: it must be buy or sell, or long or short",
    )
    cells.fail(
        (sign > 0) & (quantity < 0),
        lambda row: f"{cells.quote('direction', row)}, but the quantity is negative",
    )
    return sign * np.abs(quantity)


def _counts_contracts(cells: Cells) -> bool:
    return "quantity" in cells and bool(re.search("contract|lots", cells.title("quantity").lower()))


def _of_options(cells: Cells, parsed: Mapping[str, numbers.Numbers], given: Given) -> Any:
    if given.multiplier is not None:
        if "multiplier" in cells and cells.first(np.ones(len(cells), bool)) is not None:
            cells.warn(
                "multiplier",
                f"for options, the column {cells.title('multiplier')!r} is overridden by the value "
                "given",
            )
        return given.multiplier
    if "multiplier" in cells:
        return _stated_multipliers(cells, parsed)
    has_options = cells.first(np.ones(len(cells), bool)) is not None
    if has_options and ("symbol" in cells or _counts_contracts(cells)):
        cells.warn(
            "multiplier",
            "the book has no multiplier, so a contract is for 1 unit of the underlying. For "
            "contracts of 100, pass --multiplier 100 (multiplier= in Python)",
        )
    return 1.0


def _stated_multipliers(cells: Cells, parsed: Mapping[str, numbers.Numbers]) -> np.ndarray:
    multiplier = _stated(cells, "multiplier", parsed["multiplier"])
    cells.fail(
        multiplier <= 0, lambda row: f"{cells.quote('multiplier', row)}: it must be positive"
    )
    return multiplier


def multipliers(
    cells: Cells,
    parsed: Mapping[str, numbers.Numbers],
    given: Given,
    assets: np.ndarray,
    is_in_units: np.ndarray | np.bool_,
) -> np.ndarray:
    """Read each row's multiplier. A share's is 1, and a future's must be in its row.

    is_in_units: where an exchange counts its futures in units or in dollars, and not in contracts.
    """
    is_option = assets == Asset.OPTION
    found = np.where(is_option, _of_options(cells.only(is_option), parsed, given), 1.0)
    if is_option.all():
        return found
    is_stated = cells.are_filled("multiplier")
    is_in_units = is_in_units & (given.multiplier in (None, 1) and not _counts_contracts(cells))
    cells.fail(
        (assets == Asset.FUTURE) & ~is_stated & ~is_in_units,
        "a future's multiplier is not guessed, and --multiplier is for options: give it in a "
        "column `multiplier`",
    )
    if (row := cells.first((assets == Asset.FUTURE) & ~is_stated & is_in_units)) is not None:
        cells.warn(
            "future",
            f"{cells.place(row)} is a future with no multiplier, so it is counted as its exchange "
            "does, and not in lots. For lots, add a column `multiplier`",
        )
    if not is_stated.any():
        return found
    is_odd = is_stated & (assets == Asset.SHARES) & (parsed["multiplier"].values != 1)
    if (row := cells.first(is_odd)) is not None:
        cells.warn(
            "shares",
            f"{cells.cite(row, 'multiplier')}, which is not applied to shares. If it should be, "
            "multiply their quantity",
        )
    is_own = is_stated & np.isin(assets, [Asset.FUTURE, Asset.FORWARD])
    return np.where(is_own, _stated_multipliers(cells.only(is_own), parsed), found)


def dollars_per_coin(
    cells: Cells, size: np.ndarray, is_inverse: np.ndarray, level: np.ndarray
) -> np.ndarray:
    """Return the price that turns the size of a coin's inverse future into coins, and else 1.

    level: each future's strike, or else its forward.
    """
    cells.fail(
        is_inverse & (size % 1 != 0),
        "this future is sized in whole dollars. If the quantity is in coins, name it like "
        "BTC_USDC-PERPETUAL",
    )
    if (row := cells.first(is_inverse & (size != 0))) is not None:
        cells.warn(
            "inverse",
            f"{cells.place(row)} is an inverse future, whose size of {size[row]:,g} is read as "
            "dollars. If it is in coins, name it like BTC_USDC-PERPETUAL",
        )
    return np.where(is_inverse, level, 1.0)
