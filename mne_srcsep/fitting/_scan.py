"""Scan a grid for the places from which to start a dipole fit."""

from __future__ import annotations

from copy import copy
from functools import partial

import numpy as np
from scipy.spatial import KDTree

from .._utils import Array, batches
from ..forward import Boundary, LeadField, compiled
from ._cells import Cells
from ._models import dipole_constraints, moment_rcond
from ._ramp import ramp_frames
from ._separable import orthonormalize
from ._steps import make_feasible
from ._threads import Mapper, map_rows

# A peak is at least as high as this many nearest points: itself and one on each side.
_AROUND = 7
_BLOCK = 128  # points that are scored at a time
_DEEP = 0.016  # m from the skull


class Scan:
    """Allowed positions ``pos`` (n, 3) with orthonormal ``frames`` (n, 3, n_dims).

    ``spacing`` and ``min_dist`` are in m. Two denser layers line the boundary,
    where the gain changes fastest and where fits to noise end up. The grid inside
    them is ``finer`` times as dense along each axis. With ``local``, and where that
    pays, the frames are in the ``bases`` of their ``cells``; else those are None.
    ``ramp`` is for a fit that jumps; see ``ramp_frames``.
    """

    def __init__(
        self,
        lead: LeadField,
        min_dist: float,
        spacing: float = 0.014,
        finer: float = 1.0,
        *,
        ramp: bool = False,
        local: bool = False,
        mapper: Mapper = map,
    ) -> None:
        # One thread lines the skull while this one fills it.
        lining = mapper(partial(_line, lead, min_dist, spacing), [ramp])
        self.pos = np.vstack([_fill(lead.boundary, min_dist, spacing, finer), *lining])
        self._rcond, self._ramp = moment_rcond(lead), ramp
        self.cells: Cells | None = None
        self.bases: Array | None
        if local and Cells.pay_off(len(self.pos), lead.n_out):
            self.cells = Cells(self.pos)
            self.pos = self.pos[self.cells.members.ravel()]
        self._set_gain(map_rows(lead.gain, self.pos, mapper), mapper)
        n_around = min(_AROUND, len(self.pos))
        self._around = KDTree(self.pos).query(self.pos, k=n_around)[1]

    def remixed(self, matrix: Array) -> Scan:
        """Give the scan of ``lead.remixed(matrix)``, without a new gain."""
        new = copy(self)
        new._set_gain(self._gain @ matrix.T.astype(self._gain.dtype), map)
        return new

    def _set_gain(self, gain: Array, mapper: Mapper) -> None:
        self._gain = gain
        reduced = self.cells and self.cells.reduce(gain, self._rcond, mapper)
        self.bases, gain = reduced or (None, gain)
        self.frames = (ramp_frames if self._ramp else orthonormalize)(gain, self._rcond)

    def peaks(self, data: Array, n_peaks: int, mapper: Mapper) -> tuple[Array, Array]:
        """Get the best local maxima (n_peaks, n_times, 3), and the power they explain.

        The rows of ``data`` have unit length. Missing maxima have zero power.
        """
        best = np.zeros((len(data), n_peaks), np.intp)
        heights = np.zeros(best.shape)
        # A sphere's MEG has an orientation that no point uses.
        frames = self.frames[:, self.frames.any(axis=(0, 2))]
        size = _BLOCK if self.bases is None else len(frames) // len(self.bases)
        frames = np.pad(frames, [(0, -len(frames) % size), (0, 0), (0, 0)])
        blocks = frames.reshape(-1, size, *frames.shape[1:]).transpose(0, 3, 2, 1)
        blocks = np.ascontiguousarray(blocks.reshape(len(blocks), frames.shape[2], -1))

        def search(part: slice) -> None:
            maps = np.ascontiguousarray(data[None, part])
            maps = maps if self.bases is None else maps @ self.bases
            power = np.empty((maps.shape[1], len(frames)), data.dtype)
            _power_loop(maps, blocks, power)
            _peaks_loop(power, self._around, best[part], heights[part])

        list(mapper(search, batches(len(data), 64)))
        return self.pos[best.T], heights.T


