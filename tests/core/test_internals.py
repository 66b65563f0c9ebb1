"""A change inside JAX may cost speed, and never a result."""

import subprocess
import sys

import jax
import numpy as np
import pytest

import nigjax as nj
from nigjax._core import placement
from nigjax._engines.paths.method import Elements
from nigjax._pricing import paths


def test_this_jax_still_tells_an_eager_call():
    seen = []

    def look(x):
        seen.append((placement.is_eager(), placement.is_staged()))
        return x

    look(1.0), jax.grad(look)(1.0), jax.vmap(look)(np.ones(2)), jax.jit(look)(1.0)
    assert seen == [(True, False), (False, False), (False, False), (False, True)]


@pytest.mark.slow
def test_no_result_depends_on_that(monkeypatch):
    model, market = nj.NIG(9, -4, 0.5), nj.Market(100, 0.03)
    barrier, option = nj.Barrier(100, 0.5, 4, 85), nj.European([90, 110], 0.5)

    def results():
        at_the_horizon = paths.evaluate(barrier, model, market, Elements(), elapsed=0.1).rows[0]
        table = nj.Tabulated(model, [0.5])
        return at_the_horizon, nj.price(barrier, model, market), *nj.price(option, table, market)

    expected = results()
    assert abs(expected[0] - expected[1]) > 0.1
    monkeypatch.setattr(placement, "is_eager", lambda: False)
    np.testing.assert_allclose(results(), expected, rtol=1e-12)


@pytest.mark.slow
@pytest.mark.parametrize(
    "removal",
    [
        "del jax.extend.core.get_opaque_trace_state",
        "sys.modules['jax.experimental.serialize_executable'] = None",
    ],
)
def test_a_missing_import_gives_one_warning(removal, tmp_path):
    script = f"""
import sys, jax.extend.core
{removal}
import nigjax as nj
nj.use_disk_cache(sys.argv[1])
for verb in (nj.price, nj.vega):
    print(verb(nj.European(100, 1), nj.NIG(10, -4, 0.4), nj.Market(100)))
"""
    command = [sys.executable, "-W", "always", "-c", script, tmp_path / "cache"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    assert list(map(float, done.stdout.split())) == pytest.approx([8.5029, 39.6675], abs=1e-4)
    assert done.stderr.count("this version of JAX has no") == 1
