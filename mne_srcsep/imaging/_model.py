"""The inverse problem in a basis that is projected and free of channel units."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import TypeAlias, cast

import mne
import numpy as np
from numpy.typing import ArrayLike

from .._inputs import (
    Estimate,
    estimate_rank,
    get_covariance,
    get_gain,
    pick_channels,
    rank_after_cleaning,
)
from .._utils import Array, list_names
from ._estimates import Layout
from ._spectrum import Spectrum

SignalCov: TypeAlias = "ArrayLike | Estimate | mne.Covariance | None"

# Resolutions that are raised to these shares, lest the model's errors be amplified.
_SILENT = 0.1  # of a source's best direction, as for a radial one in MEG
_UNSEEN = 1e-12  # of the best source's


@dataclass(frozen=True)
class Model:
    """The two factors of the filter that do not depend on the noise.

    ``basis`` (rank, n_channels) takes data into the space of ``gram``, which is
    A R A'. ``back`` (n_columns, rank), R A', takes the solution to the sources.
    """

    basis: Array
    gram: Array
    back: Array

    @cached_property
    def metric(self) -> Array:
        """The matrix whose quadratic form is the sources' squared norm."""
        return self.back.T @ self.back

    def restrict(self, rows: Array) -> Model:
        """Keep the subspace of some orthonormal rows."""
        return Model(rows @ self.basis, rows @ self.gram @ rows.T, self.back @ rows.T)

    def standardized(self, inverse: Array, n_axes: int) -> Array:
        """Get ``back`` with each source divided by the root of its resolution.

        ``inverse`` is that of A R A' + gamma Q. The resolution of a free source is a
        3 x 3 block. The best resolved direction of all keeps its amplitude.
        """
        back = self.back.reshape(-1, n_axes, len(inverse))
        blocks = (self.back @ inverse).reshape(back.shape) @ back.transpose(0, 2, 1)
        values, vectors = np.linalg.eigh(blocks)
        values = np.maximum(values / values.max(), _UNSEEN)
        values = np.maximum(values, _SILENT * values[:, -1:])
        roots = vectors / np.sqrt(values[:, None]) @ vectors.transpose(0, 2, 1)
        return (roots @ back).reshape(self.back.shape)


def make_model(
    info: mne.Info,
    forward: mne.Forward,
    ch_names: list[str],
    basis: Array,
    signal_cov: SignalCov = None,
) -> Model:
    """Bring the gain, and the sources' covariance R if any, into a basis."""
    gain = basis @ get_gain(forward, ch_names)
    if isinstance(signal_cov, mne.Covariance):
        shared = pick_channels(info, ch_names, others=[signal_cov])
        if missing := [name for name in ch_names if name not in shared]:
            raise ValueError(
                f"signal_cov lacks {list_names(missing)}, or has them as bad. Mark "
                "these channels as bad in the data."
            )
        cov = basis @ get_covariance(signal_cov, ch_names) @ basis.T
        back = _carry_back(gain, cov)
    elif hasattr(signal_cov, "vertices"):
        stc = cast("Estimate", signal_cov)
        back = _weigh_by_estimate(gain, stc, Layout.from_forward(forward))
    elif signal_cov is not None:
        back = _weigh(gain, signal_cov, forward["nsource"])
    else:
        back = gain.T
    gram = gain @ back
    if not np.trace(gram) > 0:
        raise ValueError(
            "The sensors see none of the sources: the gain, or signal_cov, is zero. "
            "MEG does not see radial dipoles in a sphere."
        )
    return Model(basis, (gram + gram.T) / 2, back)


def _carry_back(gain: Array, cov: Array) -> Array:
    """Get R A' for the sources that best explain a covariance of the sensors."""
    gram = gain @ gain.T
    inverse = Spectrum(gram, np.eye(len(gram))).best_inverse(cov, gram)
    return gain.T @ (inverse @ cov @ inverse @ gram)


def _weigh_by_estimate(gain: Array, stc: Estimate, layout: Layout) -> Array:
    """Get R A' where R is the mean outer product of a source estimate."""
    pairs, n_axes = zip(stc.vertices, layout.vertices), layout.axes.shape[1]
    if len(stc.data) != len(layout.axes) or not all(np.array_equal(*p) for p in pairs):
        raise ValueError(
            "signal_cov has other vertices than the forward solution. Compute both "
            "on one source space."
        )
    if not np.isfinite(stc.data).all():
        raise ValueError("signal_cov has NaN or infinite values. Crop them out.")
    if stc.data.ndim == 2 and n_axes == 3:  # magnitudes tell only the variances
        return _weigh(gain, (stc.data**2).mean(axis=1) / 3, len(layout.axes))
    moments = stc.data if stc.data.ndim == 2 else layout.axes @ stc.data
    columns = moments.reshape(gain.shape[1], -1)
    return columns @ (gain @ columns).T / columns.shape[1]


def _weigh(gain: Array, cov: ArrayLike, n_sources: int) -> Array:
    """Get R A' from variances or a covariance matrix."""
    n_columns = gain.shape[1]
    cov = np.asarray(cov, float)
    if cov.shape not in ((n_sources,), (n_columns,), (n_columns, n_columns)):
        raise ValueError(
            f"signal_cov must have shape ({n_sources},) or ({n_columns}, {n_columns}) "
            f"to match the forward solution, got {cov.shape}."
        )
    if not np.isfinite(cov).all():
        raise ValueError("signal_cov has NaN or infinite values. Replace them.")
    if cov.ndim == 1:
        back = np.repeat(cov, n_columns // len(cov))[:, None] * gain.T
        valid = cov.min() >= 0
    else:
        back = cov @ gain.T
        gram = gain @ back
        slack = 1e-6 * np.abs(gram).max()
        valid = np.abs(gram - gram.T).max() <= slack
        valid &= np.linalg.eigvalsh(gram)[0] >= -slack
    if not valid:
        raise ValueError(
            "signal_cov is not a covariance: it must be symmetric, with no negative "
            "variance. Square amplitudes to get variances."
        )
    return back


def matrix_rank(cov: Array) -> int:
    """Count the dimensions of a covariance that are more than rounding error."""
    return estimate_rank(np.linalg.eigvalsh(cov))


def common_span(noise: Array, data: Array, n_samples: float) -> Array:
    """Get rows that leave out what processing has removed from noise and data alike.

    Interpolation, ICA and Maxwell filtering lower the rank of both. A covariance
    that is singular by itself, from few samples or few noise sources, says nothing
    about the data, and its null space may be just where the signal is.
    """
    size = len(noise)
    both = noise / np.trace(noise) + data / np.trace(data)
    rank = rank_after_cleaning(np.linalg.eigvalsh(both), n_samples - 1)
    if rank < size and rank <= max(matrix_rank(noise), matrix_rank(data)):
        return np.linalg.eigh(both)[1][:, -rank:].T
    return np.eye(size)
