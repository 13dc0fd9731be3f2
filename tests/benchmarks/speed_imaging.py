"""The time-varying filter beside one MNE inverse operator per window."""

import mne
import numpy as np
from harness import Case
from mne.minimum_norm import apply_inverse, make_inverse_operator

import mne_srcsep as ms
from mne_srcsep.simulation import make_imaging_head, simulate_imaging

N_PEER = 30  # windows
HALF = 80  # samples; MNE needs a covariance of full rank


def cases(scale):
    info, sphere = make_imaging_head()
    layer = ms.make_dipole_layer(info, sphere)
    runs = [simulate_imaging(info, layer, random_state=k) for k in range(scale)]
    info = runs[0][0].info
    data = np.hstack([evoked.data for evoked, _, _ in runs])
    noise = data - np.hstack([signals[1].data for _, signals, _ in runs])
    truth = np.hstack([truths[1].data for _, _, truths in runs])
    evoked = mne.EvokedArray(data, info, verbose="error")
    times = np.linspace(HALF, data.shape[1] - HALF - 1, N_PEER).astype(int)

    def peer():
        maps = []
        for t in times:
            matrix = np.cov(noise[:, t - HALF : t + HALF + 1])
            cov = mne.Covariance(matrix, info.ch_names, [], [], 2 * HALF)
            inverse = make_inverse_operator(info, layer, cov, fixed=True, depth=None)
            sample = mne.EvokedArray(data[:, [t]], info)
            maps.append(apply_inverse(sample, inverse, 1 / 9, "MNE").data)
        return np.hstack(maps)

    def accuracy(ours, theirs):
        errors = (
            np.linalg.norm(found - truth[:, times]) / np.linalg.norm(truth[:, times])
            for found in (ours.data[:, times], theirs)
        )
        return "weak source's relative error {:.2f}, peer {:.2f}".format(*errors)

    yield Case(
        f"Time-varying PPF, 128 channels, {data.shape[1]} samples, all automatic",
        lambda: ms.apply_time_varying_ppf(evoked, layer, noise),
        peer,
        accuracy,
        must=50,
        goal=300,
        peer_share=N_PEER / data.shape[1],
    )
