"""The paper's price tables."""

import numpy as np
import pytest

import nigjax as nj


def paper_contract(payoff, rows):
    if payoff == "power_european":
        return nj.PowerEuropean(rows.strike, rows.maturity, rows.power)
    if payoff == "capped_cash_or_nothing":
        return nj.CappedCashOrNothing(rows.strike, rows.upper, rows.maturity)
    return getattr(nj, payoff.title().replace("_", ""))(rows.strike, rows.maturity)


@pytest.mark.parametrize(
    ("is_truncated", "count"),
    # Each truncation is a program of its own, which the paper's notebook shares.
    [pytest.param(False, 28, marks=pytest.mark.as_users_compile), (True, 139)],
)
@pytest.mark.slow
def test_paper_tables(paper, is_truncated, count):
    assert len(paper) == 167
    paper = paper[paper.terms.notna() == is_truncated]
    checked = 0
    for (payoff, terms), rows in paper.groupby(["payoff", "terms"], dropna=False):
        if np.isnan(terms):
            methods = [None, nj.Series(), nj.Lewis()] + [nj.CarrMadan()] * (payoff == "european")
        else:
            methods = [nj.Series(terms=int(terms))]
        model, market = nj.NIG(rows.alpha, rows.beta, rows.delta), nj.Market(rows.spot, rows.rate)
        for method in methods:
            prices = nj.price(paper_contract(payoff, rows), model, market, method=method)
            np.testing.assert_allclose(prices, rows.recomputed, rtol=1e-8)
        checked += len(rows)
    assert checked == count
