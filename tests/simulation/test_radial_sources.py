import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.signal import welch
from scipy.stats import kurtosis

from mne_srcsep.simulation import _laplacian as setup
from mne_srcsep.simulation import simulate_radial_sources


def test_seed_and_noise():
    clean, truth = simulate_radial_sources(random_state=0)
    noisy, again = simulate_radial_sources(noise=0.1, random_state=0)
    assert_array_equal(truth, again)
    noise = noisy.get_data() - clean.get_data()
    assert noise.std() / clean.get_data().std() == pytest.approx(0.1, rel=0.02)
    with pytest.raises(ValueError, match="in meters"):
        simulate_radial_sources(12)


def test_shift(rng):
    _, unit = setup.spherical_cap("biosemi32")
    cosine = (setup.shifted(unit, 0.01, rng) * unit).sum(axis=1)
    assert_allclose(0.092 * np.arccos(cosine), 0.01)


def test_generalized_gaussians_have_heavy_and_light_tails(rng):
    excess = kurtosis(setup.generalized_gaussian_signals(100, 5000, rng), axis=1)
    assert -0.9 < excess.min() < -0.6 and 1.5 < excess.max() < 4


def test_neural_masses_are_slow_and_some_spike(rng):
    signals = setup.wendling_signals(50, 1000, rng)
    freqs, power = welch(signals, 200.0)
    assert (power[:, freqs < 30].sum(axis=1) > 0.9 * power.sum(axis=1)).all()
    assert signals.std(axis=1).max() > 10 * signals.std(axis=1).min()
