"""American rows on a mixture: the premium's tables, its derivatives, and the hedge delta."""

import dataclasses
import warnings

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
import recorded
from scipy.special import ndtr

import nigjax as nj
from nigjax._models.padding import gradient_before_padding, padded
from nigjax._pricing import early_exercise
from nigjax._valuation.pricers import american

pytestmark = [pytest.mark.slow, pytest.mark.as_users_compile]
PLAIN = {"hedge": False, "ladder": False, "trades": 0}


@pytest.fixture(scope="module")
def fit():
    """A mixture with a clock and cash dividends, fitted to synthetic American quotes."""
    return nj.load_fit(recorded.FIT)


def grid(fit, count):
    years, strike, is_call = np.meshgrid(
        [fit.slices[0].maturity, *(fit._dividends.years[0] + [0.002, 0.1]), 1.2],
        fit.spot * np.linspace(0.6, 1.5, count),
        [True, False],
    )
    columns = {"maturity": years, "strike": strike, "is_call": is_call}
    return pd.DataFrame({n: x.ravel() for n, x in columns.items()}).assign(style="American")


@pytest.fixture
def lattices(monkeypatch):
    """The number of options in each call of a lattice."""
    counts, run = [], early_exercise._on_levels

    def counted(terms, levels):
        counts.append(terms.sign.size)
        return run(terms, levels)

    monkeypatch.setattr(early_exercise, "_on_levels", counted)
    return counts


def row_by_row(monkeypatch):
    monkeypatch.setattr(american, "PremiumTables", lambda options, *_: options)


def test_tables_give_what_a_lattice_for_each_row_does(fit, monkeypatch):
    book = grid(fit, 200).assign(quantity=1)
    found, risk = (
        nj.price_table(book, fit=fit, greeks=True),
        nj.book_risk(book[::3], fit, hedge=False, trades=0),
    )
    np.testing.assert_allclose(nj.price_table(book, fit=fit).price, found.price, 0, 1e-5 * fit.spot)
    row_by_row(monkeypatch)
    wanted, exact = (
        nj.price_table(book, fit=fit, greeks=True),
        nj.book_risk(book[::3], fit, hedge=False, trades=0),
    )
    assert 0 < (found.price - wanted.price).abs().max() < 1e-5 * fit.spot
    assert (risk.ladder - exact.ladder).abs().max().max() < 2e-6 * fit.spot * len(book) / 3
    np.testing.assert_allclose(
        risk.positions.hedge_delta, exact.positions.hedge_delta, 0, 1e-3 * fit.spot
    )
    groups = [book.maturity, book.is_call]
    for name, share in {"spot_delta": 1e-3, "gamma": 0.03, "rho": 0.03, "d_delta": 0.01}.items():
        peak = wanted[name].abs().groupby(groups).transform("max")
        assert ((found[name] - wanted[name]).abs() / peak).max() < share, name
    for _, some in found.groupby(groups):
        assert np.diff(np.diff(some.price) / np.diff(some.strike)).min() > -1e-7
    is_exercised = wanted.price == wanted.strike - fit.spot
    assert (
        is_exercised.sum() > 100 and (found.price[is_exercised] == wanted.price[is_exercised]).all()
    )


def test_more_rows_on_the_same_expiries_take_no_more_lattices(fit, lattices):
    nj.price_table(grid(fit, 300), fit=fit, greeks=True)
    first = sum(lattices)
    nj.price_table(grid(fit, 2000), fit=fit, greeks=True)
    assert sum(lattices) - first < 1.3 * first < 4 * 8 * 300


def test_the_price_is_a_jax_function(fit):
    book = grid(fit, 7)
    strike, years, is_call = (
        book.strike.to_numpy(),
        book.maturity.to_numpy() + 1e-3,
        book.is_call.to_numpy(),
    )

    def price(strike, years):
        return fit.price(nj.American(strike, years, is_call))

    def total(*terms):
        return (prices := price(*terms)).sum(), prices

    (by_strike, by_years), traced = jax.jit(jax.grad(total, (0, 1), has_aux=True))(strike, years)
    np.testing.assert_allclose(traced, price(strike, years), 0, 1e-10 * fit.spot)
    np.testing.assert_allclose(
        by_strike, (price(strike + 1, years) - price(strike - 1, years)) / 2, 0, 2e-3
    )

    def slope(function, step):
        return (function(strike, years + step) - function(strike, years - step)) / (2 * step)

    def european(strike, years):
        return fit.price(nj.European(strike, years, is_call))

    # The European has kinks at the clock's knots, and the premium ripples over short steps.
    wide = np.minimum(3e-3 * years, 4e-4)
    wanted = slope(european, 1e-6) + slope(price, wide) - slope(european, wide)
    np.testing.assert_allclose(by_years, wanted, 0.01, 5e-4 * fit.spot)


