"""The options of one recording, shared by the command line and the cohort table.

Nothing heavy is imported here, so that ``--help`` is instant.
"""

from __future__ import annotations

import re
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple


def number(text: str) -> float:
    """Read ``2.5``, ``2,5``, ``2.5 s`` or ``1/40``."""
    plain = re.sub(r"\s*(s|sec|Hz)$", "", text.strip().lstrip("'")).replace(",", ".")
    top, _, bottom = plain.replace("\u2212", "-").partition("/")
    if not re.fullmatch(r"[+-]?[\d.]+([eE][+-]?\d+)?", top) or not float(bottom or 1):
        raise ValueError(f"{text!r} is not a number")
    return float(top) / float(bottom or 1)


def onset(text: str) -> float | str:
    """Read seconds, or else the text of an annotation."""
    try:
        return text if "/" in text else number(text)
    except ValueError:
        return text


def names(text: str) -> list[str]:
    """Read names between commas or semicolons."""
    return [name.strip() for name in re.split("[,;]", text) if name.strip()]


def integers(text: str) -> list[int]:
    """Read whole numbers between commas, semicolons or spaces."""
    return [int(word) for word in re.split(r"[,;\s]+", text) if word]


def yes_or_no(text: str) -> bool:
    """Read a switch as spreadsheets write it."""
    answers = dict.fromkeys(("yes", "y", "true", "1"), True)
    answers |= dict.fromkeys(("no", "n", "false", "0"), False)
    if text.lower() not in answers:
        raise ValueError(f"{text!r} is neither yes nor no")
    return answers[text.lower()]


def path(text: str) -> Path:
    """Read a path."""
    return Path(text).expanduser()


def electrodes(text: str) -> Path | str:
    """Read a file's path, or the name of one of MNE's montages."""
    return path(text) if re.search(r"\.[A-Za-z]+$|[/\\]", text) else text


class Option(NamedTuple):
    """A flag or column, and the argument of ``localize_seizure`` that it sets."""

    argument: str
    parse: Callable[[str], Any]
    metavar: str
    help: str


OPTIONS = dict(
    onset=Option("onset", onset, "SECONDS|ANNOTATION", "where the window starts"),
    duration=Option("duration", number, "S", "the window's length (default: 2.5)"),
    reference=Option(
        "reference", str, "NAME", "the reference electrode, such as CPz or A1+A2"
    ),
    bads=Option("bads", names, "NAME,...", "channels to leave out"),
    electrodes=Option(
        "montage", electrodes, "FILE", "electrode positions, or an MNE montage"
    ),
    bem=Option("bem", path, "FILE", "the patient's three-layer BEM solution"),
    trans=Option("trans", path, "FILE", "the head-MRI transform for that BEM"),
    mri=Option("mri", path, "FILE", "the patient's MRI, to draw on"),
    conductivity_ratio=Option(
        "conductivity_ratio",
        number,
        "R",
        "the template's skull over scalp (default: 1/40)",
    ),
    l_freq=Option("l_freq", number, "HZ", "the high-pass (default: 1)"),
    h_freq=Option("h_freq", number, "HZ", "the low-pass (default: 45)"),
    clean=Option(
        "clean", yes_or_no, "yes|no", "remove the artifacts found (default: yes)"
    ),
    remove=Option("remove", integers, "N,...", "components to remove in any case"),
    keep=Option("keep", integers, "N,...", "components to keep in any case"),
)
