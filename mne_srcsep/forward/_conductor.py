"""Sphere models and BEM solutions, checked and put in head coordinates."""

from __future__ import annotations

import os
from typing import Any

import mne
import numpy as np
from mne.bem import ConductorModel
from mne.io.constants import FIFF
from mne.transforms import apply_trans

from .._compat import mri_to_head
from .._utils import Array
from ._boundary import Boundary, SphereBoundary, SurfaceBoundary

# The largest median distance of electrodes from the scalp; a sphere fits loosely.
_OFF_SPHERE, _OFF_BEM = 0.025, 0.012  # m


class Conductor:
    """A ``model`` with its MRI-to-head ``trans``, ``inner`` skull and ``scalp``.

    ``scalp`` is None for a one-layer BEM, and both surfaces are None for a sphere
    without layers.
    """

    def __init__(self, bem: Any, trans: Any = None) -> None:
        if isinstance(bem, str | os.PathLike):
            bem = mne.read_bem_solution(bem, verbose="error")
        if not isinstance(bem, ConductorModel):
            raise TypeError(
                "bem must be a sphere model or a BEM solution, got "
                f"{type(bem).__name__}. Solve surfaces with mne.make_bem_solution."
            )
        self.model, self.is_sphere = bem, bool(bem["is_sphere"])
        self.trans = mri_to_head(trans)
        shells: list[Boundary]
        if self.is_sphere:
            shells = [SphereBoundary(bem["r0"], s["rad"]) for s in bem["layers"]]
        else:
            if trans is None:
                raise ValueError(
                    "A BEM needs the head-to-MRI transform, and trans is missing. Pass "
                    "the -trans.fif file, or mne.Transform('head', 'mri') if the two "
                    "frames are the same."
                )
            linear = bem["bem_method"] == FIFF.FIFFV_BEM_APPROX_LINEAR
            if bem.get("solver", "mne") != "mne" or not linear:
                raise ValueError(
                    "Only MNE's own linear BEM solver is supported directly. Compute "
                    "a volume Forward with this BEM and pass that as bem."
                )
            shells = [
                SurfaceBoundary(apply_trans(self.trans, surf["rr"]), surf["tris"])
                for surf in bem["surfs"][::-1]
            ]
        self.inner = shells[0] if shells else None
        self.scalp = shells[-1] if len(shells) > 1 else None

    def check_electrodes(self, pos: Array) -> Boundary:
        """Refuse a model that cannot hold these electrodes; return its scalp."""
        if self.scalp is None:
            raise ValueError(
                "EEG needs a three-layer BEM or a sphere with layers, and this model "
                "has no scalp. Use make_template_head, or pick the MEG channels only."
            )
        distance = np.median(np.abs(self.scalp.depth(pos)[0]))
        if distance > (_OFF_SPHERE if self.is_sphere else _OFF_BEM):
            raise ValueError(
                f"The electrodes lie about {1e3 * distance:.0f} mm from the model's "
                "scalp. Check the transform (trans) and that positions are in meters."
            )
        return self.scalp
