"""The space in which a source may lie, in head coordinates."""

from __future__ import annotations

from abc import ABC, abstractmethod

import numpy as np
from scipy.spatial import KDTree

from .._compat import icosphere
from .._utils import Array


class Boundary(ABC):
    """A closed surface with a ``center``, and ``vertices`` and ``tris`` to draw."""

    center: Array
    vertices: Array
    tris: Array

    @abstractmethod
    def depth(self, pos: Array) -> tuple[Array, Array]:
        """Get the distance inside (n,), negative outside, and its gradient (n, 3)."""

    def constraints(self, pos: Array, min_dist: float) -> tuple[Array, Array]:
        """Get values (n, k), not negative where allowed, and gradients (n, k, 3).

        ``min_dist`` is in m.
        """
        depth, inward = self.depth(pos)
        return depth[:, None] - min_dist, inward[:, None]

    def contains(self, pos: Array, min_dist: float = 0.0) -> Array:
        """Tell which of the (n, 3) positions are allowed."""
        return self.constraints(pos, min_dist)[0].min(axis=1) >= 0

    def grid(self, spacing: float, min_dist: float = 0.0) -> Array:
        """Fill the inside with a regular grid that avoids the very centre."""
        reach = np.ceil(np.abs(self.vertices - self.center).max(axis=0) / spacing)
        axes = [np.arange(0.5 - n, n) * spacing for n in reach]
        pos = self.center + np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, 3)
        return pos[self.depth(pos)[0] > min_dist]


class SphereBoundary(Boundary):
    """A ball."""

    def __init__(self, center: Array, radius: float) -> None:
        self.center, self.radius = np.array(center, float), radius
        directions, self.tris = icosphere(3)
        self.vertices = self.center + radius * directions

    def depth(self, pos: Array) -> tuple[Array, Array]:
        """Get the distance inside (n,), negative outside, and its gradient (n, 3)."""
        distance, inward = _length_and_direction(self.center - pos)
        return self.radius - distance, inward


class SurfaceBoundary(Boundary):
    """A closed triangle mesh."""

    def __init__(self, vertices: Array, tris: Array) -> None:
        self.vertices, self.tris = vertices, tris
        self._corners = corners = vertices[tris]
        self._edges = edges = np.roll(corners, -1, axis=1) - corners
        areas, normals = _length_and_direction(np.cross(edges[:, 0], edges[:, 1]))
        middles = corners.mean(axis=1)
        self.center = np.average(middles, axis=0, weights=areas)
        self._sideways = np.cross(normals[:, None], edges)
        self._edge_squares = (edges**2).sum(axis=2)
        volume = np.einsum("t,ti,ti->", areas, normals, middles - self.center)
        self._inward = -np.sign(volume) * normals
        self._vertex_tree, self._face_tree = KDTree(vertices), KDTree(middles)

    def depth(self, pos: Array) -> tuple[Array, Array]:
        """Get the distance inside (n,), negative outside, and its gradient (n, 3)."""
        faces = self._face_tree.query(pos, k=6)[1]
        offset = pos[:, None, None] - self._corners[faces]
        edges, inward = self._edges[faces], self._inward[faces]
        height = np.einsum("nfi,nfi->nf", offset[:, :, 0], inward)
        above = (np.einsum("nfei,nfei->nfe", offset, self._sideways[faces]) >= 0).all(2)
        along = np.einsum("nfei,nfei->nfe", offset, edges) / self._edge_squares[faces]
        offset -= along.clip(0, 1)[..., None] * edges
        to_edges = np.einsum("nfei,nfei->nfe", offset, offset)
        squares = np.where(above, height**2, to_edges.min(axis=2))
        # Of faces that share the nearest edge, the most head-on has the right sign.
        best = np.arange(len(pos)), (squares - 1e-9 * height**2).argmin(axis=1)
        sign = np.where(height[best] < 0, -1.0, 1.0)
        nearest = offset[(*best, to_edges[best].argmin(axis=1))]
        on_face = above[best] | (squares[best] < 1e-20)
        from_edge = sign[:, None] * _length_and_direction(nearest)[1]
        gradient = np.where(on_face[:, None], inward[best], from_edge)
        return sign * np.sqrt(squares[best]), gradient

    def constraints(self, pos: Array, min_dist: float) -> tuple[Array, Array]:
        """Stay inside, and ``min_dist`` from the vertices, as ``mne.fit_dipole`` does.

        The vertices are where the potentials of a BEM are singular.
        """
        depth, inward = self.depth(pos)
        nearest = self.vertices[self._vertex_tree.query(pos)[1]]
        distance, away = _length_and_direction(pos - nearest)
        values = np.column_stack([depth, distance - min_dist])
        # From outside, the way to clear a vertex leads in.
        away = np.where(depth[:, None] < 0, inward, away)
        return values, np.stack([inward, away], axis=1)


def _length_and_direction(vectors: Array) -> tuple[Array, Array]:
    length = np.sqrt(np.einsum("ni,ni->n", vectors, vectors))
    return length, vectors / np.maximum(length, 1e-30)[:, None]
