import os
import stat

import pytest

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
