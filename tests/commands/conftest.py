import os

import mne
import pytest


@pytest.fixture(scope="session")
def edf(seizure, tmp_path_factory):
    """The simulated seizure as a short clinical file, with its onset at 12 s."""
    pytest.importorskip("edfio")
    raw = seizure[0].copy().crop(28, 46, include_tmax=False)
    raw = mne.io.RawArray(raw.get_data(), raw.info)
    raw.set_annotations(mne.Annotations(12, 0, "seizure onset"))
    raw.rename_channels(lambda name: f"EEG {name.upper()}-M1")
    fname = tmp_path_factory.mktemp("edf") / "patient.edf"
    raw.export(fname, verbose="error")
    return fname


@pytest.fixture
def run(capsys):
    """Run the script in this process; give its exit code, output and errors."""
    from mne_srcsep.commands import main

    def run(*args):
        code = main(list(map(os.fspath, args)))
        return code, *capsys.readouterr()

    return run
