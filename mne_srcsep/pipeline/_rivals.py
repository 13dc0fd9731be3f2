"""What else a map may be: the eyes, an electrode, or a normal rhythm."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._utils import Array
from ..fitting import Posterior, borrow_threads
from ..separation import eye_maps
from ._repair import blame_electrodes
from ._sources import Sources
from ._traces import Discharge

ALPHA = 7.5, 13.5  # Hz
# Where alpha and mu arise, as shares of the brain's length and height: behind the
# middle of the temporal lobe, and high up behind the premotor cortex.
_POSTERIOR, _CENTRAL, _HIGH = 0.42, 0.68, 0.6
# An electrode is left out when that makes the map a thousand times likelier.
_CONTRADICTS = np.log(1e3)
_SUSPECTS = 3
_PULSE, _QRS = (0.6, 2.5), 6.0  # Hz; the heart's rate, and its beat's least tone
_UNIFORM_MISFIT = 0.2  # of a map that is a plain gradient over the head
# Frontal discharges resemble blinks, but a dipole in the brain explains them better.
# The eyes may leave this much more of a map: always the first share, never the second.
_EYE_MARGIN, _EYE_MISFIT = 1.15, (0.015, 0.15)


def name_artifact(pattern: Array, basis: Array, sources: Sources) -> str | None:
    """Say what made a map, if the eyes or an electrode explain it better than brain."""
    frames, unit = sources.frames(basis), basis @ pattern
    unit /= np.linalg.norm(unit)
    if blamed := blame_electrodes(pattern, basis, frames):
        return " and ".join(sources.label(k) for k in blamed)
    eyes = np.linalg.qr(basis @ eye_maps(sources.electrodes).T)[0]
    by_eyes = 1 - np.sum((unit @ eyes) ** 2)
    by_dipole = 1 - ((frames @ unit) ** 2).sum(axis=1).max()
    ocular = by_eyes < np.clip(_EYE_MARGIN * by_dipole, *_EYE_MISFIT)
    return "the eyes" if ocular else None


def is_heartbeat(discharge: Discharge, basis: Array, sources: Sources) -> bool:
    """Tell narrow beats at a pulse's rate, whose field comes from far away."""
    if not _PULSE[0] < discharge.frequency < _PULSE[1] or discharge.tone < _QRS:
        return False
    pattern, uniform = basis @ discharge.pattern, basis @ sources.electrodes
    misfit = pattern - uniform @ np.linalg.lstsq(uniform, pattern)[0]
    return bool(misfit @ misfit < _UNIFORM_MISFIT * pattern @ pattern)


def in_alpha_zone(posterior: Posterior) -> float:
    """Get the probability that a source lies where alpha and mu do."""
    centers = posterior.patches.centers
    _, along, up = ((centers - centers.min(axis=0)) / np.ptp(centers, axis=0)).T
    zone = (along < _POSTERIOR) | (along < _CENTRAL) & (up > _HIGH)
    return float(posterior.weights @ zone)


@dataclass(frozen=True)
class Contradiction:
    """Electrodes that the others contradict, and whether they fit when exchanged."""

    channels: tuple[int, ...]
    swapped: bool


def find_contradictions(
    pattern: Array, noise: Array, basis: Array, sources: Sources
) -> list[Contradiction]:
    """Test the electrodes that fit worst, alone and in pairs, against the others."""
    found: list[Contradiction] = []
    for _ in range(2):
        worst = _worst_contradiction(pattern, noise, basis, sources)
        if worst is None:
            break
        found.append(worst)
        noise = distrust(noise, pattern, list(worst.channels))
    return found


def distrust(noise: Array, pattern: Array, channels: list[int]) -> Array:
    """Let some channels of a map hold anything of its own size."""
    noise = noise.copy()
    noise[channels, channels] += np.ptp(pattern) ** 2
    return noise


def _worst_contradiction(
    pattern: Array, noise: Array, basis: Array, sources: Sources
) -> Contradiction | None:
    level = pattern @ pattern / len(pattern)
    usual = noise + level * (sources.brain + 0.01 * np.eye(len(pattern)))
    precision = basis.T @ np.linalg.solve(basis @ usual @ basis.T, basis)
    surprise = (precision @ pattern) ** 2 / precision.diagonal().clip(1e-9 / level)
    suspects = np.argsort(-surprise)[:_SUSPECTS].tolist()
    pos, (normal, shift) = sources.electrodes, np.split(sources.space.midline, [3])
    mirrored = pos - 2 * (pos @ normal + shift)[:, None] * normal
    partners = [
        int(np.linalg.norm(pos - mirrored[k], axis=1).argmin()) for k in suspects
    ]
    pairs = {*zip(suspects, partners), *((suspects[0], k) for k in suspects)}
    readings = {
        Contradiction((k,), False): (pattern, distrust(noise, pattern, [k]))
        for k in suspects
    }
    for pair in {tuple(sorted(pair)) for pair in pairs if pair[0] != pair[1]}:
        order = np.arange(len(pattern))
        order[list(pair)] = pair[::-1]
        readings[Contradiction(pair, True)] = pattern[order], noise[order][:, order]
    with borrow_threads() as mapper:
        base, *others = mapper(
            lambda reading: sources.scan.evidence(reading[0], reading[1], basis),
            [(pattern, noise), *readings.values()],
        )
    best = list(readings)[np.argmax(others)]
    return best if max(others) - base > _CONTRADICTS else None
