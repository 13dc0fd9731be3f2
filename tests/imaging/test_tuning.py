"""The short cuts of the sliding filter's tuning, against what they stand for."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from mne_srcsep.imaging._single_windows import SingleWindows
from mne_srcsep.imaging._spectrum import Spectrum
from mne_srcsep.imaging._tuning import _Trial, _walk

HALVES = [None, 320, 160, 80, 40, 20, 10, 5]


@pytest.mark.parametrize("half, n_sources", [(3, 30), (9, 30), (3, 4)])
def test_single_windows(rng, half, n_sources):
    gain, noise = rng.normal(size=(12, n_sources)), rng.normal(size=(12, 60)) + 50
    times, offset = np.array([0, 2, 30, 31, 59]), rng.normal(size=12)
    data, single = rng.normal(size=(5, 12)), SingleWindows(gain @ gain.T, 0.3, offset)
    found = single.solve([single.around(noise, half, times)], 2.0, data, map)
    for time, row, solution in zip(times, data, found):
        window = noise[:, max(time - half, 0) : time + half + 1]
        cov = np.cov(window, bias=True) + np.outer(offset, offset)
        cov += 0.3 / window.shape[1] * np.eye(12)
        assert_allclose((gain @ gain.T + 2 * cov) @ solution, row, atol=1e-9)


@pytest.mark.parametrize("n_sources", [5, 40])
def test_spectrum_inverts_on_the_gain(rng, n_sources):
    gain, root = rng.normal(size=(12, n_sources)), rng.normal(size=(12, 30))
    gram = gain @ gain.T
    values, vectors = np.linalg.eigh(gram)
    for spectrum, noise in (
        (Spectrum(gram, root @ root.T), root @ root.T),
        (Spectrum(gram, 0.5 * gram), 0.5 * gram),
        (Spectrum.of_white(values.clip(0), vectors), np.eye(12)),
    ):
        wanted = gain.T @ np.linalg.pinv(gram + 3 * noise, 1e-10)
        assert_allclose(gain.T @ spectrum.inverse(3), wanted, atol=1e-8)


@pytest.mark.parametrize(
    "errors, wanted, n_tried",
    [
        ([2.0, 1.9, 1.8, 1.3, 1.0, 1.2, 2.0, 3.0], 40, 4),
        ([2.0, 1.9, 1.8, 1.7, 1.5, 1.3, 1.2, 1.0], 5, 5),
        ([2.0, 1.9, 1.8, 1.7, 1.02, 1.0, 1.2, 2.0], 28, 4),
        ([1.0, 1.1, 1.2, 1.3, 1.4, 1.3, 2.0, 3.0], None, 6),
        # The whole recording is about as good, so the rise to 40 is not the end.
        ([1.3, 1.2, 1.0, 1.4, 1.5, 1.3, 2.0, 3.0], 160, 6),
    ],
)
def test_walk(errors, wanted, n_tried):
    tried = []

    def attempt(half, start, bar=np.inf):
        tried.append(half)
        return _Trial(errors[HALVES.index(half)], half, start)

    assert _walk(attempt, HALVES, 1.0).half == wanted
    assert len(tried) == n_tried
