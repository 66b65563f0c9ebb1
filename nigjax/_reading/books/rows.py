"""A block of a book as contracts, with a reason for each row that cannot be one."""

import functools
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import jax
import numpy as np
import pandas as pd

from nigjax._contracts import American, Autocallable, Contract, PathContract
from nigjax._contracts.dates import are_over, as_dates
from nigjax._contracts.linear import Linear
from nigjax._contracts.paths import SOME_FIXINGS
from nigjax._contracts.structured import KNOCK_IN_DATES
from nigjax._core.grouping import rows_by
from nigjax._core.inputs import Rule, complaint
from nigjax._kernels.devices import CPU_CHUNK
from nigjax._models.base import Model
from nigjax._models.bass import driver_note
from nigjax._models.marginal import PARAMETER_RULES
from nigjax._models.market import AnyMarket, Market
from nigjax._models.nig import NIG
from nigjax._reading.books.assets import Asset, linear_terms
from nigjax._reading.books.cells import Cells, Notes
from nigjax._reading.books.columns import Heading
from nigjax._reading.books.expiries import TIME_COLUMNS
from nigjax._reading.books.fields import FieldReader, Fields
from nigjax._reading.books.layout import MARKET_INPUTS, MODEL_INPUTS, Layout, columns_of
from nigjax._reading.books.path_terms import TermReader
from nigjax._reading.books.schedules import DatesReader, RowDates
from nigjax._reading.books.words import PAYOFFS
from nigjax._tables.base import Block, distinct_rows

_KINDS: list[Any] = [*PAYOFFS.values(), Linear]
LINEAR = len(PAYOFFS)
# The columns that can serve for an input.
_SOURCES = {
    "maturity": TIME_COLUMNS,
    "is_call": ("is_call", "type"),
    "strike": ("strike", "moneyness"),
    "lower": ("lower", "strike"),
}
_USUAL_MONEYNESS = (0.02, 20.0)


class Group(NamedTuple):
    """The good rows of one payoff. For a path contract, they also have one fit and set of dates."""

    rows: np.ndarray
    contract: Any
    owner: np.ndarray  # the number of each row's fit
    inputs: dict[str, np.ndarray]  # those of the model and the market that each row has


class Rows(NamedTuple):
    cells: Cells
    fields: Fields
    kinds: np.ndarray  # each row's index in `PAYOFFS`, or `LINEAR`
    groups: list[Group]


