import os
from pathlib import Path

import jax
import pandas as pd
import pytest
from hypothesis import HealthCheck, settings

from nigjax._core import store  # importing nigjax also turns on 64-bit mode

jax.config.update("jax_numpy_dtype_promotion", "strict")
os.environ["MPLBACKEND"] = "agg"
settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")

TESTS = Path(__file__).parent


def pytest_addoption(parser):
    parser.addoption("--slow", action="store_true", help="also run the tests marked slow")


def pytest_configure(config):
    config.addinivalue_line("markers", "slow: runs only with --slow")


def pytest_collection_modifyitems(config, items):
    for item in items:
        if item.get_closest_marker("slow") and not config.getoption("--slow"):
            item.add_marker(pytest.mark.skip(reason="slow: pass --slow"))


@pytest.fixture(autouse=True)
def no_store_left_on(monkeypatch):
    """A command that runs in this process turns the disk cache on for all that follows."""
    monkeypatch.setattr(store, "folder", None)


@pytest.fixture(scope="session")
def reference():
    return pd.read_csv(TESTS / "reference" / "prices.csv", dtype=str).pipe(_exact_numbers)


@pytest.fixture(scope="session")
def paper():
    return pd.read_csv(TESTS / "reference" / "paper_tables.csv", dtype=str).pipe(_exact_numbers)


def _exact_numbers(frame):
    numeric = frame.columns[1:]
    return frame.assign(**{name: frame[name].map(float).astype(float) for name in numeric})


@pytest.fixture(scope="session")
def real_chains():
    folder = TESTS.parent.parent / "shared" / "chains"
    if not folder.is_dir():
        pytest.skip("the real chains are not beside this checkout")
    return folder
