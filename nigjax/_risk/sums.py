"""The sums of a book's results by fit and by day, its largest rows, and its first failures."""

import copy
import datetime as dt
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from nigjax._books.stream import Results
from nigjax._reading.books.assets import Asset
from nigjax._reading.books.fits import Fits
from nigjax._reading.books.rows import Rows
from nigjax._reading.books.words import PAYOFFS

MOST_LISTED = 100  # of the largest positions, and of the failed rows
SHARES = "shares"  # in place of an expiry
_LAST_DAY = 50_000


class Sums:
    def __init__(self, fits: Fits, names: Sequence[str], ranked_by: str) -> None:
        """`names` are the results that are added up."""
        self._fits, self.names, self._ranked_by = fits, list(names), ranked_by
        self._keys, self._sums = np.zeros(0, int), np.zeros((1 + len(names), 0))
        self._count = 0
        self._largest: list[pd.DataFrame] = []
        self.multipliers: dict[int, set[float]] = {}  # of each fit's options: the extremes
        self.has_futures = False
        self.failures: list[tuple[int, str]] = []

    def copy(self) -> "Sums":
        other = copy.copy(self)
        other.multipliers, other.failures = dict(self.multipliers), list(self.failures)
        return other

    def add(self, rows: Rows, results: Results, shown: Sequence[str] = ()) -> None:
        """`shown` are further results for the list of the largest rows."""
        cells, fields = rows.cells, rows.fields
        good, days = np.flatnonzero(cells.is_good), fields.times.days
        days = np.where(np.isnan(days), np.round(365 * fields.inputs["maturity"]), days)
        days = np.where(fields.assets == Asset.SHARES, -1, np.minimum(days, _LAST_DAY - 2))
        own = _LAST_DAY * fields.owner[good] + days[good].astype(int) + 1
        index, self._keys = pd.factorize(np.concatenate([self._keys, own]))
        added = [np.ones(good.size), *(results[name][good] for name in self.names)]
        pairs = zip(self._sums, added, strict=True)
        self._sums = np.array([np.bincount(index, np.concatenate(x)) for x in pairs], float)

        options = good[fields.assets[good] == Asset.OPTION]
        extremes = pd.Series(fields.inputs["multiplier"][options]).groupby(fields.owner[options])
        for owner, *both in extremes.agg(["min", "max"]).itertuples():
            both += self.multipliers.get(owner, ())
            self.multipliers[owner] = {min(both), max(both)}
        self.has_futures |= bool((fields.assets[good] == Asset.FUTURE).any())

        top = good[pd.Series(np.abs(results[self._ranked_by][good])).nlargest(MOST_LISTED).index]
        described = self._described(rows, top) | {"days": days[top].astype(int)}
        frame = pd.DataFrame(described | {x: results[x][top] for x in (*self.names, *shown)})
        every = pd.concat([*self._largest, frame], ignore_index=True)
        self._largest = [every.loc[every[self._ranked_by].abs().nlargest(MOST_LISTED).index]]
        bad = np.flatnonzero(cells.has_failed)[: MOST_LISTED - len(self.failures)]
        self.failures += [(self._count + row + 1, cells.errors[row]) for row in bad.tolist()]
        self._count += len(cells)

    def _described(self, rows: Rows, top: np.ndarray) -> dict[str, np.ndarray]:
        fields, assets = rows.fields, np.array([one.name.lower() for one in Asset])
        payoffs = np.array(list(PAYOFFS))[fields.style.kind[top]]
        terms = {name: fields.inputs[name][top] for name in ("strike", "is_call", "quantity")}
        is_option = fields.assets[top] == Asset.OPTION
        return terms | {
            "row": self._count + top + 1,
            "owner": fields.owner[top],
            "payoff": np.where(is_option, payoffs, assets[fields.assets[top]]),
            "strike": np.where(is_option | (terms["strike"] > 0), terms["strike"], np.nan),
        }

    def _dated(self, frame: pd.DataFrame) -> pd.DataFrame:
        def expiry(owner: int, days: int) -> str | None:
            if days < 0 or not (start := self._fits[owner].quote_date):
                return SHARES if days < 0 else None
            return str(dt.date.fromisoformat(start) + dt.timedelta(days))

        dates = list(map(expiry, frame.owner.tolist(), frame.days.tolist()))
        frame.insert(0, "expiry", pd.Series(dates, frame.index, dtype=object))
        return frame

    def _by_day(self) -> pd.DataFrame:
        (owner, days), (counts, *sums) = np.divmod(self._keys, _LAST_DAY), self._sums
        columns = {"owner": owner, "days": days - 1, "positions": counts.astype(int)}
        return pd.DataFrame(columns | dict(zip(self.names, sums, strict=True)))

    @property
    def owners(self) -> np.ndarray:
        """The indices of the underlyings that have positions, in the order of their names."""
        found = np.unique(self._keys // _LAST_DAY).tolist()
        return np.array(sorted(found, key=self._fits.names.__getitem__), int)

    def by_underlying(self, currencies: Mapping[int, str]) -> pd.DataFrame:
        """Return the sums for each underlying, in the order of `owners`."""
        owners = self.owners.tolist()
        sums = self._by_day().drop(columns="days").groupby("owner").sum().loc[owners]
        facts = {
            "underlying": [self._fits.names[x] or None for x in owners],
            "currency": [currencies[x] or None for x in owners],
        }
        return pd.DataFrame(facts, dtype=object).join(sums.reset_index(drop=True))

    def by_expiry(self, currencies: Mapping[int, str]) -> pd.DataFrame:
        """Return the sums for each expiry, and for each currency where there are several."""
        frame = self._dated(self._by_day())
        frame.insert(0, "currency", frame.pop("owner").map(currencies))
        keys = [
            frame.currency,
            frame.days >= 0,
            frame.expiry.fillna(""),
            frame.days * frame.expiry.isna(),
        ]
        ways = dict.fromkeys(frame, "sum") | dict.fromkeys(["currency", "expiry", "days"], "first")
        frame = frame.groupby([x.to_numpy() for x in keys]).agg(ways).reset_index(drop=True)
        frame["days"], frame["expiry"] = frame.days.clip(lower=0), frame.expiry.astype(object)
        return frame if frame.currency.nunique() > 1 else frame.drop(columns="currency")

    def largest(self) -> pd.DataFrame:
        frame = self._dated(self._largest[0].copy())
        names = [self._fits.names[owner] for owner in frame.pop("owner").tolist()]
        return frame.assign(underlying=names) if self._fits.are_several else frame


def in_all(by_underlying: pd.DataFrame, names: Sequence[str], failed: int) -> pd.Series:
    """The sums, which are NaN where they would add two currencies, and the counts."""
    sums = by_underlying[list(names)].sum().astype(float)
    if by_underlying.currency.fillna("").nunique() > 1:
        sums[:] = np.nan
    counts = {"positions": by_underlying.positions.sum(), "failed": failed}
    return pd.Series(sums.to_dict() | counts, dtype=float)
