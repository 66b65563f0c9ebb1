import io
import json
import os
import re
import subprocess
import sys

import matplotlib.pyplot as plt
import pandas as pd
import pytest

import nigjax as nj
from nigjax import _cli

OPTION = "price --spot 4000 --strike 4000 --maturity 1 --rate 0.01"
OPTION += " --alpha 8.9932 --beta -4.5176 --delta 1.1528"


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return lambda line: (_cli.run(line.split()), *capsys.readouterr())


def test_single_option(run):
    assert run(OPTION) == (0, "price        678.811798854\n", "")
    status, output, _ = run(f"{OPTION} --put --greeks")
    assert status == 0
    assert float(dict(map(str.split, output.splitlines()))["delta"]) == pytest.approx(
        2479.1149 / 4000 - 1
    )


@pytest.mark.parametrize(
    ("flags", "written"), [("", (1, "surface")), ("--structure mixture", (2, "mixture"))]
)
def test_calibrate_then_price_a_book(run, tmp_path, flags, written):
    name = "<script>alert(1)</script>$^$"
    quotes = pd.read_csv(nj.SAMPLE_CHAIN)
    quotes.assign(underlying=name, root=name).to_csv("chain.csv")
    status, output, _ = run(f"calibrate chain.csv --output fit.json --report fit.html {flags}")
    assert status == 0
    stored = json.loads((tmp_path / "fit.json").read_text())
    assert (stored["format"], stored["structure"], stored["converged"]) == (*written, True)
    assert sum(s["quotes"] for s in stored["slices"]) + sum(stored["dropped"].values()) == len(
        quotes
    )
    fit = nj.load_fit("fit.json")
    shown = [line.split()[4] for line in output.splitlines() if re.match(r"20\d\d-", line)]
    assert shown == [f"{100 * x:.2f}" for x in fit.term_structure().atm_volatility]

    page = (tmp_path / "fit.html").read_text(encoding="utf-8")
    assert name.upper() not in page
    assert "&lt;SCRIPT&gt;" in page
    figure = fit.plot(most=3)
    figure.savefig("smiles.png")
    assert len(figure.axes) == 3
    plt.close(figure)

    (tmp_path / "book.csv").write_text("strike,maturity,type\n5000,0.3,call\n-1,0.3,put\n")
    status, output, errors = run("price book.csv --fit fit.json --output priced.csv")
    assert status == 3
    assert "1 of 2 rows, 1 failed" in output
    assert "row 2: strike = -1.0" in errors
    expected = float(nj.price(nj.European(5000, 0.3), fit.model, fit.market))
    assert pd.read_csv("priced.csv").price[0] == pytest.approx(expected, rel=1e-12)
    assert float(
        run("price --fit fit.json --strike 5000 --maturity 0.3")[1].split()[1]
    ) == pytest.approx(expected)


def test_an_unconverged_fit_shows_in_the_exit_status(run):
    status, output, _ = run("calibrate --sample --max-steps 1")
    assert status == 3
    assert "Not converged" in output


@pytest.mark.parametrize(
    ("line", "message"),
    [
        (OPTION.replace("-4.5176", "8.5"), "beta = 8.5"),
        (OPTION.replace("--strike 4000", "--strike nan"), "strike = nan"),
        (OPTION.replace("--strike 4000", "--strike many"), "--strike"),
        ("price --spot 1", "--strike --maturity --alpha"),
        ("price book.csv", "--output"),
        ("calibrate", "--sample"),
        ("calibrate absent.csv", "does not exist"),
        ("calibrate .", "is a folder"),
        ("calibrate --sample --structure flat", "--structure"),
        ("calibrate --sample --output nowhere/fit.json", "folder does not exist"),
        ("calibrate --sample --output a --report a", "different files"),
        ("calibrate --sample --structure mixture --components 6", "components = 6"),
        ("calibrate --sample --structure mixture --fix beta=0", "cannot take fixed"),
        ("calibrate --sample --fix beta", "--fix beta=0"),
        ("calibrate --sample --expiry 2020-01-01", "no expiry 2020-01-01"),
    ],
)
def test_bad_input_is_one_line(run, line, message):
    status, output, errors = run(line)
    assert status in (1, 2)
    assert (output, errors.count("\n")) == ("", 1)
    assert message in errors


def test_help_and_version_do_not_load_jax():
    for arguments in (["--help"], ["calibrate", "--help"], ["price", "--help"], ["--version"]):
        command = [sys.executable, "-X", "importtime", "-m", "nigjax", *arguments]
        result = subprocess.run(command, capture_output=True, text=True, check=True)
        assert not re.search(r"\| +(jax|numpy|pandas)$", result.stderr, re.MULTILINE)
    assert result.stdout == f"nigjax {nj.__version__}\n"


@pytest.mark.skipif(os.name != "posix", reason="needs POSIX permissions")
def test_the_cache_is_private_to_the_user(tmp_path):
    environment = {k: v for k, v in os.environ.items() if k != "JAX_COMPILATION_CACHE_DIR"}
    environment["XDG_CACHE_HOME"] = str(tmp_path)
    subprocess.run([sys.executable, "-m", "nigjax", *OPTION.split()], env=environment, check=True)
    assert (tmp_path / "nigjax").stat().st_mode & 0o077 == 0
    assert list((tmp_path / "nigjax").iterdir())


def test_several_files_standard_input_and_the_readers_flags(run, tmp_path, monkeypatch):
    quotes = pd.read_csv(nj.SAMPLE_CHAIN)
    quotes[:500].to_excel("near.xlsx", sheet_name="Near")
    monkeypatch.setattr(sys, "stdin", io.StringIO(quotes[500:].to_json(orient="records")))
    (tmp_path / "cash.csv").write_text("ex-date,amount\n2025-03-03,12.5\n")
    line = "calibrate near.xlsx - --sheet near --exercise European --dividends cash.csv"
    assert run(f"{line} --output cash.csv")[0] == 1
    status, output, _ = run(f"{line} --exchange US --expiry-time 13:00")
    assert status == 0
    for expected in ("458 quotes", "European, as asked", "2025-01-24 13:00"):
        assert expected in " ".join(output.split())
