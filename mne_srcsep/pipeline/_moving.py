"""The moving dipoles of the paper's table."""

from __future__ import annotations

import mne

from .._inputs import Recording, get_data, prepare_sensors
from .._utils import Array
from ..dipoles import MovingDipole
from ..fitting import borrow_threads
from ..forward import Head
from ._contents import without_noise_statistics
from ._space import MIN_DIST
from ._traces import band_pass


def _make_fitter(info: mne.Info, head: Head) -> MovingDipole:
    """Build a montage's lead field and scan, for all of its fits."""
    sensors = prepare_sensors(info, others=[head.forward], picks="eeg")
    return MovingDipole(info, sensors, head, min_dist=MIN_DIST, from_faces=True)


def fit_table(
    montages: dict[str, mne.io.BaseRaw],
    cleaned: dict[str, mne.io.BaseRaw],
    main: str,
    selected: Array,
    band: tuple[float, float],
    head: Head,
) -> dict[str, mne.Dipole]:
    """Fit each selected sample: raw, cleaned, and in the ``band`` (Hz) of a rhythm."""
    fitters = {name: _make_fitter(raw.info, head) for name, raw in montages.items()}
    # Only arrays cross into the threads: reading sets MNE's log level for a moment.
    jobs = {
        f"{name} {state}": (fitter, get_data(raws[name], fitter.sensors.ch_names))
        for state, raws in (("raw", montages), ("cleaned", cleaned))
        for name, fitter in fitters.items()
    }
    fitter, data = jobs[f"{main} cleaned"]
    eeg, times = Recording(cleaned[main]), cleaned[main].times[selected]
    jobs["rhythm"] = fitter, band_pass(data, eeg.sfreq, eeg.good, *band)
    # Independent fits share the cores better than their small matrices do.
    with borrow_threads() as mapper:
        fits = mapper(
            lambda job: _fit(job[0], job[1][:, selected], times), jobs.values()
        )
        return dict(zip(jobs, fits))


def _fit(fitter: MovingDipole, data: Array, times: Array) -> mne.Dipole:
    return without_noise_statistics(fitter.fit(data, times, progress=False)[0])
