"""The exact Legendre series for a dipole in concentric shells."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from .._utils import Array, batches

_TOLERANCE = 1e-10
_MAX_ECCENTRICITY = 0.995


def shell_potentials(
    pos: Array,
    electrodes: Array,
    radii: ArrayLike,
    sigmas: ArrayLike,
    *,
    continued: bool = False,
) -> Array:
    """Get the (n_pos, 3, n_electrodes) gain in V/Am, with zero mean over the sphere.

    The shells are centred on the origin, with ``radii`` in m and ``sigmas`` in S/m
    from the inside out. A source may lie in any shell, and on an interface belongs
    to the inner one. The electrodes are moved radially onto the outer sphere.

    With ``continued``, the series of the innermost shell is used beyond that shell
    too, as Rush and Driscoll's formula is: the whole skull blurs every source.
    """
    radii, sigmas = np.asarray(radii, float), np.asarray(sigmas, float)
    ordered = radii.ndim == 1 and (np.diff(radii, prepend=0) > 0).all()
    if not (ordered and radii.shape == sigmas.shape and (sigmas > 0).all()):
        raise ValueError(
            "Each shell needs a radius and a positive conductivity, from the inside "
            f"out. Got radii {radii} and conductivities {sigmas}."
        )
    pos = np.asarray(pos, float).reshape(-1, 3)
    distance = np.linalg.norm(pos, axis=1)
    if not (distance <= _MAX_ECCENTRICITY * radii[-1]).all():
        raise ValueError(
            f"A source is outside the sphere of radius {radii[-1]:g} m, or too close "
            "to its surface. Give positions in m from the centre."
        )
    sites = electrodes / np.linalg.norm(electrodes, axis=1, keepdims=True)
    # At the centre only the first order is left, and any axis serves.
    axes = np.where(distance[:, None] > 0, pos, [0.0, 0.0, 1.0])
    axes /= np.linalg.norm(axes, axis=1, keepdims=True)
    gain = np.empty((len(pos), 3, len(sites)))
    for part in batches(len(pos), 16384 // len(sites)):
        axis = axes[part]
        cosine = (axis @ sites.T).clip(-1, 1)
        weights = _weights(distance[part], radii, sigmas, continued)
        along, across = _sum_series(cosine, *weights)
        gain[part] = (along - cosine * across)[:, None] * axis[:, :, None]
        gain[part] += across[:, None] * sites.T
    return gain


def _weights(
    distance: Array, radii: Array, sigmas: Array, continued: bool
) -> tuple[Array, Array]:
    """Get the (n_orders, n_pos) weights of the radial and the tangential series.

    By reciprocity they are f' and f / r, where f is the potential, at the source,
    of one harmonic of current fed into the scalp. In each shell f is
    ``level * (r / R) ** n * (1 + echo * (inner radius / r) ** (2 * n + 1))``,
    a form that cannot overflow.
    """
    ratio = distance / radii[-1]
    n_orders = 10 + int(1.3 * np.log(_TOLERANCE) / np.log(max(ratio.max(), 0.01)))
    n = np.arange(1.0, n_orders + 1)
    inner = np.r_[0.0, radii[:-1]]
    echo, level = np.zeros((len(radii), n_orders)), np.ones((len(radii), n_orders))
    faded = echo[0]
    for k in range(1, len(radii)):
        slope = sigmas[k - 1] / sigmas[k] * (n - (n + 1) * faded) / (1 + faded)
        echo[k] = (n - slope) / (n + 1 + slope)
        level[k] = level[k - 1] * (1 + faded) / (1 + echo[k])
        faded = echo[k] * (inner[k] / radii[k]) ** (2 * n + 1)
    current = sigmas[-1] * level[-1] * (n - (n + 1) * faded)
    level *= (2 * n + 1) / (4 * np.pi * radii[-1] ** 2 * current)
    shell = np.searchsorted(radii * (1 + 1e-12), distance) * (not continued)
    fraction = inner[shell] / np.maximum(distance, 1e-30)
    faded = echo[shell] * fraction[:, None] ** (2 * n + 1)
    common = level[shell] * ratio[:, None] ** (n - 1)
    return (common * (n - (n + 1) * faded)).T, (common * (1 + faded)).T


def _sum_series(cosine: Array, radial: Array, tangential: Array) -> tuple[Array, Array]:
    """Weight the Legendre polynomials and their derivatives, from order 1 up."""
    before, value, slope = np.ones_like(cosine), cosine, np.ones_like(cosine)
    along, across = np.zeros_like(cosine), np.zeros_like(cosine)
    for n, (first, second) in enumerate(zip(radial, tangential), start=1):
        along += first[:, None] * value
        across += second[:, None] * slope
        slope = cosine * slope + (n + 1) * value
        before, value = value, ((2 * n + 1) * cosine * value - n * before) / (n + 1)
    return along, across
