"""From a whole recording to a filtered stretch around the seizure."""

from __future__ import annotations

from typing import Any

import mne
import numpy as np
from scipy.spatial import KDTree
from scipy.stats import median_abs_deviation

from .._inputs import (
    check_amplitudes,
    check_finite,
    crop_copy,
    get_positions,
    good_spans,
    pick_channels,
)
from .._utils import Array, list_names

BEFORE, AFTER = 60.0, 30.0  # s read around the window
MIN_ELECTRODES = 12
_FASTEST = 1024.0  # Hz; more samples add nothing below the low-pass


def find_onset(raw: mne.io.BaseRaw, onset: float | str) -> float:
    """Give the onset in seconds from the first sample."""
    if not isinstance(onset, str):
        if isinstance(onset, bool) or not isinstance(onset, int | float | np.number):
            raise TypeError(f"onset must be seconds or an annotation, got {onset!r}.")
        return float(onset)
    texts = [str(text) for text in raw.annotations.description]
    found = [k for k, text in enumerate(texts) if text == onset] or [
        k
        for k, text in enumerate(texts)
        if text.casefold().split() == onset.casefold().split()
    ]
    times = np.unique(raw.annotations.onset[found]) - raw.first_time
    if not len(times):
        known = list_names(map(repr, dict.fromkeys(texts))) or "none"
        raise ValueError(
            f"Unknown annotation {onset!r}; the recording has {known}. Give one of "
            "them, or the onset in seconds."
        )
    if len(times) > 1:
        raise ValueError(
            f"The annotation {onset!r} occurs {len(times)} times, at "
            f"{list_names(f'{t:g}' for t in times)} s. Give the onset in seconds."
        )
    return float(times[0])


def read_stretch(raw: mne.io.BaseRaw, window: slice) -> tuple[mne.io.BaseRaw, float]:
    """Load the seizure with its surroundings; give the time at which they start."""
    sfreq = raw.info["sfreq"]
    start = max(window.start - round(BEFORE * sfreq), 0)
    stretch = crop_copy(raw, slice(start, window.stop + round(AFTER * sfreq)))
    # What is saved and reported must not identify the patient.
    stretch.info["subject_info"] = None
    for key in ("description", "experimenter"):
        stretch.info[key] = None
    return stretch, start / sfreq


def good_samples(raw: mne.io.BaseRaw, tmin: float, tmax: float) -> Array:
    """Mark the samples from ``tmin`` to ``tmax`` that no annotation calls bad."""
    good = np.zeros(raw.n_times, bool)
    for span in good_spans(raw):
        good[span] = True
    half = 0.5 / raw.info["sfreq"]
    return good & (raw.times >= tmin - half) & (raw.times <= tmax + half)


def require_electrodes(info: mne.Info) -> list[str]:
    """Name the good electrodes, and refuse too few of them."""
    names = [info.ch_names[k] for k in mne.pick_types(info, eeg=True)]
    if len(names) < MIN_ELECTRODES:
        raise ValueError(
            f"Too few electrodes: {len(names)} are usable, and localization needs "
            f"{MIN_ELECTRODES}. Use a recording with the full 10-20 set."
        )
    return names


def filter_stretch(raw: mne.io.BaseRaw, l_freq: float, h_freq: float) -> dict[str, Any]:
    """Check and band-pass the data in place; give the choices made."""
    names = require_electrodes(raw.info)
    good = good_samples(raw, 0, np.inf)
    check_finite(raw.get_data(names)[:, good], names)
    sfreq = raw.info["sfreq"]
    h_freq = min(h_freq, 0.4 * sfreq)
    if not 0 < l_freq < h_freq:
        raise ValueError(
            f"The band {l_freq:g} to {h_freq:g} Hz is empty. l_freq must be above 0 "
            "and below both h_freq and 40% of the sampling rate."
        )
    picks = mne.pick_types(raw.info, eeg=True, eog=True, ecg=True, exclude=())
    with mne.use_log_level("error"):
        raw.apply_function(lambda x: np.where(np.isfinite(x), x, 0.0), picks)
        # The band's edge must fall steeply enough to stop the mains.
        raw.filter(
            l_freq,
            h_freq,
            picks,
            h_trans_bandwidth=min(4.0, 0.1 * sfreq),
            skip_by_annotation=("edge", "bad"),
        )
        if sfreq > _FASTEST and h_freq < 100:
            raw.resample(sfreq / int(sfreq / 500), method="polyphase")
    return dict(l_freq=l_freq, h_freq=h_freq, sfreq=raw.info["sfreq"])


def find_bad_channels(
    raw: mne.io.BaseRaw, window: Array, reference: str | None
) -> dict[str, str]:
    """Name the flat and the noisy electrodes of filtered data, with the reasons."""
    names = pick_channels(raw.info, types=("eeg",))
    names = [name for name in names if name != reference]
    data = raw.get_data(names)
    if not data.any() or np.median(data.std(axis=1)) < 1e-9:
        raise ValueError(
            "The EEG is flat, or below a nanovolt. Check the recording and its unit."
        )
    in_window = data[:, window].std(axis=1)
    flat = in_window <= 0.02 * np.median(in_window)
    bads = dict.fromkeys(np.array(names)[flat].tolist(), "flat")
    names, data = np.array(names)[~flat].tolist(), data[~flat]
    check_amplitudes(
        data, mne.pick_info(raw.info, [raw.ch_names.index(n) for n in names])
    )
    if len(names) < MIN_ELECTRODES - 1:
        return bads
    data -= np.median(data, axis=0)
    pos = get_positions(raw.info, names)
    neighbours = KDTree(pos).query(pos, k=5)[1][:, 1:]
    # A seizure or a blink reaches the next electrodes; a poor contact does not.
    checks = (
        (median_abs_deviation(data[:, good_samples(raw, 0, np.inf)], axis=1), 3.5, ""),
        (data[:, window].std(axis=1), 6.0, " in the window"),
    )
    for size, limit, where in checks:
        around = np.maximum(np.sort(size[neighbours], axis=1)[:, -2], np.median(size))
        for k in np.flatnonzero(size > limit * around):
            why = f"noisy: {size[k] / around[k]:.0f} times its neighbours{where}"
            bads.setdefault(names[k], why)
    return bads
