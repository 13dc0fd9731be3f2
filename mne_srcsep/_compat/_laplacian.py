"""Private MNE names needed to replace the EEG of an instance without extra copies."""

from __future__ import annotations

from copy import deepcopy
from typing import Any

import mne
import numpy as np
from mne._fiff.proj import setup_proj

from .._utils import Array


def blank_copy(inst: Any) -> tuple[Any, Array, Array]:
    """Get a loaded copy, the samples to read, and the copy's samples to fill.

    The two arrays are the same if the samples had to be read from disk.
    """
    if not inst.preload:
        with mne.use_log_level("error"):
            out = inst.copy().load_data()
        return out, out._data, out._data
    blank = np.empty(inst._data.shape, np.result_type(inst._data, float))
    # A RawArray remembers its first array, which a copy need not duplicate.
    arguments = getattr(inst, "_init_kwargs", None)
    memo = {id(inst._data): blank}
    if arguments and "data" in arguments:
        memo[id(arguments["data"])] = blank
    return deepcopy(inst, memo), inst._data, blank


def forget_eeg(inst: Any, ch_names: list[str]) -> None:
    """Bring cached state in line after EEG channels have changed their type."""
    if getattr(inst, "_projector", None) is not None:
        inst._projector = setup_proj(
            inst.info, add_eeg_ref=False, activate=False, verbose="error"
        )[0]
    for name in ch_names:
        (getattr(inst, "_orig_units", None) or {}).pop(name, None)