@compiled
def _power_loop(maps: Array, blocks: Array, power: Array) -> None:
    """Sum the squared scores of each block of points while they are in the cache."""
    size = power.shape[1] // len(blocks)
    scores = np.empty((len(power), blocks.shape[2]), power.dtype)
    for k in range(len(blocks)):
        np.dot(maps[k % len(maps)], blocks[k], scores)
        for t in range(len(power)):
            total = power[t, k * size : (k + 1) * size]
            for p in range(size):
                total[p] = 0
            for first in range(0, blocks.shape[2], size):
                values = scores[t, first:]
                for p in range(size):
                    total[p] += values[p] * values[p]


@compiled
def _peaks_loop(powers: Array, around: Array, best: Array, heights: Array) -> None:
    """Keep the highest peaks of each row."""
    for t in range(len(powers)):
        power = powers[t]
        for p in range(len(around)):
            if power[p] <= heights[t, -1]:
                continue
            for other in around[p]:
                if power[other] > power[p]:
                    break
            else:
                k = heights.shape[1] - 1
                while k and heights[t, k - 1] < power[p]:
                    best[t, k], heights[t, k] = best[t, k - 1], heights[t, k - 1]
                    k -= 1
                best[t, k], heights[t, k] = p, power[p]


def _fill(boundary: Boundary, min_dist: float, spacing: float, finer: float) -> Array:
    """Fill the skull with a grid of allowed positions."""
    pos = boundary.grid(spacing / finer, (min_dist + spacing / 2) / finer)
    if finer > 1 and len(pos):
        # The first is the depth, and the last the distance that min_dist is for.
        room = boundary.constraints(pos, 0.0)[0]
        # Deep down the gain is smooth, and a quarter of the points will do.
        odd = ((pos - pos[0]) * finer / spacing).round() % 2
        needed = (np.ptp(odd, axis=1) == 0) | (room[:, 0] < _DEEP)
        pos = pos[needed & (room[:, -1] >= min_dist)]
    if not len(pos):
        raise ValueError(
            f"No room is left inside the skull with min_dist={1e3 * min_dist:g}. "
            "It is in mm; lower it."
        )
    return pos


def _line(lead: LeadField, min_dist: float, spacing: float, ramp: bool) -> Array:
    """Get two layers of allowed positions along the skull."""
    boundary, constraints = lead.boundary, dipole_constraints(lead, min_dist)
    corners, below = boundary.vertices[boundary.tris], 0.55 * spacing
    if ramp:  # the places between the jumps shrink with the mesh
        below = np.clip(0.375 * _edge_length(corners), 0.28 * spacing, below)
    layers = []
    for depth, apart in ((0.0, 0.4 * spacing), (0.2 * spacing, below)):
        points = _cover(corners, apart)
        inward = boundary.center - points
        inward /= np.linalg.norm(inward, axis=1, keepdims=True)
        points = make_feasible(points + 1e-5 * inward, constraints)[0] + depth * inward
        layers.append(points[boundary.contains(points, min_dist)])
    return np.vstack(layers)


def _edge_length(corners: Array) -> float:
    return float(np.median(np.linalg.norm(corners[:, 0] - corners[:, 1], axis=1)))


def _cover(corners: Array, spacing: float) -> Array:
    """Spread points over triangles, one to each cell of a grid."""
    n = int(np.ceil(1.5 * _edge_length(corners) / spacing))
    shares = np.array([(i, j, n - 1 - i - j) for i in range(n) for j in range(n - i)])
    points = ((shares + 1 / 3) / n @ corners).reshape(-1, 3)
    cells = points / spacing
    # The point nearest each cell's middle comes first, and is kept.
    order = np.argsort(((cells % 1 - 0.5) ** 2).sum(axis=1))
    keys = np.floor(cells[order]) @ [1.0, 1e3, 1e6]
    return points[order[np.unique(keys, return_index=True)[1]]]
