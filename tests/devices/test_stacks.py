"""The sizes in which chains are stacked for an accelerator."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import nigjax as nj
from nigjax._bulk import work
from nigjax._calibration import together
from nigjax._calibration.mixture import solve
from nigjax._core import placement

pytestmark = pytest.mark.filterwarnings("ignore::nigjax.DataWarning")


@pytest.fixture(autouse=True)
def nothing_compiled(monkeypatch):
    monkeypatch.setattr(together, "_sizes_used", {})


def counts_of(chain):
    return np.count_nonzero(chain.to_grid().weight, axis=1)


def cells_a_quote(stacks, counts):
    return [x.size.cells / sum(counts[i].sum() for i in x.members) for x in stacks]


@given(st.integers(0, 2**32 - 1), st.integers(1, 64), st.sampled_from([1e8, 2e9, math.inf]))
def test_a_stack_holds_its_chains_and_fits_the_memory(seed, count, room):
    random = np.random.default_rng(seed)
    rows, quotes = random.integers(2, 50), random.integers(5, 400)
    counts = [random.integers(1, quotes, random.integers(1, rows)) for _ in range(count)]
    stacks = list(together.stacks(counts, 3, room))
    members = [index for stack in stacks for index in stack.members]
    assert len(members) == len(set(members))
    assert max(cells_a_quote(stacks, counts), default=1) <= 2
    for own, size in stacks:
        assert len(own) <= size.chains
        assert size.bytes(3) <= room
        for index in own:
            assert len(counts[index]) <= size.rows
            assert np.ceil(counts[index] / together.WIDTH).sum() <= size.tiles


def test_less_memory_makes_shorter_stacks():
    counts = [np.full(12, 100)] * 64
    ((_, whole),) = together.stacks(counts, 3, math.inf)
    found = [list(together.stacks(counts, 3, whole.bytes(3) / x)) for x in (1, 2, 4, 8)]
    assert [[len(x.members) for x in own] for own in found] == [[64], [32] * 2, [16] * 4, []]


@pytest.mark.slow
def test_an_spx_chain_is_padded_to_less_than_twice_its_quotes(real_chains):
    chain = nj.read_chain(real_chains / "cboe_2022_spx.csv")
    counts = [counts_of(chain)] * 64
    assert list(together.stacks(counts[:1], 3, math.inf)) == []  # alone, it is the host's
    with np.errstate(all="ignore"):
        tiles = solve.inputs_of(chain.to_grid(), False, "spread").tiled()
    assert tiles.targets.value.size < 1.2 * len(chain)
    (found,) = cells_a_quote(together.stacks(counts, 3, math.inf), counts)
    assert found < 1.5


@pytest.mark.slow
def test_a_day_on_nse_is_padded_to_less_than_twice_its_quotes(real_chains, tmp_path, monkeypatch):
    stacks = []

    def recorded(problems, size):
        stacks.append((size, [np.count_nonzero(x.grid.weight) for x in problems]))
        return [None] * len(problems)

    monkeypatch.setattr(placement, "has_accelerator", lambda: True)
    monkeypatch.setattr(together, "_solved_in_one_stack", recorded)
    monkeypatch.setattr(work, "_finished", lambda *_: work.ChainOutcome.failure("not fitted"))
    chains = len(nj.calibrate_all(real_chains / "nse_bhav_fno.csv", tmp_path))
    assert all(size.cells <= 2 * sum(quotes) for size, quotes in stacks)
    assert sum(len(quotes) for _, quotes in stacks) > 0.75 * chains
    assert len({size for size, _ in stacks}) <= 5  # each is a compilation
