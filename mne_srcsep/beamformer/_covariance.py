"""Whiten a data covariance, for the filter and for the search."""

from __future__ import annotations

from typing import Any

import mne
import numpy as np
from mne.io.constants import FIFF
from mne.utils import logger

from .._compat import projection_matrix
from .._inputs import (
    Sensors,
    check_amplitudes,
    estimate_rank,
    get_covariance,
    prepare_sensors,
)
from .._utils import Array

# Cleaning leaves most dimensions, and Maxwell filtering at least this many.
_MAXWELL_RANK = 55


def prepare_covariances(
    info: mne.Info,
    forward: mne.Forward,
    data_cov: mne.Covariance,
    noise_cov: mne.Covariance | None,
    rank: Any,
) -> tuple[dict[str, Any], Array]:
    """Get the sensor fields of a Beamformer, and the whitened data covariance.

    The whitener is MNE's square one, because the weights must equal ``make_lcmv``'s.
    """
    sensors = prepare_sensors(info, noise_cov, others=[forward, data_cov])
    picked, names = sensors.info, sensors.ch_names
    matrix = _get_data_covariance(data_cov, sensors)
    if noise_cov is None and len(set(picked.get_channel_types())) > 1:
        raise ValueError(
            "Several sensor types need a noise covariance to weigh them. Pass "
            "noise_cov, for instance from mne.make_ad_hoc_cov, or pick one type."
        )
    data_cov = mne.pick_channels_cov(data_cov, names, verbose="error")
    noise = (noise_cov or mne.make_ad_hoc_cov(picked, 1.0, verbose="error")).copy()
    for cov in (data_cov, noise):
        cov.pop("estimator", None)  # it cannot be saved
    ranks = mne.compute_rank(data_cov, rank, info=picked, verbose="error")
    if noise_cov is not None and rank not in ("info", "full"):
        noise_ranks = mne.compute_rank(noise, rank, info=picked, verbose="error")
        if noise_ranks != ranks:
            raise ValueError(
                f"The data rank {ranks} did not match the noise rank {noise_ranks}. "
                "Process both alike, or give rank as a dict."
            )
    ranks = _lower_ranks(ranks, sensors)
    whitener = mne.cov.compute_whitener(
        noise, _with_reference(picked), names, ranks, verbose="error"
    )[0]
    matrix, n_kept = whitener @ matrix @ whitener.T, sum(ranks.values())
    if rank == "info":
        n_kept = _spatial_rank(np.linalg.eigvalsh(matrix)[-n_kept:], data_cov["nfree"])
    fields = dict(
        data_cov=data_cov,
        noise_cov=noise,
        whitener=whitener,
        ch_names=list(names),
        proj=projection_matrix(picked["projs"], names),
        is_ssp=bool(picked["projs"]),
        rank=n_kept,
    )
    return fields, (matrix + matrix.T) / 2


def invert(cov: Array, reg: float, rank: int) -> tuple[Array, float]:
    """Get a root (n_dims, rank) of the loaded inverse, and the noise level of the NAI.

    With few samples, rounding decides which of the equal eigenvalues the rank cuts
    off. Taking MNE's very steps gives MNE's choice.
    """
    plain = np.linalg.svd(cov, hermitian=True)[1]
    loading = reg * plain.mean()
    vectors, values, _ = np.linalg.svd(cov + loading * np.eye(len(cov)), hermitian=True)
    if values[rank - 1] <= 1e-14 * values[0]:
        raise ValueError(
            "The data covariance is singular, probably because it comes from fewer "
            "samples than channels. Use reg > 0, or give its rank."
        )
    return vectors[:, :rank] / np.sqrt(values[:rank]), max(plain[rank - 1], loading)


def whiten_data_covariance(
    data_cov: mne.Covariance, sensors: Sensors
) -> tuple[Array, Array]:
    """Get a whitener onto the dimensions that the data have, and their covariance."""
    whitener = sensors.whitener
    matrix = whitener @ _get_data_covariance(data_cov, sensors) @ whitener.T
    values, vectors = np.linalg.eigh(matrix)
    n_kept = _spatial_rank(values, data_cov["nfree"])
    return vectors[:, -n_kept:].T @ whitener, np.diag(values[-n_kept:])


def _spatial_rank(values: Array, n_samples: int) -> int:
    """Count the dimensions of a covariance that cleaning has not removed.

    Few samples, filtering or a lack of noise empty dimensions too, but a source could
    still show in those. Only cleaning leaves a sheer cliff with samples to spare.
    """
    values, found = np.sort(values)[::-1], estimate_rank(values)
    least = min(len(values) / 2, _MAXWELL_RANK)
    if not least < found < min(len(values), n_samples / 2):
        return len(values)
    if values[found - 1] < 1e4 * abs(values[found]):
        return len(values)
    logger.info(f"The data covariance has rank {found}, not {len(values)}")
    return found


def _get_data_covariance(data_cov: mne.Covariance, sensors: Sensors) -> Array:
    """Get the matrix of a data covariance that is fit for a source model."""
    matrix = get_covariance(data_cov, sensors.ch_names)
    # These stand-in samples have each channel's deviation, to judge its unit by.
    samples = np.outer(np.sqrt(matrix.diagonal()), np.linspace(-2, 2, 10))
    check_amplitudes(samples, sensors.info)
    return matrix


def _lower_ranks(ranks: dict[str, int], sensors: Sensors) -> dict[str, int]:
    """Never whiten a dimension that the noise covariance has lost."""
    is_eeg = np.array(sensors.info.get_channel_types()) == "eeg"
    energy = sensors.whitener**2 * np.diag(sensors.cov)
    n_eeg = int((energy[:, is_eeg].sum(axis=1) > energy[:, ~is_eeg].sum(axis=1)).sum())
    return {
        kind: min(rank, n_eeg if kind == "eeg" else sensors.rank - n_eeg)
        for kind, rank in ranks.items()
    }


def _with_reference(info: mne.Info) -> mne.Info:
    """Add the average reference, so that the data's own reference does not matter."""
    average = FIFF.FIFFV_PROJ_ITEM_EEG_AVREF
    if "eeg" not in info or any(proj["kind"] == average for proj in info["projs"]):
        return info
    blank = mne.EvokedArray(np.zeros((info["nchan"], 1)), info, verbose="error")
    return blank.set_eeg_reference(projection=True, verbose="error").info
