"""The inverse Fisher matrix of a separable model, with its singular directions."""

from __future__ import annotations

import numpy as np

from .._utils import Array
from ._separable import decompose

_DEPTH = 0.05  # m, over which a gain typically changes by its own size
_SINGULAR = 1e-9
_ROUNDING = 1e-6


class InverseFisher:
    """Bounds for a whitened basis (m, n_dims) with slopes (m, n_params, n_dims).

    The (n_times, m) moments are eliminated by a Schur complement. The noise along
    their time courses has ``redundancy`` times the variance of one sample.
    """

    def __init__(
        self,
        basis: Array,
        slopes: Array,
        moments: Array,
        rcond: float,
        redundancy: float,
    ) -> None:
        vectors, values, kept = (a[0] for a in decompose(basis[None], rcond))
        self._moment_root, self._silent = (
            vectors[:, kept] / values[kept],
            vectors[:, ~kept],
        )
        frame = self._moment_root.T @ basis
        # How much each moment must change to undo a change in the geometry.
        self._coupling = (slopes @ frame.T @ self._moment_root.T).mT
        # Only the moments' Gram matrix matters, however many samples there are.
        root = np.linalg.qr(moments, "r")
        jacobian = np.einsum("tm,mpn->ptn", root, slopes)
        scale = max(np.linalg.norm(jacobian), np.linalg.norm(root @ basis) / _DEPTH)
        jacobian -= jacobian @ frame.T @ frame
        flat = jacobian.reshape(len(jacobian), -1)
        # Squaring into the Fisher matrix would lose the weak directions in rounding.
        axes, sizes, _ = np.linalg.svd(np.pad(flat, ((0, 0), (0, len(flat)))), False)
        seen = sizes > _SINGULAR * scale
        self._root = np.sqrt(redundancy) * axes[:, seen] / sizes[seen]
        self._null = axes[:, ~seen]

    def covariance(self, gradients: Array) -> Array:
        """Bound quantities with (n, n_params) gradients; infinite where unbounded."""
        spread = gradients @ self._root
        unbounded = self._unbounded(gradients)
        return np.where(unbounded[:, None] | unbounded, np.inf, spread @ spread.T)

    def std(self, gradients: Array) -> Array:
        """Bound the deviations of quantities with (..., n_params) gradients."""
        size = np.linalg.norm(gradients @ self._root, axis=-1)
        return np.where(self._unbounded(gradients), np.inf, size)

    def moment_std(self, moments: Array) -> Array:
        """Bound the deviations of the (n_times, m) moments."""
        moved = self.std(np.tensordot(moments, self._coupling, 1))
        own = np.linalg.norm(self._moment_root, axis=1)
        silent = np.linalg.norm(self._silent, axis=1) > _ROUNDING
        return np.where(silent, np.inf, np.hypot(own, moved))

    def moment_covariance(self, moments: Array, rows: slice) -> Array:
        """Get the (n_times, k, k) covariance of what is visible of some moments."""
        moved = np.tensordot(moments, self._coupling[:, rows], 1) @ self._root
        return moved @ moved.mT + self._moment_root[rows] @ self._moment_root[rows].T

    def _unbounded(self, gradients: Array) -> Array:
        size = np.linalg.norm(gradients, axis=-1)
        along = np.linalg.norm(gradients @ self._null, axis=-1)
        return np.isnan(size) | (along > _ROUNDING * size)
