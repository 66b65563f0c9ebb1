"""A history of fits, and how its skew moves: python calibration/history.py [FILES...]

The fits go to the folder `fits`, so a second run does only what is new. Without files it makes a
synthetic history: the sample's prices, relabelled with other dates.
"""

import sys

import pandas as pd

import nigjax as nj


def synthetic_history() -> pd.DataFrame:
    quotes = pd.read_csv(nj.SAMPLE_CHAIN)
    dates = pd.bdate_range("2025-01-13", periods=5)
    return pd.concat(quotes.assign(quote_date=date) for date in dates)


def fall_of_a_tenth(file: str) -> float:
    """What the summary lacks comes from the fits: here, the price of a digital put at 91 days."""
    fit = nj.load_fit(f"fits/{file}")
    return float(fit.price(nj.CashOrNothing(0.9 * fit.spot, 91 / 365, is_call=False)))


nj.use_disk_cache()
summary = nj.calibrate_all(sys.argv[1:] or synthetic_history(), "fits")
fitted = summary[summary.error.isna()].set_index(["underlying", "quote_date"])
print(f"{len(fitted)} of {len(summary)} chains are fitted")
series = fitted[["spot", "atm_volatility_30", "risk_reversal_30", "variance_swap_30"]]
print(series.assign(digital_put=fitted.file.map(fall_of_a_tenth)).round(4).to_string())
for row in summary[summary.error.notna()].itertuples():
    print(row.underlying, row.quote_date, row.error)