class RowReader:
    """Reads the blocks of one book, one after another."""

    def __init__(self, layout: Layout, dtype: Any = np.float64) -> None:
        self.source, self.given, self.notes = layout.source, layout.given, Notes()
        self.fields = FieldReader(layout.given, layout.source.delimiter)
        if self.source.remark:
            self.notes.warn("table", self.source.remark)
        self.columns: dict[str, Heading] = {}
        self.driver: str | None = None  # a sentence on it, once a row needs one
        self.set_aside = 0
        self._layout, self._dtype = layout, dtype
        self._dates = functools.cache(lambda x: DatesReader(self.fit_of(x), self.given.day_first))

    def fit_of(self, owner: int) -> Any:
        return self.given.fits[owner] if self.given.fits else None

    def _model_of(self, owner: int) -> Model | None:
        return self.given.fits[owner].model if self.given.fits else self.given.model

    def _components(self) -> np.ndarray:
        """Their number in each fit. Fits that agree in it can be priced as one vector."""
        if not (fits := self.given.fits):
            return np.ones(1, int)
        return fits.each(lambda fit: np.shape(getattr(fit.model, "weight", [1]))[-1], 0)

    def read(self, block: Block) -> Rows:
        self.columns = self.columns or columns_of(self._layout, block)
        cells = Cells(block, self.source, self.columns, self.notes)
        fields, groups = self.fields.read(cells), []
        kinds = np.where(fields.assets == Asset.OPTION, fields.style.kind, LINEAR)
        for index in np.flatnonzero(np.bincount(kinds[cells.is_good])):
            rows, kind = np.flatnonzero((kinds == index) & cells.is_good), _KINDS[index]
            is_apart = issubclass(kind, PathContract) or getattr(kind, "_model_rules", False)
            pools = fields.owner[rows] if is_apart else self._components()[fields.owner[rows]]
            parts = [rows[places] for _, places in rows_by(pools)]
            with np.errstate(all="ignore"):
                groups += [x for part in parts for x in self._groups(kind, part, cells, fields)]
        _notice_far_strike(cells, fields, kinds)
        self.set_aside += int(cells.is_aside.sum())
        return Rows(cells, fields, kinds, [group for group in groups if group.rows.size])

    def _groups(self, kind: Any, rows: np.ndarray, cells: Cells, fields: Fields) -> list[Group]:
        inputs = {name: x[rows].astype(self._dtype) for name, x in fields.inputs.items()}
        inputs["owner"] = fields.owner[rows]
        if issubclass(kind, PathContract):
            return self._path_groups(kind, inputs, rows, cells, fields)
        if kind is Linear:
            inputs |= linear_terms(inputs["strike"], rows, cells, fields.assets[rows])
        return [self._group(kind, inputs, rows, cells)]

    def _group(
        self, kind: type[Contract], inputs: dict, rows: np.ndarray, cells: Cells, **whole: Any
    ) -> Group:
        """`whole` has the fields that are one for all the rows."""
        inputs = {name: x for name, x in inputs.items() if name not in whole}
        self._screen(kind, inputs, rows, cells, whole)
        is_good = cells.is_good[rows]
        inputs = {name: x[is_good] for name, x in inputs.items()}
        names = (name for name in kind._names if name not in whole)
        terms = whole | {n: inputs[n] != 0 if n in kind._flags else inputs[n] for n in names}
        own = {name: inputs[name] for name in (*MODEL_INPUTS, *MARKET_INPUTS) if name in inputs}
        return Group(rows[is_good], kind._unchecked(**terms), inputs["owner"], own)

    def _path_groups(
        self, kind: type[PathContract], inputs: dict, rows: np.ndarray, cells: Cells, fields: Fields
    ) -> list[Group]:
        """One for each set of dates, and of the fields that are left out."""
        self._check_model(kind, cells.only(rows), owner := int(inputs["owner"][0]))
        if kind is American:
            return [self._group(kind, inputs, rows, cells)]
        maturity, decimal = fields.inputs["maturity"][rows], self.fields.path_decimal(cells)
        dates, index = self._dates(owner).read(cells, rows, maturity, kind, decimal)
        terms = TermReader(cells, fields, rows, decimal, RowDates.of(dates, index)).read(kind)
        inputs |= {name: x.astype(self._dtype) for name, x in terms.items()}
        coming = pd.factorize(pd.Series([one.coming for one in dates], dtype=object))[0][index]
        absent = {name: np.isnan(inputs[name]) for name in kind._optional}
        watching = inputs.pop("knock_in_dates", np.zeros(rows.size))
        firsts, sets = distinct_rows(
            [coming, watching, cells.is_good[rows], *absent.values()], rows.size
        )
        groups = []
        for first in firsts[cells.is_good[rows[firsts]]]:
            whole: dict[str, Any] = {name: None for name, x in absent.items() if x[first]}
            whole["dates"] = as_dates(dates[index[first]].coming)
            own = np.flatnonzero(sets == sets[first])
            if kind is Autocallable:
                whole = {
                    "dates": dates[index[first]].coming,
                    "knock_in_dates": KNOCK_IN_DATES[int(watching[first])],
                }
                _or_failed(kind._unchecked(**whole)._check_dates, cells.only(rows[own]))
            some = {name: x[own] for name, x in inputs.items()}
            groups.append(self._group(kind, some, rows[own], cells, **whole))
        return groups

    def _check_model(self, kind: type[Contract], cells: Cells, owner: int) -> None:
        model, fit = self._model_of(owner), self.fit_of(owner)
        if model is None or (kind is American and fit and fit._takes_premiums):
            return
        _or_failed(model._has_paths, cells)
        if self.given.fits and self.given.fits.are_several and fit.structure == "mixture":
            self.driver = "Path contracts on a mixture follow a Bass process, with its own driver."
        self.driver = self.driver or driver_note(model)
        if fit and fit._dividends.cash.size and not fit._has_steps:
            cells.warn(
                "cash dividends",
                "along a path, the fit's cash dividends are a yield between its expiries. "
                "Calibrate the chain again, to have them on their dates",
            )

    def _screen(
        self, kind: type[Contract], inputs: dict, rows: np.ndarray, cells: Cells, whole: dict
    ) -> None:
        """Give each row the first rule that it breaks."""
        for name in set(kind._names) - whole.keys():
            inputs.setdefault(name, np.full(rows.size, np.nan))

        def apply(rules: Iterable[Rule], fields: dict) -> None:
            for rule in rules:
                values = [fields[name] for name in rule.fields]
                is_wrong = np.zeros(len(cells), bool)
                is_wrong[rows[~np.broadcast_to(rule.holds(*values), rows.shape)]] = True

                def reason(row: int, rule: Rule = rule, values: list = values) -> str:
                    place = np.searchsorted(rows, row)
                    return _complaint(rule, [x[place].item() for x in values], cells, row)

                cells.fail(is_wrong, reason)

        rules = (*kind._rules, *PARAMETER_RULES, *Market._rules)
        apply([rule for rule in rules if rule.fields[0] in inputs], inputs)
        if getattr(kind, "_may_be_over", False) and are_over(whole["dates"]):
            apply([SOME_FIXINGS], inputs)
        if getattr(kind, "_model_rules", ()):
            maturity = np.where(cells.is_good[rows], inputs["maturity"], 1)
            for parameters in _components_at(self._model_of(inputs["owner"][0]), maturity):
                apply(kind._model_rules, parameters | inputs)

    def laws_of(self, group: Group) -> tuple[Model, AnyMarket]:
        """The model and the market of a group whose rows are all on one fit, or on none."""
        own, fit = group.inputs, self.fit_of(group.owner[0])
        model, market = (fit.model, fit.market) if fit else (self.given.model, self.given.market)
        model = model or NIG._unchecked(mu=0.0, **{name: own[name] for name in MODEL_INPUTS})
        if market is None:
            market = Market._unchecked(**{name: own[name] for name in MARKET_INPUTS})
        elif "spot" in own:
            market = market._with(spot=own["spot"], stated_spot_ratio=None)
        if self._dtype == np.float32:
            model, market = (
                jax.tree.map(lambda x: np.asarray(x, np.float32) if np.ndim(x) else x, value)
                for value in (model, market)
            )
        return model, market

    @property
    def lacking(self) -> str:
        """A sentence on the underlyings that have no fit, if there are any."""
        return self.given.fits.lack_of(self.fields.underlyings.lacking) if self.given.fits else ""

    def warn_of_fits(self) -> None:
        """Once the last block is read."""
        for kind, doubt in self.given.fits.doubts() if self.given.fits else ():
            self.notes.warn(kind, doubt)


