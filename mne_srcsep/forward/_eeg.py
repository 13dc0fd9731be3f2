"""Potentials of dipoles, with derivatives.

Both are derivatives of a point source's potential, so the derivative of the
gain is a symmetric 3 x 3 matrix.
"""

from __future__ import annotations

import mne
import numpy as np

from .._utils import Array, batches

_PAIRS = ((0, 0), (0, 1), (0, 2), (1, 1), (1, 2))
_CACHED_ITEMS = 2**15


def weighted_potentials(
    pos: Array, nodes: Array, weights: Array, derivative: bool
) -> tuple[Array, Array | None]:
    """Combine unbounded-medium potentials at nodes with (n_nodes, n_out) weights."""
    n_terms = 8 if derivative else 3
    terms = np.empty((n_terms, len(pos), len(nodes)))
    nodes = np.ascontiguousarray(nodes.T)
    for part in batches(len(pos), _CACHED_ITEMS // nodes.shape[1]):
        diff = nodes[:, None, :] - pos[part].T[:, :, None]
        inverse2 = 1.0 / np.einsum("ipn,ipn->pn", diff, diff)
        inverse3 = inverse2 * np.sqrt(inverse2)
        np.multiply(diff, inverse3, out=terms[:3, part])
        if derivative:
            inverse2 *= 3.0
            diff[:2] *= inverse2
            for k, (i, j) in enumerate(_PAIRS):
                term = np.multiply(diff[i], terms[j, part], out=terms[3 + k, part])
                if i == j:
                    term -= inverse3
    out = (terms.reshape(-1, terms.shape[2]) @ weights).reshape(n_terms, len(pos), -1)
    return out[:3].transpose(1, 0, 2), _unpack(out[3:]) if derivative else None


def sphere_potentials(
    pos: Array, electrodes: Array, sphere: mne.bem.ConductorModel, derivative: bool
) -> tuple[Array, Array | None]:
    """Evaluate MNE's layered sphere: a few equivalent dipoles in a uniform one."""
    gain = np.zeros((3, len(pos), len(electrodes)))
    hessian = np.zeros((len(_PAIRS), *gain.shape[1:]))
    electrodes = np.ascontiguousarray((electrodes - sphere["r0"]).T)[:, None, :]
    radius = np.linalg.norm(electrodes, axis=0)
    outward = electrodes / radius
    for part in batches(len(pos), _CACHED_ITEMS // 4 // radius.size):
        for mu, weight in zip(sphere["mu"], sphere["lambda"] / (4 * np.pi)):
            unit = electrodes - mu * (pos[part] - sphere["r0"]).T[:, :, None]
            inverse = 1.0 / np.sqrt(np.einsum("ipn,ipn->pn", unit, unit))
            unit *= inverse
            both = unit + outward
            # The potential is 2 / distance - log(distance * length) / radius.
            length = 0.5 * np.einsum("ipn,ipn->pn", both, both)
            near = 2.0 * weight * inverse**2
            far = weight * inverse / (radius * length)
            gain[:, part] += near * unit + far * both
            if derivative:
                inverse *= mu
                along = unit[:2] * (inverse * (3.0 * near + far))
                across = both[:2] * (inverse * far / length)
                for k, (i, j) in enumerate(_PAIRS):
                    hessian[k, part] += along[i] * unit[j] + across[i] * both[j]
                    if i == j:
                        hessian[k, part] -= inverse * (near + far)
    return gain.transpose(1, 0, 2), _unpack(hessian) if derivative else None


def _unpack(hessian: Array) -> Array:
    """Expand five independent second derivatives to shape (n_pos, 3, 3, n_out)."""
    grad = np.empty((hessian.shape[1], 3, 3, hessian.shape[2]))
    for k, (i, j) in enumerate(_PAIRS):
        grad[:, i, j] = grad[:, j, i] = hessian[k]
    grad[:, 2, 2] = -(hessian[0] + hessian[3])  # Laplace's equation
    return grad
