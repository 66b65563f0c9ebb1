import os
import stat
import threading
from pathlib import Path

import pytest

from nigjax import _cli
from nigjax._core import files


@pytest.mark.skipif(os.name != "posix", reason="modes are POSIX's")
@pytest.mark.parametrize("mode", [0o600, 0o640, 0o666])
def test_a_replaced_file_keeps_its_mode_from_the_first_byte(tmp_path, mode):
    (path := tmp_path / "fit.json").write_text("old")
    path.chmod(mode)
    with files.replacing(path) as file:
        assert stat.S_IMODE(os.fstat(file.fileno()).st_mode) == mode
        file.write(b"new")
    assert (path.read_text(), stat.S_IMODE(path.stat().st_mode)) == ("new", mode)


def test_an_output_may_be_no_other_file_of_the_run(tmp_path):
    (fit := tmp_path / "fit").write_text("{}")
    (tmp_path / "link.csv").symlink_to(fit)
    for name in ("fit", "link.csv", "../" + tmp_path.name + "/fit"):
        with pytest.raises(ValueError, match=r"--output .* would overwrite"):
            files.check_outputs({"--output": tmp_path / name}, [None, fit])
    with pytest.raises(ValueError, match="second"):
        files.check_outputs({"first": tmp_path / "a", "second": tmp_path / "a"}, [])


def refuse(*_):
    raise PermissionError(13, "The process cannot access the file")


def test_an_output_that_is_open_elsewhere_is_refused_before_the_work(tmp_path, monkeypatch, capsys):
    (output := tmp_path / "fit.json").write_text("old")
    with monkeypatch.context() as windows:
        windows.setattr(Path, "open", refuse)
        windows.setattr("nigjax.read_chain", None)
        assert _cli.run(["calibrate", "--sample", "--output", str(output)]) == 1
    assert "open in another program, or read-only. Close it" in capsys.readouterr().err
    assert output.read_text() == "old"


@pytest.mark.parametrize("refusals", [2, 99])
def test_an_output_that_is_opened_meanwhile_loses_no_work(tmp_path, monkeypatch, refusals):
    (output := tmp_path / "prices.xlsx").write_text("old")
    replace, left = os.replace, iter(range(refusals))

    def on_windows(source, target):
        is_held = target == output and next(left, None) is not None
        (refuse if is_held else replace)(source, target)

    def write():
        with files.replacing(output) as file:
            file.write(b"new")

    monkeypatch.setattr(os, "replace", on_windows)
    monkeypatch.setattr(files, "_WAITS", (0, 0, 0))
    if refusals == 2:  # as by a virus scanner
        write()
        assert [x.read_text() for x in tmp_path.iterdir()] == ["new"]
        return
    with pytest.raises(OSError, match="open in another program") as caught:
        write()
    (kept,) = set(tmp_path.iterdir()) - {output}
    assert (output.read_text(), kept.read_text()) == ("old", "new")
    assert f"kept as {kept.name}" in str(caught.value)


def test_an_abandoned_output_is_let_go_before_it_is_deleted(tmp_path, monkeypatch):
    unlink, writing = Path.unlink, files.replacing(tmp_path / "prices.csv")
    file = writing.__enter__()

    def on_windows(path, **options):
        is_open = os.path.samestat(os.fstat(file.fileno()), path.stat())
        refuse() if is_open else unlink(path, **options)

    with monkeypatch.context() as patch:
        patch.setattr(files, "_lock", threading.Lock())
        patch.setattr(Path, "unlink", on_windows)
        files.abandon_outputs()
    assert list(tmp_path.iterdir()) == []
    assert file.write(bytes(100_000)) == 100_000  # its writer meets no error before the end
    writing.__exit__(KeyboardInterrupt, KeyboardInterrupt(), None)
