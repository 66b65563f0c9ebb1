"""A fit's volatilities at constant tenors, which can be compared from day to day."""

import numpy as np

from nigjax._calibration.result import Result, components_of
from nigjax._calibration.smiles import desk_quotes

DAYS = (30, 91, 182, 365)
MEASURES = ("atm_volatility", "risk_reversal", "butterfly", "variance_swap")
COLUMNS = [f"{name}_{days}" for name in MEASURES for days in DAYS]
_FURTHEST = 4 / 3  # the factor by which a tenor may lie outside the expiries


def _log_contract_variance(components: np.ndarray, maturity: np.ndarray) -> np.ndarray:
    """−2 E log(price / forward) a year, which the VIX's strip of options replicates."""
    weight, ratio, alpha, beta, delta = np.moveaxis(components, -1, 0)
    plain, tilted = (np.sqrt((alpha - beta - x) * (alpha + beta + x)) for x in (0, 1))
    drift = delta * (beta / plain - (2 * beta + 1) / (plain + tilted))
    return -2 * np.sum(weight * (np.log(ratio) / maturity[:, None] + drift), axis=1)


def at_tenors(fit: Result) -> dict[str, float]:
    """Each of `MEASURES` at each of `DAYS`, like `butterfly_91`; NaN far outside the expiries.

    Between two expiries, each total variance is linear in calendar time. Outside them, each
    volatility is the nearest expiry's.
    """
    maturity, tenor = np.array([one.maturity for one in fit.slices]), np.array(DAYS) / 365
    is_near = (tenor * _FURTHEST >= maturity[0]) & (tenor <= maturity[-1] * _FURTHEST)
    tenor = tenor.clip(maturity[0], maturity[-1])
    later = np.searchsorted(maturity, tenor)
    used = np.union1d(later, np.maximum(later - 1, 0))
    components, maturity = np.array([components_of(fit.slices[i]) for i in used]), maturity[used]

    def between(volatility: np.ndarray) -> np.ndarray:
        variance = np.interp(tenor, maturity, volatility**2 * maturity) / tenor
        return np.where(is_near, np.sqrt(variance), np.nan)

    money, reversal, butterfly = desk_quotes(components, maturity, rounds=2).values()
    call, put = (between(money + butterfly + sign * reversal / 2) for sign in (1, -1))
    swap = between(np.sqrt(_log_contract_variance(components, maturity)))
    level = between(money)
    values = np.concatenate([level, call - put, (call + put) / 2 - level, swap])
    return dict(zip(COLUMNS, values.tolist(), strict=True))
