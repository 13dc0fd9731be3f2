"""SOBI beside pyRiemann's Jacobi rotations and MNE's FastICA, on 64-channel EEG."""

import mne
import numpy as np
from harness import Case
from pyriemann.geometry.ajd import rjd

from mne_srcsep import fit_sobi
from mne_srcsep.datasets import fetch
from mne_srcsep.separation._joint import joint_diagonalize, lagged_covariances


def off_diagonal(matrices, rotation):
    return ((rotation.T @ matrices @ rotation * (1 - np.eye(len(rotation)))) ** 2).sum()


def cases(scale):
    raw = mne.io.read_raw(fetch("clinical/test_edf_overlapping_annotations.edf"))
    raw.load_data().filter(1, None)
    data = raw.get_data()
    values, vectors = np.linalg.eigh(np.cov(data))
    white = (vectors / np.sqrt(values)).T @ data
    covs = lagged_covariances([white], np.arange(1, 100 * scale + 1))
    # The peer never converges here, and spends equally on each of its 100 sweeps.
    sweeps = 100 if scale == 1 else 10
    yield Case(
        f"Joint diagonalization, {len(covs)} lags",
        lambda: joint_diagonalize(covs)[0],
        lambda: rjd(covs, n_iter_max=sweeps)[0],
        lambda a, b: (
            f"energy: {off_diagonal(covs, a) / off_diagonal(covs, b):.4f} of peer's"
        ),
        must=20,
        goal=100,
        peer_share=sweeps / 100,
    )
    long = mne.io.RawArray(np.tile(data, scale), raw.info)

    def blink(ica):
        sources = ica.get_sources(raw).get_data()
        return np.abs(np.corrcoef(raw.get_data(["Fp1."]), sources)[0, 1:]).max()

    yield Case(
        f"fit_sobi, {long.times[-1]:.0f} s",
        lambda: fit_sobi(long),
        lambda: mne.preprocessing.ICA(random_state=0).fit(long),
        lambda a, b: (
            f"blink component correlates {blink(a):.2f} with Fp1; peer {blink(b):.2f}"
        ),
        must=1,
        goal=4,
    )
