import numpy as np
import pytest

import nigjax as nj

pytestmark = pytest.mark.as_users_compile
MODEL, MARKET = nj.NIG(9, -4, 0.5), nj.Market(100, 0.02)


@pytest.mark.slow
def test_greeks_in_blocks_equal_greeks_at_once():
    strikes = np.linspace(50, 200, 70_001)
    many = nj.greeks(nj.European(strikes, 1), MODEL, MARKET)
    few = nj.greeks(nj.European(strikes[::10_000], 1), MODEL, MARKET)
    np.testing.assert_allclose(np.asarray(many)[:, ::10_000], few, rtol=1e-11)


@pytest.mark.parametrize("shape", [(1009,), (300, 2)])
def test_lengths_that_are_padded_give_the_same_prices(shape):
    strikes = np.linspace(50, 200, np.prod(shape)).reshape(shape)
    expected = nj.price(nj.European(strikes.ravel()[-8:], 1), MODEL, MARKET)
    np.testing.assert_allclose(
        nj.price(nj.European(strikes, 1), MODEL, MARKET).ravel()[-8:], expected, rtol=1e-13
    )
