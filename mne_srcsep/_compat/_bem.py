"""Solve a three-layer BEM with MNE's own steps, from coefficients made elsewhere."""

from __future__ import annotations

import mne
import numpy as np
from mne import bem as steps
from mne._fiff.constants import FIFF, FWD

from .._utils import Array


def solve_bem(surfs: list[dict], coefficients: Array) -> mne.bem.ConductorModel:
    """Finish ``mne.make_bem_solution``, given the matrix but for its singular terms."""
    with mne.use_log_level("error"):
        bem = steps._ensure_bem_surfaces(surfs)
        steps._add_gamma_multipliers(bem)
        sizes = [surf["np"] for surf in bem["surfs"]]
        for surf, stop in zip(bem["surfs"], np.cumsum(sizes)):
            own = slice(stop - surf["np"], stop)
            mne.surface.complete_surface_info(surf, copy=False)
            steps._correct_auto_elements(surf, coefficients[own, own])
        brain = coefficients[own, own].copy()
        solution = steps._fwd_bem_multi_solution(coefficients, bem["gamma"], sizes)
        ratio = bem["sigma"][1] / bem["sigma"][2]
        if ratio <= FWD.BEM_IP_APPROACH_LIMIT:
            isolated = steps._fwd_bem_homog_solution(brain, sizes[-1:])
            steps._fwd_bem_ip_modify_solution(solution, isolated, ratio, sizes)
    bem.update(solution=solution, nsol=len(solution), solver="mne")
    bem["bem_method"] = FIFF.FIFFV_BEM_APPROX_LINEAR
    return bem
