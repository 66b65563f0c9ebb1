"""How well each clock gives the volatility at expiries that the fit did not see."""

import numpy as np

import nigjax as nj
from benchmarks.measure import table

_QUARTER = 0.25


def _error(chain: nj.Chain, left_out: np.ndarray, expected: np.ndarray, clock: str | None) -> float:
    is_seen = ~np.isin(chain.maturity, left_out)
    model = nj.calibrate(chain, structure="mixture", weights=is_seen, clock=clock).model
    found = np.asarray(nj.volatility(1.0, left_out, model, nj.Market(1)))
    return 100 * float(np.sqrt(np.mean((found - expected) ** 2)))


def run(chain: nj.Chain) -> None:
    terms = nj.calibrate(chain, structure="mixture").term_structure()
    early, rows = terms[:-1].query(f"maturity < {_QUARTER}"), []
    for name, first in (("second", 1), ("third", 2)):
        if len(some := early[first::3]):
            known = some.maturity.to_numpy(), some.atm_volatility.to_numpy()
            calendar, trading = (_error(chain, *known, clock) for clock in ("calendar", None))
            rows.append([name, f"{calendar:.2f}", f"{trading:.2f}", f"{trading / calendar:.2f}"])
    title = "Every third expiry of the first quarter left out: RMSE at the money, in points"
    table(title, ["From the", "Calendar time", "The fit's own clock", "Ratio"], rows)
