import pytest

import nigjax as nj


@pytest.fixture(scope="session")
def chain():
    return nj.read_chain(nj.SAMPLE_CHAIN)


@pytest.fixture(scope="session")
def fit(chain):
    return nj.calibrate(chain)


@pytest.fixture(scope="session")
def mixture(chain):
    return nj.calibrate(chain, structure="mixture")
