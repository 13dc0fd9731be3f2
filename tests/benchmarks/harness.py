"""Time a method beside its peer, warmed up, with accuracy and peak memory."""

import time
import tracemalloc
from collections.abc import Callable
from dataclasses import dataclass


@dataclass
class Case:
    """One row of the speed table; ``speed_*.py`` yield them from ``cases(scale)``.

    ``scale`` is 1 for the usual size and 10 for ten times it. A slow peer may do
    the share ``peer_share`` of the job, if its time is proportional to the job;
    ``peer_setup`` then times the part that is not, which is counted once.
    ``accuracy`` takes the two results and returns a short text.
    """

    name: str
    ours: Callable
    peer: Callable
    accuracy: Callable
    must: float | None = None
    goal: float | None = None
    peer_share: float = 1.0
    peer_setup: Callable | None = None


def _timed(function):
    start = time.perf_counter()
    result = function()
    return time.perf_counter() - start, result


def _best(function):
    """Give the first call's time, the best warm time and the result."""
    first, result = _timed(function)
    if first > 8:  # warming up is lost in a call this long
        return first, first, result
    return first, min(_timed(function)[0] for _ in range(1 if first > 3 else 3)), result


def _traced(function):
    tracemalloc.start()
    seconds, result = _timed(function)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return seconds, result, peak


def measure(case, large=False):
    """Measure a case; a large one that takes long is timed while its memory is."""
    if large:
        first, result, peak = _traced(case.ours)
        ours = first if first > 8 else _timed(case.ours)[0]
    else:
        first, ours, result = _best(case.ours)
        peak = _traced(case.ours)[2]
    _, peer, peer_result = _best(case.peer)
    setup = min(_best(case.peer_setup)[1], peer) if case.peer_setup else 0.0
    peer = setup + (peer - setup) / case.peer_share
    return {
        "Work": case.name,
        "First call, s": f"{first:.3g}",
        "Warm, s": f"{ours:.3g}",
        "Peer, s": f"{peer:.4g}",
        "Ratio": f"{peer / ours:.1f}",
        "Must / goal": f"{case.must:g} / {case.goal:g}" if case.must else "none",
        "Peak, MB": f"{peak / 1e6:.0f}",
        "Accuracy": case.accuracy(result, peer_result),
    }
