"""A field at nodes or sensors, and the matrix that takes it to the outputs."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from .._utils import Array

# From positions to (n_pos, n_terms, n_places): the three gains and, if asked for, their
# nine slopes, or the five that a potential has.
Terms = Callable[[Array, bool], Array]
_NARROW, _LONG = 32, 1000  # outputs and places
SYMMETRIC = np.array([[3, 4, 5], [4, 6, 7], [5, 7, 3]])


class MixedField(NamedTuple):
    """``terms`` times a ``matrix`` (n_places, n_out); None is the identity."""

    terms: Terms
    matrix: Array | None

    def remixed(self, matrix: Array, dtype: DTypeLike) -> MixedField:
        """Fold a further (n_new, n_out) matrix in."""
        product = matrix.T if self.matrix is None else self.matrix @ matrix.T
        # For few outputs BLAS is faster with each position's own dot products.
        by_column = len(matrix) <= _NARROW and len(product) > _LONG
        matrix = np.array(product, dtype, order="F" if by_column else "C")
        return self._replace(matrix=matrix)

    def __call__(self, pos: Array, derivative: bool) -> tuple[Array, Array]:
        """Get the gain (n, 3, n_out) and its slopes (n or 0, 3, 3, n_out)."""
        if self.matrix is not None:
            pos = pos.astype(self.matrix.dtype)
        return split_terms(self._mix(self.terms(pos, derivative)))

    def field_slopes(self, pos: Array, moments: Array) -> Array:
        """Get the (n, 3, n_out) slopes of dipoles' fields, with a third of the work."""
        terms = self.terms(pos, True)
        # Combine the terms by weights, which are far fewer to rearrange than they are.
        unit = split_terms(np.eye(terms.shape[1])[None])[1].reshape(3, -1)
        return self._mix((moments @ unit).reshape(len(pos), 3, -1) @ terms)

    def _mix(self, raw: Array) -> Array:
        if self.matrix is None:
            return raw
        raw = np.ascontiguousarray(raw, self.matrix.dtype)
        if not self.matrix.flags.c_contiguous:
            return raw @ self.matrix
        flat = raw.reshape(-1, raw.shape[2])
        return (flat @ self.matrix).reshape(*raw.shape[:2], -1)


def split_terms(terms: Array) -> tuple[Array, Array]:
    """Get the gain (n, 3, n_out) and its slopes (n or 0, 3, 3, n_out) from terms."""
    if terms.shape[1] == 8:
        slopes = terms.take(SYMMETRIC, axis=1)
        slopes[:, 2, 2] = -(terms[:, 3] + terms[:, 6])  # Laplace's equation
    else:
        slopes = terms[:, 3:].reshape(-1, 3, 3, terms.shape[2])
    return terms[:, :3], slopes
