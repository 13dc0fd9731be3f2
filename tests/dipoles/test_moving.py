from pathlib import Path

import mne
import numpy as np
import pytest

from mne_srcsep import (
    fit_dipoles,
    fit_line_source,
    fit_moving_dipole,
    read_dipole_summary,
    summarize_dipoles,
)


@pytest.fixture(scope="module")
def scene(eeg_info, sphere):
    """Forty dipoles off any grid, by MNE's forward model, in 1 uV of noise."""
    rng = np.random.default_rng(1)
    pos, ori = (
        sphere["r0"] + rng.uniform(-0.04, 0.04, (40, 3)),
        rng.normal(size=(40, 3)),
    )
    ori /= np.linalg.norm(ori, axis=1, keepdims=True)
    truth = mne.Dipole(np.arange(40) / 250, pos, np.full(40, 4e-7), ori, np.ones(40))
    gain = mne.make_forward_dipole(truth, sphere, eeg_info)[0]["sol"]["data"]
    evoked = mne.EvokedArray(4e-7 * gain + rng.normal(0, 1e-6, gain.shape), eeg_info)
    return evoked, mne.make_ad_hoc_cov(eeg_info, std=dict(eeg=1e-6)), truth


def test_truth_limits_and_residual(scene, sphere):
    evoked, cov, truth = scene
    dipole, residual = fit_moving_dipole(evoked, cov, sphere)
    offset = dipole.pos - truth.pos
    assert np.median(np.linalg.norm(offset, axis=1)) < 0.002
    assert (
        np.mean(np.abs((offset * dipole.ori).sum(axis=1)) < dipole.conf["long"]) >= 0.85
    )
    np.testing.assert_allclose(dipole.amplitude, 4e-7, rtol=0.1)
    np.testing.assert_allclose((residual.data**2).sum(axis=0) / 1e-12, dipole.khi2)
    assert dipole.khi2.mean() == pytest.approx(63 - 6, rel=0.1)


@pytest.mark.parametrize("std", [1e-25, 1e25])
def test_scale_of_the_covariance_moves_nothing(scene, sphere, std):
    evoked, cov, _ = scene
    other = mne.make_ad_hoc_cov(evoked.info, std=dict(eeg=std))
    usual, scaled = (fit_moving_dipole(evoked, c, sphere)[0] for c in (cov, other))
    np.testing.assert_allclose(scaled.pos, usual.pos, atol=1e-4)


@pytest.mark.parametrize("kind", ["eeg", "grad"])
def test_against_mne(sample_evoked, sample_cov, sample_bem, sample_trans, kind):
    """Three samples of real noise; a dipole in two of them leaves one minimum."""
    evoked = sample_evoked.copy().pick(kind).crop(-0.1, -0.097)
    pos, ori = [[-0.045, 0.01, 0.06], [0.02, -0.02, 0.085]], [[0, 1, 0], [1, 0, 0]]
    source = mne.Dipole([0, 1], pos, [1, 1], ori, [1, 1])
    field = mne.make_forward_dipole(source, sample_bem, evoked.info, sample_trans)[0]
    evoked.data[:, :2] += 4e-7 * field["sol"]["data"]
    ours, residual = fit_moving_dipole(evoked, sample_cov, sample_bem, sample_trans)
    evoked.info["bads"] = [
        name for name in sample_cov["bads"] if name in evoked.ch_names
    ]
    theirs, their_residual = mne.fit_dipole(
        evoked, sample_cov, sample_bem, sample_trans
    )
    assert (ours.gof > theirs.gof - 0.1).all()
    same = np.linalg.norm(ours.pos - theirs.pos, axis=1) < 0.001
    assert same[:2].all()
    same[2:] = False
    np.testing.assert_array_equal(ours.nfree[same], theirs.nfree[same])
    np.testing.assert_allclose(ours.amplitude[same], theirs.amplitude[same], rtol=0.05)
    for key, limits in theirs.conf.items():
        np.testing.assert_allclose(ours.conf[key][same], limits[same], rtol=0.1)
    good = np.ix_(mne.pick_types(evoked.info, meg=True, eeg=True), same)
    difference = np.linalg.norm((residual.data - their_residual.data)[good])
    assert difference < 0.05 * np.linalg.norm(their_residual.data[good])


def test_noise_stays_inside(sample_evoked, sample_cov, sample_bem, sample_trans):
    args = sample_bem, sample_trans
    dipole = fit_moving_dipole(
        sample_evoked, sample_cov, *args, tmax=-0.1, picks="eeg"
    )[0]
    skull = sample_bem["surfs"][-1]
    to_mri = sample_trans
    if to_mri.to_str == "head":
        to_mri = mne.transforms.invert_transform(to_mri)
    rays = skull["rr"] - mne.transforms.apply_trans(to_mri, dipole.pos)[:, None]
    distance = np.linalg.norm(rays, axis=2)
    # Noise draws some fits to the limit, so the constraint is put to work.
    assert 0.005 - 1e-7 < distance.min() < 0.0051
    # Seen from inside, and only from there, the triangles fill the whole sky.
    a, b, c = np.moveaxis((rays / distance[..., None])[:, skull["tris"]], 2, 0)
    below = 1 + (a * b + b * c + c * a).sum(axis=2)
    sky = 2 * np.arctan2((a * np.cross(b, c)).sum(axis=2), below).sum(axis=1)
    np.testing.assert_allclose(np.abs(sky), 4 * np.pi, rtol=1e-6)


