"""A smaller version of the paper's head, and ordinary forwards of the sample."""

from types import SimpleNamespace

import mne
import numpy as np
import pytest

import mne_srcsep as ms
from mne_srcsep.simulation import make_imaging_head, simulate_imaging


@pytest.fixture(scope="session")
def head():
    info, sphere = make_imaging_head(64)
    layer = ms.make_dipole_layer(info, sphere, n_dipoles=640)
    gain = layer["sol"]["data"].astype(float)

    def score(stc, truth):
        """Give the relative error, and the angle between the peaks in degrees."""
        a, b = (layer["source_nn"][(s.data**2).sum(1).argmax()] for s in (stc, truth))
        error = np.linalg.norm(stc.data - truth.data) / np.linalg.norm(truth.data)
        return error, np.degrees(np.arccos(min(a @ b, 1)))

    return SimpleNamespace(
        info=info, sphere=sphere, layer=layer, gain=gain - gain.mean(0), score=score
    )


@pytest.fixture
def pair(head):
    """Two sources, where ``noise`` is all but the weak one."""
    evoked, signals, truths = simulate_imaging(head.info, head.layer, random_state=0)
    noise = mne.combine_evoked([evoked, signals[1]], [1, -1])
    cov = mne.Covariance(np.cov(noise.data), evoked.ch_names, [], [], 599)
    return SimpleNamespace(
        evoked=evoked, signals=signals, truths=truths, noise=noise, cov=cov
    )


@pytest.fixture(scope="session")
def visual(data_file, sample_cov):
    """The left and right visual responses."""
    fname = data_file("sample/test-ave.fif.gz")
    evokeds = mne.read_evokeds(fname, [2, 3], baseline=(None, 0))
    for evoked in evokeds:
        evoked.info["bads"] = list(sample_cov["bads"])
    return [evoked.crop(0.0, 0.25) for evoked in evokeds]


@pytest.fixture(scope="session")
def sample_layer(visual, sample_bem, sample_trans):
    return ms.make_dipole_layer(visual[0].info, sample_bem, sample_trans)


@pytest.fixture(scope="session")
def surface_forward(data_file, visual, sample_trans, sample_bem):
    src = mne.read_source_spaces(data_file("sample/small-src.fif.gz"))
    return mne.make_forward_solution(
        visual[0].info, sample_trans, src, sample_bem, mindist=5
    )


@pytest.fixture(scope="session")
def volume_forward(head):
    src = mne.setup_volume_source_space(pos=15.0, sphere=(0, 0, 0, 0.075), exclude=5.0)
    return mne.make_forward_solution(head.info, None, src, head.sphere)
