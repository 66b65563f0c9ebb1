"""The straddles' misses as a linear function of the rates, the borrow, the spot and the dividends.

All these have Gaussian priors, so each schedule of dividends has a likelihood in closed form. The
work is on Gram matrices, of the unknowns in the order of `_Columns` and then of the misses.
"""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import block_diag

from nigjax._quotes.carry.implied.priors import Priors
from nigjax._quotes.carry.implied.schedules import Schedule
from nigjax._quotes.carry.implied.weights import weights_for
from nigjax._quotes.carry.straddles import Slopes, Straddles, Trial

# Real calls are exercised at the close before an ex-date, and the lattice's at its open.
_LEAD, _LEAD_ERROR = 1.0, 1.0  # in days
# The premium is Black and Scholes's. Where the smile is skewed, it tells the cash only roughly.
_LEAST_ERROR = 0.01  # as a share, where the smile is flat


class _Columns(NamedTuple):
    """Gives each unknown's columns in a Gram matrix. Expiries share only the spot's."""

    prepaid: slice
    spot: int
    cash: slice  # a share more of the first dividend, and of the others, as the premiums see them
    rate: slice
    lead: slice

    @classmethod
    def of(cls, count: int) -> "_Columns":
        ends = 1 + count * np.array([1, 3, 4, 5])
        return cls(slice(0, count), count, *map(slice, ends[:-1], ends[1:]))

    @property
    def by_expiry(self) -> np.ndarray:
        """List the six columns on which each expiry's options depend, as (6, expiries)."""
        every = np.r_[self.prepaid, [self.spot] * self.spot, self.cash, self.rate, self.lead]
        return every.reshape(6, -1)


class Estimate(NamedTuple):
    """Holds one step's fitted values. `cash` is by dividend, and the other arrays by expiry."""

    cost: float
    setting: int
    spot: float
    rate: np.ndarray
    prepaid: np.ndarray
    borrow: np.ndarray
    cash: np.ndarray
    miss: np.ndarray  # what is left of each option's


class Errors(NamedTuple):
    rate: np.ndarray
    borrow: np.ndarray
    cash: np.ndarray


class _Integrated(NamedTuple):
    gram: np.ndarray  # that is left
    cost: np.ndarray  # that the unknowns add
    means: np.ndarray  # of the unknowns, for the last column

    @property
    def whole_cost(self) -> np.ndarray:
        return self.cost + self.gram[..., -1, -1] / 2


def _integrated(gram: np.ndarray, loadings: np.ndarray) -> _Integrated:
    """Integrate over standard normal unknowns that load on the first columns. Axes broadcast."""
    count = loadings.shape[-2]
    shared = loadings.mT @ gram[..., :count, :]
    own = shared[..., :count] @ loadings + np.eye(loadings.shape[-1])
    means = np.linalg.solve(own, shared)
    return _Integrated(gram - shared.mT @ means, np.linalg.slogdet(own)[1] / 2, means[..., -1])


def _skew(straddles: Straddles, at: Trial) -> float:
    """Find by what share the volatility changes over one deviation, at the median expiry."""
    x = straddles.log_moneyness(at.carries) / np.median(at.deviation, axis=1, keepdims=True)
    x = x - x.mean(axis=1, keepdims=True)
    slopes = (x * np.log(at.deviation)).sum(axis=1) / ((x * x).sum(axis=1) + 1e-9)
    return float(abs(np.median(slopes)))