def _components_at(model: Model | None, maturity: np.ndarray) -> list[dict[str, np.ndarray]]:
    if model is None:
        return [{}]
    # One length for every block, so that a surface compiles its interpolation once.
    padded = np.pad(maturity, (0, -maturity.size % CPU_CHUNK))
    return [
        {n: np.broadcast_to(x, padded.shape)[: maturity.size] for n, x in c._asdict().items()}
        for c in model._law_at(padded).components
    ]


def _or_failed(check: Callable[[], Any], cells: Cells) -> None:
    try:
        check()
    except ValueError as error:
        cells.fail(cells.is_good, str(error))


def _complaint(rule: Rule, values: list, cells: Cells, row: int) -> str:
    name = rule.fields[0]
    if not np.isnan(values[0]):
        return complaint(rule, values)
    texts = ((column, cells.text(column, row)) for column in _SOURCES.get(name, [name]))
    column, cell = next(((column, text) for column, text in texts if text), (name, ""))
    if name == "is_call":
        return f"type = {cell!r}: type must be call or put"
    expected = {"inside": "true or false", "maturity": "a number, a date or a tenor like 3M"}
    if not cell:
        return f"{name} is missing"
    return f"{column} = {cell!r}: {column} must be {expected.get(name, 'a number')}"


def _notice_far_strike(cells: Cells, fields: Fields, kinds: np.ndarray) -> None:
    strike, (low, high) = fields.inputs["strike"], _USUAL_MONEYNESS
    is_far = (strike > 0) & (strike < low * fields.spot) | (strike > high * fields.spot)
    is_on_the_price = np.array(
        [
            not ({"power", "trigger"} & {*k._names} or getattr(k, "_has_notional", False))
            for k in _KINDS
        ]
    )[kinds]
    if (row := cells.first(is_far & is_on_the_price)) is not None:
        cells.warn(
            "far strike",
            f"{cells.place(row)} has a strike of {strike[row]:g}, far from the spot of "
            f"{fields.spot[row]:g}. Check its underlying and its unit; for a share of the spot, "
            "head the column 'strike (%)'",
        )
