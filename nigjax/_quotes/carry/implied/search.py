"""The search for the schedule of dividends that the quotes bear out best.

A cost is minus the log of a likelihood. The forwards propose schedules, which is cheap. But a
dividend that is left out also spoils the forwards, so each is judged by a fit of its own.
"""

from functools import partial
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from nigjax._quotes.carry.implied.guesses import DateCosts, Fitter, Guess
from nigjax._quotes.carry.implied.priors import negative_borrow_cost
from nigjax._quotes.carry.implied.schedules import DATED, PERIODS, SLACK, ExDates, Schedule
from nigjax._quotes.carry.straddles import Trial

_CONVINCING = 6.0  # what dividends must gain over none
_HOPELESS = 10.0  # a schedule that is so far behind the best is given up
_DECISIVE = 40.0  # a gain after which a round's other proposals are dropped
_HINT = 7.0  # by which the forwards may be against one more dividend, for it to be tried
_WORTHWHILE = 1.0  # what other dates must promise, for a new fit
_MOST_TRIED, _MOST_ROUNDS, _MOST_MOVES = 3, 4, 12
_ROUGHLY, _CLOSELY = 0.12, 0.015  # the tolerances of a fit
_LOW_RATE = 0.02
_LEAST_SIZE, _USUAL_SIZE = 5e-4, 3e-3  # of a dividend, as shares of the spot
_LEAST_SHARE = 0.03  # of the borrow


class _Proposal(NamedTuple):
    origin: Guess
    schedule: Schedule
    cash: np.ndarray


def _scored(guess: Guess, dates: ExDates, schedule: Schedule) -> tuple[float, Schedule]:
    return guess.regression.by_forwards(schedule)[0] + schedule.cost(dates.horizon), schedule


def _by_the_forwards(guess: Guess, dates: ExDates) -> list[_Proposal]:
    """List the schedules that the forwards favour: the best of each period, and with no rhythm."""
    scored = partial(_scored, guess, dates)

    def improved(best: tuple[float, Schedule]) -> tuple[float, Schedule]:
        for _ in range(_MOST_MOVES):
            other = min(map(scored, dates.neighbours(best[1])), default=best)
            if not other[0] < best[0] - 1e-6:
                break
            best = other
        return best

    starts = sorted(min(map(scored, x)) for x in map(dates.rhythms, PERIODS) if x)
    found = sorted([*map(improved, [scored(Schedule()), *starts[:1]]), *starts[1:]])
    chosen = [x for cost, x in found if x.years.size and cost < found[0][0] + _HOPELESS]
    return [_Proposal(guess, x, guess.regression.by_forwards(x)[1]) for x in chosen[:_MOST_TRIED]]


def _by_one_dividend(guess: Guess, fitter: Fitter) -> list[_Proposal]:
    """List schedules with one dividend more or less, where the forwards are a poor guide.

    Premiums may hide one a period before the first, or where the forwards or the stated spot only
    hint at it. And one before the first expiry may be no more than a spot that is off.
    """
    schedule, cash, dates, found = guess.schedule, guess.estimate.cash, fitter.dates, []
    spot, soon = guess.trial.underlying.spot, min(SLACK, dates.maturity[0] / 2)
    if schedule.regular and (years := schedule.regular[0] - schedule.period) > -3 * SLACK:
        first = float(dates.nearest(max(years, soon)))
        if first not in schedule.years:
            sooner = schedule._replace(regular=(first, *schedule.regular))
            sooner = dates.in_rhythm(sooner) if years < soon else sooner
            found.append(_Proposal(guess, sooner, np.append(cash[0], cash)))
    if len(schedule.regular) > 1 and schedule.regular[0] <= dates.maturity[0]:
        found.append(_Proposal(guess, schedule._replace(regular=schedule.regular[1:]), cash[1:]))
    more = [x for x in dates.neighbours(schedule) if len(x.special) > len(schedule.special)]
    cost, best = min((_scored(guess, dates, x) for x in more), default=(np.inf, schedule))
    hinted = [best] if cost < _scored(guess, dates, schedule)[0] + _HINT else []
    if fitter.priors.spot > (1 + _LEAST_SIZE) * spot and dates.maturity[0] > SLACK and not found:
        hinted += [x for x in more[:1] if dates.intervals(x).count(0) == 1]
    known = dict(zip(schedule.years, cash, strict=True))
    for other in hinted:
        amounts = np.array([known.get(x, _USUAL_SIZE * spot) for x in other.years])
        found.append(_Proposal(guess, other, amounts))
    return found


