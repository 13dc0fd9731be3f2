"""Every use of a private MNE name, and the differences between MNE releases."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any

import mne
import numpy as np
from mne._fiff.pick import _picks_to_idx
from mne._fiff.proj import make_projector
from mne.forward._make_forward import _prep_meg_channels
from mne.surface import _get_ico_surface
from mne.transforms import _get_trans
from mne.viz.utils import plt_show as plt_show

from .._utils import Array

FSAVERAGE = Path(mne.__file__).parent / "data" / "fsaverage"


@contextmanager
def unlocked(info: mne.Info) -> Iterator[mne.Info]:
    """Allow writing to the protected fields of an info."""
    with info._unlock():
        yield info


def loaded_samples(inst: Any) -> Array:
    """Get the array that holds a loaded instance's samples, to write to it."""
    # Epochs.apply_function ignores picks in MNE 1.12 unless it goes channel by channel.
    return inst._data


def picks_to_indices(info: mne.Info, picks: Any) -> Array:
    """Resolve MNE's ``picks`` argument, bad channels included."""
    return _picks_to_idx(info, picks, none="all", exclude=(), allow_empty=True)


def projection_matrix(projs: list[mne.Projection], ch_names: list[str]) -> Array:
    """Get the matrix of SSP projectors, active or not, on some channels."""
    # MNE warns about vectors cut to a subset; we project the model alike.
    with mne.use_log_level("error"):
        return make_projector(projs, ch_names)[0]


def mri_to_head(trans: Any) -> mne.Transform:
    """Read a transform given in any of MNE's ways, in either direction."""
    return _get_trans(trans, fro="mri", to="head")[0]


def meg_coils(info: mne.Info, accuracy: str) -> tuple[list[dict], list[str], Array]:
    """Get coil definitions, channel names and the (channels, coils) mixing."""
    # MNE models reference coils for CTF compensation only.
    sensors = _prep_meg_channels(
        info, accuracy, ignore_ref=not info.compensation_grade, verbose="error"
    )
    mixing = sensors["compensator"]
    if mixing is None:
        mixing = np.eye(len(sensors["defs"]))
    if sensors["post_picks"] is not None:
        mixing = mixing[sensors["post_picks"]]
    return sensors["defs"], sensors["ch_names"], mixing


_cached_icosphere = cache(_get_ico_surface)  # it reads a large file


def icosphere(grade: int) -> tuple[Array, Array]:
    """Get the unit vertices and the triangles of a subdivided icosahedron."""
    with mne.use_log_level("error"):
        surface = _cached_icosphere(grade)
    vertices = surface["rr"] / np.linalg.norm(surface["rr"], axis=1, keepdims=True)
    return vertices, surface["tris"].astype(int)


def template_montage(system: str = "1005") -> mne.channels.DigMontage:
    """Get the 10-20 or 10-05 template, which MNE 1.13 renamed."""
    renamed = f"colin27_{system}" in mne.channels.get_builtin_montages()
    prefix = "colin27" if renamed else "standard"
    return mne.channels.make_standard_montage(f"{prefix}_{system}")
