"""A book with every kind of row keeps the results that an earlier release gave."""

import numpy as np
import pandas as pd
import pytest
import recorded

_PRICES = ("price", "earlier_price", "later_price")


@pytest.mark.slow
@pytest.mark.parametrize("case", ["premiums", "surface"])
def test_recorded_results_hold(case):
    path = recorded.FIT.with_name("results_0.3.0.csv")
    old = pd.read_csv(path, dtype={"column": str}).set_index(["case", "table", "column", "row"])
    fit, rows = recorded.cases()[case]
    old, new = old.value[case], recorded.results(fit, rows)
    assert sorted(new.drop("hedge_delta", level=1).index) == sorted(old.index)
    for (table, column), wanted in old.groupby(level=[0, 1]):
        tolerance = 1e-9 * fit.spot if column in _PRICES else 1e-6 * wanted.abs().max() + 1e-9
        found = new[wanted.index]
        np.testing.assert_allclose(found, wanted, 0, tolerance, err_msg=f"{table}, {column}")