def _with_first_date(fitter: Fitter, guess: Guess, tried: set[tuple[int, ...]]) -> Guess:
    """Move the first dividend and fit again, until it stays."""
    dates = fitter.dates
    for _ in range(_MOST_ROUNDS):
        last, scan = guess, fitter.date_costs(guess, guess.schedule, 0)
        schedules = [scan.likeliest] if scan.gain > _WORTHWHILE else []
        # Expiries on the ex-dates hide them best, and then all the dividends seem to come late.
        sooner = dates.in_rhythm(scan.schedules[0])
        is_across = dates.intervals(sooner)[0] < dates.intervals(last.schedule)[0]
        is_likely = scan.whole[0] < scan.whole.min() + _CONVINCING
        if is_across and is_likely and dates.intervals(sooner) not in tried:
            schedules = [x for x in schedules if x != scan.schedules[0]] + [sooner]
        for schedule in schedules:
            tried.add(dates.intervals(schedule))
            found = fitter.fitted(last, schedule, last.estimate.cash, _ROUGHLY)
            guess = found if found.cost < guess.cost + _WORTHWHILE * (guess is last) else guess
        if guess is last:
            break
    return guess


def is_material(guess: Guess) -> bool:
    """Say whether the dividends are larger than the lattice's errors could make them."""
    shares, borrow = guess.estimate.cash / guess.estimate.spot, guess.estimate.borrow[-1]
    lost = borrow * guess.schedule.years.max(initial=0)
    return bool(shares.max(initial=0) > _LEAST_SIZE and shares.sum() > _LEAST_SHARE * lost)


def is_plausible(guess: Guess) -> bool:
    """Say whether the borrow is not far under 0, as it is where the dividends are too large."""
    return negative_borrow_cost(guess.estimate.borrow) < _WORTHWHILE


def rough_guess(fitter: Fitter, start: Trial, is_hasty: bool = False) -> Guess:
    """Find the best schedule. It has no dividends unless those are convincingly better.

    is_hasty: take the first that convinces, and give up soon if nothing hints at dividends.
    """
    best = none = fitter.fitted(start, Schedule(), np.zeros(0), _ROUGHLY)
    dates, tried = fitter.dates, set()
    fresh: list[Guess] = []  # better than none, and not yet built on

    def convinces(guess: Guess) -> bool:
        return guess.cost < none.cost - _CONVINCING and is_material(guess)

    proposals = _by_the_forwards(none, dates)
    # Dividends that are left out pass for a low rate, and the forwards then show none.
    if none.estimate.rate[-1] < _LOW_RATE and (other := fitter.at_a_usual_rate(none.trial)):
        proposals = _by_the_forwards(other, dates) + proposals
    for _ in range(_MOST_ROUNDS):
        last = best
        for origin, schedule, cash in proposals:
            if (intervals := dates.intervals(schedule)) in tried:
                continue
            tried.add(intervals)
            guess = fitter.fitted(origin, schedule, cash, _ROUGHLY)
            is_twin = best is not none and dates.intervals(best.schedule)[0] == intervals[0]
            slack = 0 if is_twin or is_hasty else _HOPELESS
            if guess.cost < best.cost + slack and not (is_hasty and convinces(guess)):
                guess = _with_first_date(fitter, guess, tried)
            best = guess if guess.cost < best.cost else best
            fresh += [guess] if guess.cost < none.cost else []
            if is_hasty and (convinces(best) or (best is none and origin is none)):
                return best if convinces(best) else none
            if best.cost < last.cost - _DECISIVE:  # the other proposals came from a worse guess
                break
        # While none is good, a guess that is second best may still be a part of the truth.
        is_settled = convinces(best) and is_plausible(best)
        origin = min(fresh, key=attrgetter("cost"), default=none)
        if origin is none or (origin is not best and (is_hasty or is_settled)):
            break
        fresh = [x for x in fresh if x is not origin]
        proposals = _by_one_dividend(origin, fitter) + _by_the_forwards(origin, dates)
    return best if convinces(best) else none


def finished(fitter: Fitter, guess: Guess) -> tuple[Guess, dict[int, DateCosts]]:
    """Date the dividends and fit closely. Also return the costs of their other dates, by index."""
    if not guess.cash.size:
        return guess, {}
    fitter.correct_at(guess.trial)
    count, scans = len(guess.schedule.regular), {}
    due = dated = [x for x in range(guess.schedule.years.size) if not DATED <= x < count]
    for _ in range(_MOST_ROUNDS):
        schedule, last = guess.schedule, guess
        for index in due:
            scans[index] = fitter.date_costs(guess, schedule, index)
            schedule = scans[index].likeliest
        guess = fitter.fitted(last, schedule, last.estimate.cash, _CLOSELY)
        if not np.isfinite(guess.cost):
            return last, {}
        # Nearer quotes weigh more, and may then ask for other dates.
        is_nearer = guess.cost < last.cost - _HINT - sum(scans[x].gain for x in due)
        if not (due := [x for x in dated if is_nearer or scans[x].gain > _WORTHWHILE]):
            break
    return guess, scans
