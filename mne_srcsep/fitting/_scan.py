"""Scan a grid for the places from which to start a dipole fit."""

from __future__ import annotations

import numpy as np
from scipy.spatial.distance import cdist

from .._utils import Array, batches
from ..forward._lead_field import LeadField
from ._dipole import dipole_constraints, moment_rcond
from ._separable import make_feasible, orthonormalize


class Scan:
    """Allowed positions ``pos`` (n, 3) with orthonormal ``frames`` (n, 3, n_dims).

    ``spacing`` and ``min_dist`` are in m. A layer of points lines the boundary,
    where the gain changes fastest and where fits to noise end up.
    """

    def __init__(
        self, lead: LeadField, min_dist: float, spacing: float = 0.014
    ) -> None:
        boundary = lead.boundary
        inside = boundary.grid(spacing, min_dist + spacing / 2)
        if not len(inside):
            raise ValueError(
                f"No room is left inside the skull with min_dist={1e3 * min_dist:g}. "
                "It is in mm; lower it."
            )
        lining = _thin(boundary.vertices[boundary.tris].mean(axis=1), 0.7 * spacing)
        lining, slack, _ = make_feasible(lining, dipole_constraints(lead, min_dist))
        self.pos = np.vstack([inside, lining[(slack >= 0).all(axis=1)]])
        self.frames = orthonormalize(lead.gain(self.pos), moment_rcond(lead))
        self._apart = 2 * spacing

    def power(self, data: Array) -> Array:
        """Get the power (n_times, n_pos) that each point explains in unit rows."""
        frames = self.frames.transpose(1, 2, 0).astype(np.float32, order="C")
        data = data.astype(np.float32)
        power = np.empty((len(data), len(self.pos)), np.float32)
        for part in batches(len(data), 128):
            scores = data[part] @ frames
            power[part] = np.einsum("ktp,ktp->tp", scores, scores)
        return power

    def peaks(self, data: Array, n_peaks: int) -> tuple[Array, Array]:
        """Get the best separate points (n_peaks, n_times, 3), and their power."""
        power, rows = self.power(data), np.arange(len(data))
        far = cdist(self.pos, self.pos, "sqeuclidean") > self._apart**2
        best, heights = [], []
        for _ in range(n_peaks):
            best.append(power.argmax(axis=1))
            heights.append(power[rows, best[-1]])
            power *= far[best[-1]]
        return self.pos[np.array(best)], np.array(heights, float)


def _thin(points: Array, spacing: float) -> Array:
    """Keep one point in each cell of a grid."""
    cells = np.floor(points / spacing).astype(int)
    return points[np.unique(cells, axis=0, return_index=True)[1]]
