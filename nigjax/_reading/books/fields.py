"""A block's cells as the inputs of its options: one column of floats for each."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from nigjax._core import notices
from nigjax._core.grouping import rows_by
from nigjax._listings import products
from nigjax._listings.sides import option_sides
from nigjax._listings.symbol_columns import SymbolReader
from nigjax._reading.books import agreement, amounts, listings, words
from nigjax._reading.books.assets import Asset, read_assets
from nigjax._reading.books.cells import Cells
from nigjax._reading.books.expiries import TIME_COLUMNS, Expiries, Times
from nigjax._reading.books.layout import MARKET_INPUTS, MODEL_INPUTS, Given
from nigjax._reading.books.listings import Listings
from nigjax._reading.books.styles import RowStyle, read_styles
from nigjax._reading.books.underlyings import Underlyings
from nigjax._reading.meanings import SIZES
from nigjax._tables import numbers
from nigjax._tables.base import read_each
from nigjax._tables.names import TRUTH, look_up_cells, normalise

_NUMERIC = [*amounts.LEVELS, *TIME_COLUMNS, *MARKET_INPUTS, *MODEL_INPUTS]
_NUMERIC += ["power", *SIZES, "multiplier"]
_PATH_NUMERIC = ["barrier", "lower_barrier", "upper_barrier", "rebate", "average", "extreme"]
_PATH_NUMERIC += ["coupon", "knock_in_level", "variance", "realized_volatility", "last_fixing"]
_THOUSANDTHS = 200  # times the spot, from which a symbol's strike has lost its decimal point


class Fields(NamedTuple):
    inputs: dict[str, np.ndarray]  # NaN where a cell is missing or unreadable
    plain: dict[int, np.ndarray]  # by position, the columns that hold nothing but numbers
    times: Times
    owner: np.ndarray  # the number of each row's fit
    assets: np.ndarray  # each row's `Asset`
    spot: np.ndarray
    basis: Callable[[str], np.ndarray]  # each row's spot or forward
    style: RowStyle


class FieldReader:
    """Reads the blocks of one book, one after another."""

    def __init__(self, given: Given, delimiter: str) -> None:
        self._given, self._delimiter, self.decimal = given, delimiter, given.decimal
        self._expiries, self.underlyings = Expiries(given), Underlyings(given)
        self._today = given.fits.today if given.fits else None
        self._symbols = SymbolReader(given.day_first, self._today)
        self._rates = amounts.Rates()
        self._plain: list[str] | None = None

    def _numbers(self, cells: Cells) -> dict[str, numbers.Numbers]:
        names = [name for name in _NUMERIC if name in cells]
        own = {cells.title(name): cells[name] for name in names}
        try:
            self.decimal = numbers.decimal_mark(own, self._delimiter, self.decimal, cells.place)
        except ValueError as error:  # 1,000 shares leave it open, and their price may settle it
            try:
                every = cells.money_columns() | own
                self.decimal = numbers.decimal_mark(
                    every, self._delimiter, self.decimal, cells.place
                )
            except ValueError:
                raise error from None
        return {name: numbers.parse_numbers(cells[name], self.decimal) for name in names}

    def path_decimal(self, cells: Cells) -> str:
        """Whole strikes leave the mark open, so the numbers of path-dependent rows have a say."""
        columns = {cells.title(n): cells[n] for n in (*_NUMERIC, *_PATH_NUMERIC) if n in cells}
        known = self._given.decimal or ("," if self.decimal == "," else None)
        return numbers.decimal_mark(columns, self._delimiter, known, cells.place)

    def _identified(
        self, cells: Cells, has_side: np.ndarray
    ) -> tuple[Listings | None, np.ndarray, np.ndarray]:
        """The listings, and each row's asset and owner."""
        fits, named = self._given.fits, listings.read_listings(cells, self._given, self._symbols)
        known = self.underlyings.names if fits else None
        assets, named = read_assets(cells, named, has_side, known, self._today)
        if named is not None and fits and fits.are_several:
            # Such a row names no underlying either, which would be the less useful thing to say.
            is_unread = (assets == Asset.OPTION) & (named.column("name", object) == "")
            if is_unread.any():
                _check_symbols(cells.only(is_unread & cells.are_filled("symbol")), named)
        owner = self.underlyings.owners(cells, named)
        return named and listings.with_days(named, fits, owner), assets, owner

    def _spots(self, inputs: dict[str, np.ndarray], owner: np.ndarray) -> np.ndarray:
        if "spot" in inputs:
            return inputs["spot"]
        if fits := self._given.fits:
            return fits.each(lambda fit: fit.spot)[owner]
        return np.full(owner.size, self._given.market.spot)  # type: ignore[union-attr]

    def read(self, cells: Cells) -> Fields:
        given, parsed = self._given, self._numbers(cells)
        inputs = {name: result.values for name, result in parsed.items()}
        inputs["is_call"] = np.full(len(cells), np.nan)
        for name in (name for name in ("type", "is_call") if name in cells):
            inputs["is_call"] = option_sides(cells[name], name == "is_call")
        named, assets, owner = self._identified(cells, ~np.isnan(inputs["is_call"]))
        options = cells.only(assets == Asset.OPTION)
        for name in {"rate", "dividend"} & parsed.keys():
            inputs[name] = self._rates.read(cells, name, parsed[name])
        inputs |= {name: np.full(len(cells), x) for name, x in given.values.items()}
        for kind, notice in notices.percentage_notices(inputs).items():
            cells.warn(kind, notice)
        spot, times = self._spots(inputs, owner), self._expiries.read(cells, parsed, named, owner)
        is_perpetual = named is not None and named.column("is_perpetual", bool)
        inputs["maturity"] = np.where((assets == Asset.SHARES) | is_perpetual, 0, times.years)

        def basis(name: str) -> np.ndarray:
            return spot * (self._growth(inputs, owner) if name == "forward" else 1)

        for name in (name for name in amounts.LEVELS if name in parsed):
            inputs[name] = amounts.level(cells, name, parsed[name], basis)
        inputs.setdefault("strike", inputs.get("moneyness", np.full(len(cells), np.nan)))
        if named is not None and "symbol" in cells:
            _add_symbols(options, inputs, named, spot)
        agreement.check(cells, named, assets, inputs, times, given.fits)
        if named is not None:
            self.underlyings.check(cells, named, inputs["strike"] / spot)
            _check_days(cells, named, inputs["maturity"])
        fits = given.fits
        if fits and "asset" in cells:
            is_on_future = read_each(cells["asset"], _says_future, False).to_numpy(bool)
            fits.on_futures.update(
                owner[is_on_future & options.is_good & (assets == Asset.OPTION)].tolist()
            )
        is_american = fits.each(lambda x: x.exercise == "american", False)[owner] if fits else False
        style = read_styles(options, named, is_american)
        if "lower" in parsed:
            is_empty = np.isnan(inputs["lower"]) & ~parsed["lower"].unreadable
            inputs["lower"] = np.where(is_empty, inputs["strike"], inputs["lower"])
        inputs.setdefault("lower", inputs["strike"])
        inputs["inside"] = np.ones(len(cells))
        if "inside" in cells:
            inputs["inside"] = look_up_cells(cells["inside"], TRUTH | {"": 1.0}, np.nan)
        if given.is_sized:
            inputs["quantity"] = amounts.quantities(cells, parsed)
            inputs["multiplier"] = self._multipliers(cells, parsed, inputs, named, assets, owner)
        plain = self._plain_columns(cells, parsed, times.years)
        return Fields(inputs, plain, times, owner, assets, spot, basis, style)

    def _multipliers(
        self,
        cells: Cells,
        parsed: dict[str, numbers.Numbers],
        inputs: dict[str, np.ndarray],
        named: Listings | None,
        assets: np.ndarray,
        owner: np.ndarray,
    ) -> np.ndarray:
        """Return the units of the underlying in one contract."""
        if named is None or not (fits := self._given.fits):
            return amounts.multipliers(cells, parsed, self._given, assets, np.False_)
        is_inverse = named.column("is_inverse", bool)
        is_indian = fits.each(lambda fit: fit._exchange == products.NSE.name, False)[owner]
        found = amounts.multipliers(cells, parsed, self._given, assets, is_inverse | is_indian)
        if not is_inverse.any():
            return found
        forward = self._spots(inputs, owner) * self._growth(inputs, owner)
        level = np.where(inputs["strike"] > 0, inputs["strike"], forward)
        return found / amounts.dollars_per_coin(
            cells, inputs["quantity"] * found, is_inverse, level
        )

    def _growth(self, inputs: dict[str, np.ndarray], owner: np.ndarray) -> np.ndarray:
        """The forward over the spot."""
        fits, maturity = self._given.fits, np.where(inputs["maturity"] >= 0, inputs["maturity"], 0)
        growth = np.ones(owner.size)
        for number, rows in (one for one in rows_by(owner) if one[0] >= 0):
            if (market := fits[number].market if fits else self._given.market) is None:
                return np.exp((inputs["rate"] - inputs["dividend"]) * maturity)
            distinct, index = np.unique(maturity[rows].clip(max=1e3), return_inverse=True)
            growth[rows] = np.asarray(market.forward(distinct) / market.spot)[index]
        return growth

    def _plain_columns(
        self, cells: Cells, parsed: dict[str, numbers.Numbers], maturity: np.ndarray
    ) -> dict[int, np.ndarray]:
        """A column of dates, tenors or percentages of the spot keeps its text in the output."""

        def is_plain(name: str) -> bool:
            if name in TIME_COLUMNS:
                is_text = parsed[name].unreadable
                has_terms = (is_text & np.isfinite(maturity)).any() or is_text.all()
                return name != "expiry" and not (has_terms and is_text.size)
            is_level = name in amounts.LEVELS
            return not (is_level and amounts.has_percent_sign(cells, name, parsed[name]).any())

        if self._plain is None:
            self._plain = list(filter(is_plain, parsed))
        return {cells.columns[name].position: parsed[name].values for name in self._plain}


