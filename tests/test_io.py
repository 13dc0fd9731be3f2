import numpy as np
import pytest

from mne_srcsep._io import atomic_path, read_result, write_result


def test_failed_write_keeps_the_old_file(tmp_path):
    fname = tmp_path / "a.txt"
    fname.write_text("old")
    with pytest.raises(ZeroDivisionError), atomic_path(fname, True) as path:
        path.write_text("half")
        path.write_text(str(1 / 0))
    assert [p.read_text() for p in tmp_path.iterdir()] == ["old"]


def test_kind_and_version_are_checked(tmp_path):
    fname = tmp_path / "a.h5"
    write_result(fname, "Thing", 2, dict(x=np.arange(3)), False)
    assert read_result(fname, "Thing", 2)[0]["x"].tolist() == [0, 1, 2]
    with pytest.raises(FileExistsError, match="overwrite"):
        write_result(fname, "Thing", 2, {}, False)
    with pytest.raises(ValueError, match="Upgrade"):
        read_result(fname, "Thing", 1)
    with pytest.raises(ValueError, match="holds a Thing"):
        read_result(fname, "Other", 2)
    fname.write_bytes(fname.read_bytes()[:500])
    with pytest.raises(ValueError, match="damaged"):
        read_result(fname, "Thing", 2)
