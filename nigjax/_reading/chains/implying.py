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


def _described(found: Any, now: Stamp | None, clock: Clock) -> str:
    def day(years: float) -> str:
        return str((clock.start(now) + years * YEAR).date()) if now else f"day {365 * years:.0f}"

    if found.dividends is None:
        return "the quotes show no cash dividend"
    (years, cash), (error, earliest, latest) = found.dividends, (x[0] for x in found.errors)
    doubt = f" ({day(earliest)} to {day(latest)})" if earliest < latest else ""
    return (
        f"the quotes imply {cash.size} cash dividend{'s' * (cash.size > 1)}. The next is "
        f"{cash[0]:.3g} ± {error:.2g}, on {day(years[0])}{doubt}"
    )


def implied_dividends(
    quotes: Table,
    pairs: PairsByExpiry,
    carry: forwards.Carry,
    now: Stamp | None,
    clock: Clock,
    ledger: Ledger,
) -> Any:
    """Say what the quotes imply, and return that. It is None if they cannot tell."""
    evidence = _evidence(forwards.first_guesses(quotes, pairs, carry, ledger), pairs, now, clock)
    if evidence is None:
        ledger.note(
            "no dividends can be implied, so none are taken: that needs the prices of calls and "
            "puts at the same strikes, which expire after the next open. Give them with --dividends"
        )
        return None
    found = evidence.implied()
    ledger.state(
        f"{_described(found, now, clock)}. At {365 * found.maturity:.0f} days, they fix the rate "
        f"to ± {found.rate_error:.2%} and the borrow to ± {found.borrow_error:.2%}"
    )
    if found.is_doubtful:
        ledger.note(
            "no dividends that were tried explain the forwards well, so the implied ones may be "
            "wrong or missing. Give them with --dividends FILE (dividends= in Python)"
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
