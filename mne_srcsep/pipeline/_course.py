"""A discharge's frequency, side and position over time."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from .._utils import Array
from ..anatomy import RankedRegion, rank_regions
from ..fitting import borrow_threads
from ._cycles import average_cycles
from ._estimate import SURE
from ._follow import Event, weigh
from ._rhythm import map_rhythm
from ._ridges import CONTEXT, FOLLOWED, STEP, rank_ridges, ridge_clarity
from ._rivals import name_artifact
from ._sources import Sources
from ._traces import Discharge


@dataclass(frozen=True, eq=False)
class Moment:
    """A discharge during ``window`` (s): its ``frequency`` (Hz) and mean ``pos`` (m).

    ``sides`` (3,) are the probabilities of the left, both sides and the right.
    """

    window: tuple[float, float]
    frequency: float
    sides: Array
    pos: Array
    region: RankedRegion | None

    @property
    def side(self) -> str:
        """``"left"``, ``"right"``, ``"both"``, or ``"undetermined"``."""
        k = int(self.sides.argmax())
        return ("left", "both", "right")[k] if self.sides[k] >= SURE else "undetermined"


def follow_course(event: Event, sources: Sources, mark: float) -> list[Moment]:
    """Localize a discharge again and again, from its start to 30 s after the mark."""
    traces, space = event.traces, sources.space
    stop = min(mark + FOLLOWED, float(traces.times[-1]))

    def localize(discharge: Discharge) -> Moment | None:
        if name_artifact(discharge.pattern, traces.basis, sources):
            return None
        posterior = weigh(discharge, traces, sources, rough=True)
        regions = rank_regions(space.parcellation, space.patches, posterior.weights)
        return Moment(
            discharge.window,
            discharge.frequency,
            posterior.sides,
            posterior.weights @ sources.scan.centers,
            regions[0] if regions else None,
        )

    # The threads weigh each stretch while the next is being mapped.
    found = _running(event, stop) if event.start is None else _rising(event, stop)
    with borrow_threads() as mapper:
        return [moment for moment in mapper(localize, found) if moment is not None]


def _rising(event: Event, stop: float) -> Iterator[Discharge]:
    traces = event.traces
    before = None if event.baseline is None else traces.within(*event.baseline)
    for start in np.arange(event.start or 0.0, stop - STEP / 2, STEP).tolist():
        window = start, min(start + STEP, stop)
        ridge = next(rank_ridges(event.ridges, window, earliest=False), None)
        if ridge is not None and traces.within(*window).sum() >= traces.sfreq:
            yield map_rhythm(traces, ridge, window, before, ridge_clarity(ridge))


def _running(event: Event, stop: float) -> list[Discharge]:
    found, first = [event.discharge], event.discharge.window[1]
    for start in np.arange(first, stop - CONTEXT / 2, CONTEXT).tolist():
        window = start, min(start + CONTEXT, stop)
        candidates = average_cycles(event.traces, window, window)
        found += [one for one in candidates[:1] if one.clarity > 1]
    return found