def _says_future(cell: object) -> bool:
    return bool(words.ON_A_FUTURE.fullmatch(normalise(cell)))


def _check_symbols(cells: Cells, named: Listings) -> None:
    """Where nothing else gives a strike."""
    if (is_unread := np.isnan(named.strike)).any():
        has_columns = "strike" in cells or "lower" in cells
        is_unread &= ~cells.are_filled("strike", "lower", "moneyness", "payoff", "dates")
        cells.fail(
            is_unread & (cells.are_filled("symbol") | (not has_columns)),
            lambda row: f"{cells.quote('symbol', row)} is no option symbol that is known",
        )


def _check_days(cells: Cells, named: Listings, maturity: np.ndarray) -> None:
    cells.fail(
        ~named.column("has_day", bool) & np.isnan(maturity),
        "its name gives no day, and the fit has no expiry at the end of that month: add a column "
        "`expiry`",
    )


def _add_symbols(
    cells: Cells, inputs: dict[str, np.ndarray], named: Listings, spot: np.ndarray
) -> None:
    """A symbol gives the strike and the side where their own cells are empty."""
    strike, is_certain = named.strike, named.column("strike_is_certain", bool)
    strike = np.where(~is_certain & (strike > _THOUSANDTHS * spot), strike / 1000, strike)
    own = inputs["strike"]
    if "strike" in cells:  # some vendors' columns are in thousandths too
        own = np.where(np.isclose(own, 1000 * strike), strike, own)
        _check_agreement(cells, "strike", own, strike)
    _check_symbols(cells, named)
    inputs["strike"] = np.where(np.isnan(own), strike, own)
    own, is_call = inputs["is_call"], named.column("is_call")
    _check_agreement(cells, "is_call" if "is_call" in cells else "type", own, is_call)
    inputs["is_call"] = np.where(np.isnan(own), is_call, own)


def _check_agreement(cells: Cells, column: str, own: np.ndarray, stated: np.ndarray) -> None:
    cells.fail(
        np.abs(own - stated) > 1e-6 * stated,
        lambda row: (
            f"{cells.quote('symbol', row)} and {cells.quote(column, row)} disagree: correct one "
            "of them"
        ),
    )