class Regression:
    """The misses around one trial.

    miss: the quotes less their values at the trial.
    left: what a fit is expected to leave of them, which sets the weights.
    """

    def __init__(
        self,
        straddles: Straddles,
        priors: Priors,
        at: Trial,
        slopes: Slopes,
        miss: np.ndarray,
        left: np.ndarray,
    ) -> None:
        self.at, self.slopes, self.miss = at, slopes, miss
        self._priors, self._years = priors, straddles.maturity
        self._spot, paid, count = (
            float(at.underlying.spot),
            at.underlying.dividends,
            self._years.size,
        )
        self._columns = _Columns.of(count)
        self._weight, self._constant = weights_for(straddles, slopes.across(left), self._spot)
        self._place = self._columns.by_expiry
        by_share = slopes.by_log_spot, slopes.by_log_first_cash, slopes.by_log_later_cash
        self._by_unknown = np.stack(
            [slopes.by_prepaid, *by_share, slopes.by_rate, slopes.by_lead], 1
        )

        # Without borrow and noise, the prepaid forward is the spot less the dividends.
        escrow = self._incidence(paid.years) @ paid.cash / self._spot
        self._share_left = np.maximum(1 - escrow, 0.05)
        gap = np.nan_to_num(np.log(priors.spot / self._spot))
        prepaid = np.log(self._spot * self._share_left) + escrow / self._share_left + gap
        rate, lead = priors.mean_rate - at.carries.rate, np.full(count, _LEAD)
        self._prior_mean = np.r_[prepaid - at.carries.prepaid, gap, np.zeros(2 * count), rate, lead]

        # The model's errors are mostly shared by the expiries.
        errors = np.column_stack([np.ones(count), np.eye(count) / 3])
        cash = max(_skew(straddles, at), _LEAST_ERROR) * block_diag(errors, errors)
        self._others = block_diag(np.zeros((count + 1, 0)), cash, priors.rate, _LEAD_ERROR * errors)

    def _incidence(self, ex_years: np.ndarray) -> np.ndarray:
        """Return today's value of 1 at each ex-date, to each expiry that comes after it."""
        rate = np.interp(ex_years, self._years, self.at.carries.rate)
        return (ex_years <= self._years[:, None]) * np.exp(-rate * ex_years)

    def drops(self, schedule: Schedule) -> np.ndarray:
        """Return how each log prepaid forward moves with each amount, as a share of the spot."""
        return -self._incidence(schedule.years) / self._share_left[:, None]

    def _change(self, unknowns: np.ndarray) -> np.ndarray:
        return (self._by_unknown * unknowns[self._place][..., None]).sum(axis=1)

    def _gram(self, misses: np.ndarray) -> np.ndarray:
        x = self.slopes.across(self._by_unknown)
        y = self.slopes.across((misses - self._change(self._prior_mean)).swapaxes(0, 1))
        size, place, weighted = self._prior_mean.size, self._place, self._weight * x
        own, shared = np.zeros((size, size)), np.zeros((size, len(y)))
        np.add.at(own, (place[:, None], place), np.einsum("aep,bep->abe", weighted, x))
        np.add.at(shared, place, np.einsum("aep,mep->aem", weighted, y))
        y = y.reshape(len(y), -1)
        return np.block([[own, shared], [shared.T, (y * self._weight.ravel()) @ y.T]])

    def _for_dividends(self, gram: np.ndarray, settings: slice) -> tuple[np.ndarray, np.ndarray]:
        """Integrate over all but the dividends. Return Gram matrices and costs, by setting."""
        first = _integrated(gram, self._others)
        kept = np.r_[: self._columns.cash.stop, self._prior_mean.size : len(gram)]
        found = _integrated(first.gram[np.ix_(kept, kept)], self._priors.carry[settings])
        return found.gram, found.cost + first.cost + self._constant + self._priors.costs[settings]

    @cached_property
    def _own_gram(self) -> np.ndarray:
        return self._gram(self.miss[None])

    @cached_property
    def _by_setting(self) -> tuple[np.ndarray, np.ndarray]:
        return self._for_dividends(self._own_gram, slice(None))

    def by_forwards(self, schedule: Schedule) -> tuple[float, np.ndarray]:
        """Find a schedule's cost and amounts, with the premiums held as they are at the trial."""
        (grams, costs), drops = self._by_setting, self.drops(schedule)
        own, regular = self._columns.prepaid, len(schedule.regular)
        small = np.empty((len(grams), drops.shape[1] + 1, drops.shape[1] + 1))
        small[:, :-1, :-1] = drops.T @ grams[:, own, own] @ drops
        small[:, -1, :-1] = small[:, :-1, -1] = grams[:, -1, own] @ drops
        small[:, -1, -1] = grams[:, -1, -1]
        equal = small[:, -1, :regular].sum(axis=1) / (small[:, :regular, :regular].sum((1, 2)) + 1)
        loadings = schedule.loadings(max(float(equal.mean()), 1e-5))
        found = _integrated(small, loadings)
        shares = found.means @ loadings.T
        costs = np.where((shares > 0).all(axis=1), costs + found.whole_cost, np.inf)
        return float(costs.min()), shares[costs.argmin()] * self._spot

    def _amounts(self, schedule: Schedule, cash: np.ndarray) -> np.ndarray:
        regular = cash[: len(schedule.regular)]
        return schedule.loadings(regular.mean() / self._spot if regular.size else 0)

    def _paid(self, schedule: Schedule, cash: np.ndarray) -> np.ndarray:
        """Return the amounts' loadings on the first three kinds of column."""
        is_seen = schedule.years <= self._years[:, None]
        is_first = schedule.years == schedule.years.min(initial=np.inf)
        is_seen = np.vstack([is_seen & is_first, is_seen & ~is_first])
        by_amount = is_seen / np.maximum(is_seen @ cash, 1e-300)[:, None] * self._spot
        return np.vstack([self.drops(schedule), 0 * cash, by_amount]) @ self._amounts(
            schedule, cash
        )

    def _from_no_cash(self, gram: np.ndarray, misses: int = 1) -> np.ndarray:
        """Count the misses from no cash at all, which is the amounts' prior mean."""
        gram, cash = gram.copy(), self._columns.cash
        gram[..., -misses:] += gram[..., cash].sum(axis=-1, keepdims=True)
        gram[..., -misses:, :] += gram[..., cash, :].sum(axis=-2, keepdims=True)
        return gram

    def costs(
        self, schedules: list[Schedule], cash: np.ndarray, setting: int, misses: np.ndarray
    ) -> np.ndarray:
        """Find the costs of the trial's dividends at other dates, from the misses there."""
        grams, costs = self._for_dividends(
            self._gram(misses), self._priors.with_any_borrow(setting)
        )
        grams, count = self._from_no_cash(grams, len(misses)), self._columns.cash.stop
        paid = np.array([self._paid(x, cash) for x in schedules])
        small = np.empty((len(grams), len(paid), paid.shape[2] + 1, paid.shape[2] + 1))
        small[..., :-1, :-1] = paid.mT @ grams[:, None, :count, :count] @ paid
        small[..., -1, :-1] = small[..., :-1, -1] = (grams[:, count:, None, :count] @ paid)[:, :, 0]
        small[..., -1, -1] = np.diagonal(grams, 0, 1, 2)[:, count:]
        return (costs[:, None] + _integrated(small, np.eye(paid.shape[2])).whole_cost).min(axis=0)

    def _posterior(self, schedule: Schedule, cash: np.ndarray, setting: int) -> tuple[Any, ...]:
        """Return all the loadings, the unknowns' means and precision, and three more loadings.

        Those are of the rates, the borrow and the amounts.
        """
        parts = self._paid(schedule, cash), self._priors.carry[setting], self._others
        loadings = np.hstack([np.pad(x, [(0, len(self._others) - len(x)), (0, 0)]) for x in parts])
        gram, size = self._from_no_cash(self._own_gram), loadings.shape[1]
        precision = loadings.T @ gram[:-1, :-1] @ loadings + np.eye(size)
        means = np.linalg.solve(precision, loadings.T @ gram[:-1, -1])
        own = block_diag(self._spot * self._amounts(schedule, cash), self._priors.borrow[setting])
        own = np.pad(own, [(0, 0), (0, size - own.shape[1])])
        named = Errors(loadings[self._columns.rate], own[cash.size :], own[: cash.size])
        return loadings, means, precision, named

    def estimate(self, schedule: Schedule, cash: np.ndarray) -> Estimate:
        """Find every unknown, for the trial's own schedule and amounts."""
        (grams, costs), columns = self._by_setting, self._columns
        costs = (
            costs + _integrated(self._from_no_cash(grams), self._paid(schedule, cash)).whole_cost
        )
        loadings, means, _, named = self._posterior(schedule, cash, setting := int(costs.argmin()))
        changes = self._prior_mean + loadings @ means
        changes[columns.cash] -= 1
        return Estimate(
            cost=float(costs[setting]),
            setting=setting,
            spot=self._spot * np.exp(changes[columns.spot]),
            rate=self.at.carries.rate + changes[columns.rate],
            prepaid=self.at.carries.prepaid + changes[columns.prepaid],
            borrow=named.borrow @ means,
            cash=named.cash @ means,
            miss=self.miss - self._change(changes),
        )

    def errors(self, schedule: Schedule, cash: np.ndarray, setting: int) -> Errors:
        """Find the standard errors of an estimate."""
        *_, precision, named = self._posterior(
            schedule, cash, self._priors.with_loose_borrow(setting)
        )
        variances = ((np.linalg.solve(precision, x.T).T * x).sum(axis=1) for x in named)
        return Errors(*(np.sqrt(x.clip(min=0)) for x in variances))