def test_a_traced_option_that_is_not_valid_gives_nan_and_a_constant_one_is_priced(fit):
    put = nj.American(fit.spot, 0.5, False)

    @jax.jit
    def prices(strike):
        return fit.price(nj.American(strike, jnp.array([0.5, 0.5, 0.0]), False)), fit.price(put)

    found, constant = prices(fit.spot * jnp.array([1, -1, 1.1]))
    expired = fit.price(nj.European(1.1 * fit.spot, 0, False))
    np.testing.assert_allclose(found, [fit.price(put), np.nan, expired], 1e-10)
    assert constant == pytest.approx(found[0])


def test_the_hedge_delta_of_a_european_is_blacks_with_the_cash_fixed():
    paid = [("2025-04-15", 2.5), ("2025-10-15", 2.5)]
    path = recorded.FIT.with_name("cases") / "cash_dividend_delta.csv"
    chain = nj.read_chain(path, spot=100, rate=0.03, exercise="european", dividends=paid)
    book = pd.DataFrame({"strike": [100], "expiry": "2026-01-15", "type": "call", "quantity": 1})
    with warnings.catch_warnings(action="ignore"):  # a flat smile is at the limit of the model
        found = nj.book_risk(book, nj.calibrate(chain), **PLAIN).totals
    wanted = ndtr(np.log(chain.forward[0] / 100) / 0.2 + 0.1)
    assert (found.cash_delta, found.hedge_delta) == pytest.approx((47.4, 100 * wanted), abs=0.05)


def with_spot(fit, factor):
    """The same fit with another spot, and the same cash dividends and growth."""
    steps, years = np.asarray(fit.market.steps), np.array([x.maturity for x in fit.slices])
    shares_left = np.exp(-np.interp(years, *steps))
    moved = (factor - 1 + shares_left) / shares_left
    slices = tuple(
        x._replace(forward=x.forward * y) for x, y in zip(fit.slices, moved, strict=True)
    )
    stated = fit._stated_spot and factor * fit._stated_spot
    return dataclasses.replace(fit, slices=slices, spot=factor * fit.spot, _stated_spot=stated)


@pytest.mark.parametrize("case", ["premiums", "paths"])
def test_the_hedge_delta_is_that_of_repricing_with_the_cash_fixed(fit, case):
    years = fit.slices[-1].maturity
    rows = {
        "premiums": [
            ("european", "call"),
            ("american", "call"),
            ("american", "put"),
            (None, "forward"),
        ],
        "paths": [("american", "call"), ("asian", "call")],
    }[case]
    if case == "paths":
        plain = nj.load_fit(recorded.FIT.with_name("fit_format_1.json"))
        paid = fit._dividends._replace(
            years=np.array([0.7]) * plain.slices[-1].maturity, cash=np.array([80.0])
        )
        fit, years = (
            dataclasses.replace(plain, _dividends=paid, _has_steps=True),
            plain.slices[-1].maturity,
        )
    book = pd.DataFrame(rows, columns=["payoff", "type"]).assign(maturity=years, quantity=1)
    book = pd.concat([book.assign(strike=x * fit.spot) for x in (0.9, 1.03)], ignore_index=True)
    book["dates"] = np.where(book.payoff == "asian", 6, np.nan)
    with warnings.catch_warnings(action="ignore"):
        found = nj.book_risk(book, fit, stickiness=0, **PLAIN).positions
        up, down = (nj.price_table(book, fit=with_spot(fit, 1 + x)).price for x in (4e-4, -4e-4))
    np.testing.assert_allclose(found.hedge_delta, (up - down) / 8e-4, 0, 2e-4 * fit.spot)
    assert (found.hedge_delta - found.cash_delta).abs().max() > 1e-3 * fit.spot


def test_a_fit_with_other_expiries_compiles_nothing_more(fit):
    compiled, book = [], grid(fit, 5)

    def listen(event, duration, **facts):
        compiled.extend([facts.get("fun_name")] * ("backend_compile" in event))

    def work(own):
        nj.price_table(book, fit=own, greeks=True)
        nj.price_table(book, fit=own, float32=True)
        own.strike(0.25, 0.5)

    work(fit)
    jax.monitoring.register_event_duration_secs_listener(listen)
    try:
        work(dataclasses.replace(fit, slices=fit.slices[:-1], _quotes=None))
    finally:
        jax.monitoring.unregister_event_duration_listener(listen)
    assert not compiled


def test_a_gradient_on_more_knots_folds_back_onto_the_models_own(fit):
    maturity = fit.slices[-1].maturity + np.array([-0.05, 0.3, 2.0])

    @jax.jit
    @jax.grad
    def gradient(model):
        components = model._law_at(jnp.asarray(maturity)).components
        return sum(
            jnp.log(abs(x)).sum() * (1 + i) for i, x in enumerate(jax.tree.leaves(components))
        )

    found = gradient_before_padding(jax.device_get(gradient(padded(fit.model))), fit.model)
    wanted = gradient(fit.model)
    for name in ("weight", "forward_ratio", "alpha", "beta", "delta"):
        np.testing.assert_allclose(
            getattr(found, name), getattr(wanted, name), 1e-8, 1e-10, err_msg=name
        )
