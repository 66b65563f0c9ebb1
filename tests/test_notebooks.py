from pathlib import Path

import nbclient
import nbformat
import pytest

NOTEBOOKS = sorted((Path(__file__).parent.parent / "notebooks").glob("*.ipynb"))


def pictures(notebook):
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    return sum("image/png" in output.get("data", {}) for output in outputs)


# These price millions of options.
OPTIMISED = dict.fromkeys(["batches", "learning"], pytest.mark.as_users_compile)


@pytest.mark.parametrize(
    "path", [pytest.param(p, id=p.stem, marks=OPTIMISED.get(p.stem, ())) for p in NOTEBOOKS]
)
@pytest.mark.slow
def test_notebook_runs_and_shows_its_plots(path, monkeypatch):
    monkeypatch.delenv("MPLBACKEND")
    notebook = nbformat.read(path, as_version=4)
    stored = pictures(notebook)
    nbclient.execute(notebook, cwd=path.parent, timeout=600)
    assert pictures(notebook) == stored > 0