def test_meg_keeps_a_large_distance(
    sample_evoked, sample_cov, sample_bem, sample_trans
):
    args = sample_evoked, sample_cov, sample_bem, sample_trans
    dipole = fit_moving_dipole(*args, tmax=-0.15, picks="mag", min_dist=45)[0]
    to_mri = sample_trans["trans"]
    to_mri = np.linalg.inv(to_mri) if sample_trans.to_str == "head" else to_mri
    pos = mne.transforms.apply_trans(to_mri, dipole.pos)
    rays = sample_bem["surfs"][-1]["rr"] - pos[:, None]
    assert 0.045 - 1e-7 < np.linalg.norm(rays, axis=2).min() < 0.0451
    with pytest.raises(ValueError, match="No room is left"):
        fit_moving_dipole(*args, tmax=-0.15, picks="mag", min_dist=80)


def test_raw_and_epochs(scene, sphere):
    evoked, cov, _ = scene
    expected = fit_moving_dipole(evoked, cov, sphere)[0].pos
    data = evoked.data.copy()
    data[:, 10:15] = np.nan
    raw = mne.io.RawArray(data, evoked.info, first_samp=99)
    raw.set_annotations(mne.Annotations(10 / 250, 5 / 250, "BAD"))
    dipole, residual = fit_moving_dipole(raw, cov, sphere, tmin=0.02, tmax=0.1)
    kept = np.r_[5:10, 15:26]
    np.testing.assert_allclose(dipole.times, kept / 250)
    np.testing.assert_allclose(dipole.pos, expected[kept], atol=2e-4)
    assert (residual.first_samp, residual.n_times) == (104, 21)
    epochs = mne.EpochsArray([evoked.data[:, :20], evoked.data[:, 20:]], evoked.info)
    dipoles, residual = fit_moving_dipole(epochs, cov, sphere)
    np.testing.assert_allclose(np.vstack([d.pos for d in dipoles]), expected, atol=2e-4)
    pairs = list(fit_moving_dipole(epochs, cov, sphere, return_generator=True))
    np.testing.assert_allclose([r.data for _, r in pairs], residual.get_data())


def test_volume_forward_and_a_silent_sample(scene, sphere):
    evoked, cov, _ = scene
    evoked = evoked.copy()
    evoked.data[:, 0] = 0
    src = mne.setup_volume_source_space(sphere=sphere, pos=10.0)
    forward = mne.make_forward_solution(evoked.info, None, src, sphere)
    exact, gridded = (fit_moving_dipole(evoked, cov, m)[0] for m in (sphere, forward))
    assert np.linalg.norm(exact.pos - gridded.pos, axis=1).max() < 0.001
    assert (exact.amplitude[0], exact.gof[0], exact.conf["vol"][0]) == (0, 0, np.inf)


def test_summary(tmp_path, sphere):
    pos = 1e-3 * np.array([[10, 0, 40], [10, 0, 40], [10, 0, 40], [50, 20, 0]])
    ori = np.tile([0, 0, 1], (4, 1))
    dipole = mne.Dipole(np.arange(4), pos, [1, 1, 3, 3], ori, [90, 90, 90, 50])
    summarize_dipoles(dipole).save(tmp_path / "s.h5")
    stored = Path(__file__).parents[1] / "data" / "dipole-summary-v1.h5"
    for summary in map(read_dipole_summary, (tmp_path / "s.h5", stored)):
        np.testing.assert_allclose(summary.mean_pos, [0.02, 0.005, 0.03])
        np.testing.assert_allclose(summary.std, 3**0.5 * np.array([0.01, 0.005, 0.01]))
        np.testing.assert_allclose(summary.robust_pos, pos[0], atol=1e-5)
        assert summary.volume == pytest.approx(3**1.5 * 5e-7)
        assert (summary.gof, summary.amplitude_mean, summary.amplitude_std) == (
            80,
            2,
            1,
        )
    assert "4 dipoles" in repr(summary)
    assert len(summary.plot(sphere, show=False).axes) == 3


def test_decimated_times(scene, sphere):
    """Decimation can put the first sample off the grid of the new rate."""
    evoked, cov, _ = scene
    data = np.stack([evoked.data, 2 * evoked.data])
    epochs = mne.EpochsArray(data, evoked.info, tmin=-0.02)
    epochs.decimate(4, offset=1, verbose="error")
    times, options = epochs.times[1:], dict(tmin=epochs.times[1])
    assert abs(times[0] * 62.5 - round(times[0] * 62.5)) > 0.2
    dipoles, residual = fit_moving_dipole(epochs, cov, sphere, **options)
    lazy = fit_moving_dipole(epochs, cov, sphere, return_generator=True, **options)
    results = [dipoles[0], residual, *next(lazy)]
    results += fit_moving_dipole(epochs.average(), cov, sphere, **options)
    results += fit_dipoles(epochs, cov, sphere, **options)
    line = fit_line_source(epochs, cov, sphere, **options)
    for result in (*results, line, line.residual, line.to_dipole()):
        np.testing.assert_allclose(result.times, times, atol=1e-8)
