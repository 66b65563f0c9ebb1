"""`nigjax check`, and the reference values that it carries."""

import getpass
import math
import os
import platform
import subprocess
import sys

import numpy as np
import oracles
import pandas as pd
import pytest
from conftest import TESTS

from nigjax import _cli
from nigjax._check import references, speed, system, trials

SPOILED = """
from nigjax import _cli
from nigjax._check import trials
from nigjax._engines.contour import sums

right = sums._prefactor
sums._prefactor = lambda *arguments: right(*arguments) * (1 + 1e-9)
trials.TRIALS = trials.TRIALS[:1]
raise SystemExit(_cli.run(["check"]))
"""


def run(*arguments, **environment):
    command, environment = [sys.executable, *arguments], os.environ | environment
    return subprocess.run(command, env=environment, capture_output=True, text=True, timeout=600)


@pytest.mark.slow
def test_four_devices_pass_even_with_64_bits_turned_off():
    done = run("-m", "nigjax", "check", JAX_NUM_CPU_DEVICES="4", JAX_ENABLE_X64="0")
    assert done.returncode == 0, done.stdout + done.stderr
    assert done.stdout.split().count("ok") == 2 * len(trials.TRIALS)
    for part in ("4 × cpu", "jaxlib", "float32, with transfers", "All results are right"):
        assert part in done.stdout


@pytest.mark.slow
def test_a_spoiled_kernel_fails():
    done = run("-c", SPOILED)
    assert done.returncode == 3, done.stderr
    assert "- prices in float64: the error is" in done.stdout
    assert "All results are right" not in done.stdout


@pytest.fixture
def check_with(monkeypatch, capsys):
    """Run the command with one trial of a given error, and without timing anything."""

    def check(error):
        times = speed.Times(2.0, 1.0)
        monkeypatch.setattr(trials, "TRIALS", [trials.TRIALS[0]._replace(error=error)])
        monkeypatch.setattr(speed, "measured", lambda _: speed.Speed(1, times, times))
        return _cli.run(["check"]), " ".join("".join(capsys.readouterr()).split())

    return check


@pytest.mark.parametrize(
    ("error", "cause"),
    [(lambda _: math.nan, "the error is nan"), (lambda _: 1 / 0, "ZeroDivisionError")],
)
def test_a_nan_or_an_exception_is_a_wrong_result(check_with, error, cause):
    status, said = check_with(error)
    assert status == 3
    assert f"prices in float32: {cause}" in said


@pytest.mark.parametrize(
    ("os_name", "gpu", "plugin", "variable", "remedy"),
    [
        ("Linux", "an H100 with driver 580.65", False, None, 'pip install ".[cuda13]"'),
        ("Linux", "an A100 with driver 535.54", False, None, 'pip install ".[cuda]"'),
        ("Linux", "an AMD GPU", False, None, "ROCm"),
        ("Windows", "an RTX 4090 with driver 581.15", False, None, "WSL2"),
        ("Linux", "an H100", True, "JAX_PLATFORMS", "JAX_PLATFORMS holds it to the CPU"),
        ("Linux", "an H100", True, "CUDA_VISIBLE_DEVICES", "CUDA_VISIBLE_DEVICES may hide it"),
        ("Linux", "an H100", True, None, "Its plugin did not start"),
    ],
)
def test_a_gpu_that_jax_cannot_use(check_with, monkeypatch, os_name, gpu, plugin, variable, remedy):
    monkeypatch.setattr(platform, "system", lambda: os_name)
    monkeypatch.setattr(system, "gpus_present", lambda: [gpu])
    monkeypatch.setattr(system, "_plugins", lambda: {"jax-cuda13-plugin": "0.10"} if plugin else {})
    monkeypatch.setattr(system.placement, "is_accelerated", lambda: False)
    for name in ("JAX_PLATFORMS", "CUDA_VISIBLE_DEVICES"):
        monkeypatch.setenv(name, "cpu") if name == variable else monkeypatch.delenv(name, False)
    status, said = check_with(lambda _: 0.0)
    assert status == 0
    for part in (f"has {gpu}, and JAX cannot use it", remedy, "right, but on the CPU"):
        assert part in said


@pytest.mark.skipif(os.name != "posix", reason="the stand-in is a shell script")
def test_the_driver_is_asked_for_its_gpus(tmp_path, monkeypatch):
    (tool := tmp_path / "nvidia-smi").write_text("#!/bin/sh\necho 'NVIDIA L4, 580.65.06'\n")
    tool.chmod(0o700)
    monkeypatch.setenv("PATH", str(tmp_path))
    assert system.gpus_present() == ["NVIDIA L4 with driver 580.65.06"]


def test_devices_that_do_not_start_get_a_remedy(check_with, monkeypatch):
    monkeypatch.setattr(system, "devices", lambda: 1 / 0)
    status, said = check_with(lambda _: 0.0)
    assert status == 1
    assert "jaxlib" in said
    assert "set JAX_PLATFORMS=cpu" in said


def test_the_report_names_no_user_and_no_host(check_with, monkeypatch):
    monkeypatch.setenv("LOGNAME", "a-private-user")
    monkeypatch.setattr(platform, "node", lambda: "a-private-host")
    said = check_with(lambda _: 0.0)[1]
    assert [x for x in (getpass.getuser(), platform.node(), sys.prefix) if x in said] == []


def test_the_bundled_cases_are_reference_cases(reference):
    bundled = pd.DataFrame(references.europeans(float).expected).drop(columns="delta")
    assert len(bundled.rename(columns={"price": "european"}).merge(reference)) == len(bundled) == 50
    assert repr(references.BARRIER_PRICE) in (TESTS / "reference" / "paths.csv").read_text()


@pytest.mark.parametrize("row", [0, 9, 31])
@pytest.mark.parametrize("is_mixture", [False, True])
def test_the_bundled_smiles_agree_with_mpmath(is_mixture, row):
    case = references.smile(float, is_mixture)
    strike, years = case.contract.strike[row], case.contract.maturity[row]
    laws = references.COMPONENTS if is_mixture else references.LAW | {"weight": [1]}
    growth = np.exp(references.RATE * years)
    calls = [
        x.weight
        * oracles.mixture_european(
            references.SPOT * growth * x.forward_ratio, strike, years, x.alpha, x.beta, x.delta, 1
        )
        for x in pd.DataFrame({"forward_ratio": 1} | laws).itertuples()
    ]
    assert sum(calls) / growth == pytest.approx(case.expected["price"][row], abs=1e-12)
