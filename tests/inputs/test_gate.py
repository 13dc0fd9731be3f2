import mne
import numpy as np
import pytest

from mne_srcsep._inputs import crop_copy, get_segments, prepare_sensors


def test_whitener_equals_mne(sample_evoked, sample_cov):
    sensors = prepare_sensors(sample_evoked.info, sample_cov)
    assert not set(sample_cov["bads"]) & set(sensors.ch_names)
    info = sample_evoked.copy().pick(sensors.ch_names).info
    theirs = mne.cov.compute_whitener(sample_cov, info, pca=True)[0]
    assert sensors.rank == len(theirs)
    data = sensors.get_data(sample_evoked)
    ours, theirs = sensors.whitener @ data, theirs @ data
    np.testing.assert_allclose(ours.T @ ours, theirs.T @ theirs, atol=1e-3, rtol=1e-6)


@pytest.mark.parametrize("stored", ["data", "cov"])
@pytest.mark.parametrize("rank", [12, 40, 62])
def test_lost_rank_is_found_after_float32(eeg_info, rng, rank, stored):
    mixing = np.linalg.qr(rng.normal(size=(64, rank)))[0] * np.logspace(0, -1.3, rank)
    data = 1e-5 * mixing @ rng.normal(size=(rank, 2000))
    matrix = (
        np.cov(data.astype("f4")) if stored == "data" else np.cov(data).astype("f4")
    )
    cov = mne.Covariance(matrix.astype(float), eeg_info.ch_names, [], [], 2000)
    assert prepare_sensors(eeg_info, cov).rank == rank


@pytest.mark.parametrize("date", [None, 1e9])
@pytest.mark.parametrize("preload", [True, False])
def test_bad_segments_of_cropped_raw(date, preload, tmp_path):
    raw = mne.io.RawArray([np.arange(1000.0)], mne.create_info(["a"], 100, "eeg"), 300)
    raw.set_meas_date(date)
    raw.set_annotations(
        mne.Annotations([4, 4.5, 7], [1, 1, 0], ["BAD_a", "bad", "EDGE"])
    )
    raw.save(tmp_path / "raw.fif")
    raw = mne.io.read_raw(tmp_path / "raw.fif", preload=preload).crop(2)
    for inst, first, last in (
        (raw, 200, 999),
        (crop_copy(raw, slice(100, 600)), 300, 799),
    ):
        ends = [(s[0, 0], s[0, -1]) for s in get_segments(inst, ["a"])]
        assert ends == [(first, 399), (550, 699), (700, last)]
