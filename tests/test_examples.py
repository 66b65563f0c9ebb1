"""Every example in the README, the docs and the docstrings runs, and so does every recipe."""

import doctest
import inspect
import re
import runpy
import shlex
import socket
import subprocess
import sys
from pathlib import Path

import jax
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from interface import MODULES

import nigjax as nj
from nigjax import _cli

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


@pytest.fixture(autouse=True)
def as_a_user(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with jax.numpy_dtype_promotion("standard"):
        yield
    plt.close("all")


def blocks(page):
    return re.findall(r"^```(\w+)\n(.*?)^```", page.read_text("utf-8"), re.MULTILINE | re.DOTALL)


@pytest.mark.slow
def test_docstrings():
    names = {"nj": nj, "jax": jax, "jnp": jax.numpy, "np": np, "pd": pd}
    public = [getattr(module, name) for module in MODULES for name in module.__all__]
    examples = [
        example
        for value in public
        if callable(value) or value in MODULES
        for example in doctest.DocTestFinder(recurse=inspect.isclass(value)).find(
            value, module=False, globs=names
        )
    ]
    results = [doctest.DocTestRunner().run(example) for example in examples if example.examples]
    sources = (path.read_text("utf-8") for path in (ROOT / "nigjax").rglob("*.py"))
    assert sum(result.attempted for result in results) == sum(s.count(">>> ") for s in sources)
    assert sum(result.failed for result in results) == 0


def public_callables():
    for value in (getattr(module, name) for module in MODULES for name in module.__all__):
        if inspect.isclass(value) and not issubclass(value, Warning):
            own = (getattr(value, x) for x in {*dir(value)} - {*dir(tuple)} if x[0] != "_")
            yield from (x for x in own if inspect.isfunction(x) or inspect.ismethod(x))
            yield value
        elif inspect.isfunction(value):
            yield value


def test_each_parameter_has_an_entry_in_its_docstring():
    missing, count = [], 0
    for value in public_callables():
        heads = re.findall(r"^([a-z][a-z_0-9, \n]*):", inspect.getdoc(value), re.MULTILINE)
        names = {x for x in inspect.signature(value).parameters if x[0] != "_"} - {"self"}
        missing += [(value.__qualname__, x) for x in names - {*re.findall(r"\w+", " ".join(heads))}]
        count += len(names)
    assert missing == []
    assert count > 261


def run_alone(script):
    """An example that joins a cluster, as its only member."""
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{probe.getsockname()[1]}"
    subprocess.run([sys.executable, "-c", script, address, "1", "0"], check=True, timeout=300)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
@pytest.mark.slow
def test_page(page):
    names = {}
    for language, code in blocks(page):
        if "jax.distributed.initialize" in code:
            run_alone(code)
        elif language == "python":
            exec(compile(code, page.name, "exec"), names)
        elif language == "sh":
            for line in re.findall(r"^nigjax (.*)", code, re.MULTILINE):
                assert _cli.run(shlex.split(line, comments=True)) == 0, line
    for target in re.findall(r"\]\((?!http)([^)#]+)", page.read_text("utf-8")):
        assert (page.parent / target).exists(), target


def test_the_api_page_names_everything_public():
    text = (ROOT / "docs" / "api.md").read_text("utf-8")
    assert all(getattr(module, name) is not None for module in MODULES for name in module.__all__)
    assert [
        name
        for module in MODULES
        for name in module.__all__
        if not re.search(rf"[`.]{name}\b", text)
    ] == []


@pytest.mark.parametrize(
    ("recipe", "expected"),
    [
        ("chain_to_report", "Converged"),
        ("history", "5 of 5 chains"),
        pytest.param("series_with_adam", "alpha=8.99", marks=pytest.mark.as_users_compile),
    ],
)
@pytest.mark.slow
def test_recipe(recipe, expected, capsys, monkeypatch):
    monkeypatch.setattr(sys, "argv", [recipe])
    runpy.run_path(str(ROOT / "calibration" / f"{recipe}.py"), run_name="__main__")
    assert expected in capsys.readouterr().out


def test_the_sample_is_what_its_script_makes(monkeypatch):
    monkeypatch.setattr(sys, "argv", ["make_sample", "."])
    runpy.run_path(str(ROOT / "calibration" / "make_sample.py"), run_name="__main__")
    for sample in (nj.SAMPLE_CHAIN, nj.SAMPLE_BOOK):
        assert Path(sample.name).read_text() == sample.read_text()
