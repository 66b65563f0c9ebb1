"""Dividends that the quotes imply: found on request, and otherwise warned of."""

import datetime as dt
from typing import Any

import numpy as np

from nigjax._listings.clock import YEAR, Clock
from nigjax._quotes.carry import forwards
from nigjax._quotes.carry.parity import PairsByExpiry
from nigjax._quotes.ledger import Ledger
from nigjax._quotes.table import Table, expiries_of
from nigjax._reading.chains import maturities
from nigjax._tables.dates import Stamp

_SESSION = 6.5 / 24  # in days, from the open to the close
_ASK = 'Pass --dividends implied (dividends="implied" in Python), or give them'


def _ex_years(now: Stamp | None, clock: Clock, horizon: float) -> np.ndarray:
    """List the years to each session's open. Without a date, every day has one."""
    days = range(1, int(365 * horizon) + 2)
    if now is None:
        return (np.array(days) - _SESSION) / 365
    dates = (now.date + dt.timedelta(x) for x in days)
    return np.array([maturities.years_until(x, now, clock) for x in dates if clock.session(x)])


def _evidence(expiries: Table, pairs: PairsByExpiry, now: Stamp | None, clock: Clock) -> Any:
    from nigjax._quotes.carry import implied  # European chains need none of it

    horizon = min(expiries.maturity[-1], implied.HORIZON)
    return implied.Evidence.of(expiries, pairs, _ex_years(now, clock, horizon))


def implied_dividends(
    quotes: Table,
    pairs: PairsByExpiry,
    carry: forwards.Carry,
    now: Stamp | None,
    clock: Clock,
    ledger: Ledger,
) -> Any:
    """Return the `Implied` dividends, or None, and say what was found."""
    evidence = _evidence(forwards.first_guesses(quotes, pairs, carry, ledger), pairs, now, clock)
    if evidence is None:
        ledger.note(
            "no dividends can be implied, so none are taken: that needs the prices of calls and "
            "puts at the same strikes, which expire after the next open. Give them with --dividends"
        )
        return None
    if (found := evidence.implied()) is None:
        ledger.state("the quotes show no cash dividend, so the whole yield counts as the borrow")
        return None

    def day(years: float) -> str:
        return str((clock.start(now) + years * YEAR).date()) if now else f"day {365 * years:.0f}"

    (years, cash), (error, earliest, latest) = ([x[0] for x in own] for own in found[:2])
    count, doubt = found.dividends.cash.size, f" ({day(earliest)} to {day(latest)})"
    ledger.state(
        f"the quotes imply {count} cash dividend{'s' * (count > 1)}. The next is {cash:.3g} ± "
        f"{error:.2g}, on {day(years)}{doubt * bool(earliest < latest)}. At "
        f"{365 * found.maturity:.0f} days, they fix the rate to ± {found.rate_error:.2%} and the "
        f"borrow to ± {found.borrow_error:.2%}"
    )
    return found


def warn_of_dividends(
    quotes: Table,
    pairs: PairsByExpiry,
    stated: Table,
    now: Stamp | None,
    clock: Clock,
    ledger: Ledger,
) -> None:
    """Warn if American quotes plainly show cash dividends.

    quotes: with the forwards and the discount factors that they give without any.
    stated: their `first_guesses`.
    """
    own = quotes[expiries_of(quotes.maturity)[0]]
    forward = np.where(np.isnan(stated.forward), np.nan, own.forward)
    expiries = stated.assign(forward=forward, rate=-np.log(own.discount) / own.maturity)
    if (evidence := _evidence(expiries, pairs, now, clock)) and evidence.shows_dividends():
        ledger.note(
            "the quotes show cash dividends, and none are given. The rates, the forwards and the "
            f"prices of calls in the money will be off. {_ASK}"
        )
