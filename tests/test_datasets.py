import hashlib
import threading
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer

import mne
import numpy as np
import pytest

from mne_srcsep import datasets, fit_moving_dipole

CONTENT = b"some samples"


@pytest.fixture
def server(tmp_path, monkeypatch):
    """Serve one file on the loopback address, laid out like the real host."""
    served = tmp_path / "served" / "owner" / "repo" / "abc" / "x.bin"
    served.parent.mkdir(parents=True)
    served.write_bytes(CONTENT)
    row = dict(repository="owner/repo", commit="abc", path="x.bin")
    row["sha256"] = hashlib.sha256(CONTENT).hexdigest()
    monkeypatch.setattr(datasets, "_registry", lambda: {"kind/x.bin": row})
    monkeypatch.setenv("MNE_SRCSEP_DATA", str(tmp_path / "cache"))
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    handler = partial(SimpleHTTPRequestHandler, directory=tmp_path / "served")
    with ThreadingHTTPServer(("127.0.0.1", 0), handler) as http:
        threading.Thread(target=http.serve_forever, daemon=True).start()
        yield f"http://127.0.0.1:{http.server_port}", served
        http.shutdown()


def test_download_once(server, tmp_path):
    url, served = server
    fname = datasets.fetch("kind/x.bin", base_url=url)
    assert fname == tmp_path / "cache" / "kind" / "x.bin"
    fname.write_bytes(b"damaged")
    assert datasets.fetch("kind/x.bin", base_url=url).read_bytes() == CONTENT
    served.unlink()
    assert datasets.fetch("kind/x.bin", base_url=url) == fname


def test_bad_download_leaves_nothing(server, tmp_path):
    url, served = server
    served.write_bytes(b"something else")
    with pytest.raises(OSError, match="MNE_SRCSEP_DATA"):
        datasets.fetch("kind/x.bin", base_url=url)
    assert not list((tmp_path / "cache" / "kind").iterdir())
    with pytest.raises(ValueError, match="Unknown file"):
        datasets.fetch("other", base_url=url)


def test_hashes_match_the_real_files(data_file):
    for name, row in datasets._registry().items():
        assert hashlib.sha256(data_file(name).read_bytes()).hexdigest() == row["sha256"]


def test_median_nerve_peaks_on_the_left(data_file):
    for part in ("sep_data", "vert"):
        data_file(f"evoked/eeg_256_channels_{part}.csv")
    evoked = datasets.read_median_nerve()
    sphere = mne.make_sphere_model("auto", "auto", evoked.info)
    dipole = fit_moving_dipole(evoked, None, sphere, tmin=0.03, tmax=0.03)[0]
    # Under the left hand area; swapped axes would miss it by 30 mm or more.
    np.testing.assert_allclose(dipole.pos[0], [-0.023, 0.018, 0.085], atol=0.01)
