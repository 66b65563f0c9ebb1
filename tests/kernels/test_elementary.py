import jax
import make_coefficients
import numpy as np
import pytest
import scipy.special

from nigjax._kernels import coefficients, elementary

pytestmark = pytest.mark.as_users_compile
TABLES = {name: table for name, table in vars(coefficients).items() if name.isupper()}


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_elementary_kernels(dtype):
    rng, tolerance = np.random.default_rng(1), 6 * np.finfo(dtype).eps
    x = rng.uniform(-80, 80, 5000).astype(dtype)
    unit, wide = x / dtype(80), np.exp(x)
    for function, exact, argument in [
        (elementary.exp, np.exp, x),
        (elementary.log, np.log, wide),
        (elementary.log, np.log, 1 + unit / dtype(1000)),
        (elementary.arctan_unit, np.arctan, unit),
        (elementary.erfcx, scipy.special.erfcx, np.abs(x * unit * unit)),
    ]:
        result = jax.jit(function)(argument)
        assert result.dtype == dtype
        np.testing.assert_allclose(result, exact(argument.astype(float)), rtol=tolerance)


def test_the_coefficients_have_the_errors_that_they_state():
    errors = make_coefficients.errors(TABLES)
    assert make_coefficients.render(TABLES, errors) == make_coefficients.TARGET.read_text("utf-8")
    for name, error in errors.items():
        assert error < 1.1 * np.finfo(np.float32 if "SINGLE" in name else np.float64).eps


@pytest.mark.skipif(not make_coefficients.HAS_EXTENDED_PRECISION, reason="needs a long double")
def test_the_script_makes_the_coefficients():
    # High coefficients differ with the platform's last bit, but the polynomials do not.
    for name, made in make_coefficients.fit_all().items():
        x = np.linspace(0, 0.029, 50) if "ARTANH" in name else np.linspace(-1, 1, 50)
        assert np.abs(np.polyval(np.subtract(made, TABLES[name])[::-1], x)).max() < 1e-15
