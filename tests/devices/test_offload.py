"""What is done when a device runs out of memory. on_stand_ins.py takes real work through it."""

import contextlib
from types import SimpleNamespace

import pytest

import nigjax as nj
from nigjax._core import placement
from nigjax._kernels import offload

GPU = SimpleNamespace(device_kind="a stand-in")


@pytest.fixture
def batch(monkeypatch):
    """Work that fails on the device until it has been halved so often, and the tries it gets."""
    places = ["cpu"]

    @contextlib.contextmanager
    def running_on(device, batches=None):
        places.append("gpu" if device is GPU else "cpu")
        try:
            yield
        finally:
            places.pop()

    monkeypatch.setattr(placement, "batch_devices", lambda: (GPU,))
    monkeypatch.setattr(placement, "running_on", running_on)
    monkeypatch.setattr(offload, "_shortages", {})

    def staged(needed, message="RESOURCE_EXHAUSTED: Out of memory"):
        tries = []

        def work(halvings):
            tries.append((places[-1], halvings))
            if places[-1] == "gpu" and halvings < needed:
                raise RuntimeError(message)
            return "prices"

        return work, tries

    return staged


@pytest.mark.parametrize(
    "message",
    [
        "RESOURCE_EXHAUSTED: Failed to allocate request for 8.00GiB",
        "INTERNAL: Failed to launch CUDA kernel: CUDA_ERROR_OUT_OF_MEMORY",
        "INTERNAL: CUBLAS_STATUS_ALLOC_FAILED",
    ],
)
def test_a_batch_is_halved_until_it_fits(batch, monkeypatch, message):
    work, tries = batch(2, message)
    assert [offload.offloaded(work, "a test") for _ in range(2)] == ["prices"] * 2
    assert tries == [("gpu", 0), ("gpu", 1), ("gpu", 2), ("gpu", 2)]
    monkeypatch.setattr(offload, "_REMEMBERED", -1)
    offload.offloaded(work, "a test")
    assert tries[4] == ("gpu", 0)


def test_the_cpu_takes_what_never_fits(batch):
    work, tries = batch(9)
    with pytest.warns(nj.DataWarning, match=r"\(a stand-in\) has too little free memory for a t"):
        assert offload.offloaded(work, "a test", most_halvings=1) == "prices"
    assert tries == [("gpu", 0), ("gpu", 1), ("cpu", 0)]


def test_without_a_cpu_the_error_names_the_remedy(batch, monkeypatch):
    monkeypatch.setattr(placement, "host", lambda: None)
    with pytest.raises(OSError, match="JAX_PLATFORMS=cuda,cpu"):
        offload.offloaded(batch(9)[0], "a test")


def test_other_errors_are_not_taken_for_a_lack_of_memory(batch):
    work, tries = batch(1, "INTERNAL: an illegal address")
    with pytest.raises(RuntimeError, match="illegal address"):
        offload.offloaded(work, "a test")
    assert tries == [("gpu", 0)]


def test_what_does_not_pay_stays_on_the_cpu(batch):
    work, tries = batch(0)
    offload.offloaded(work, "a test", pays=False)
    assert tries == [("cpu", 0)]
