"""Atomic writing, and the HDF5 format of results that MNE has no class for."""

from __future__ import annotations

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import h5io
import mne
import numpy as np

from ._utils import Array, PathLike

_TITLE = "mne_srcsep"


@contextmanager
def atomic_path(fname: PathLike, overwrite: bool) -> Iterator[Path]:
    """Give a path to write a file to, and move it to ``fname`` on success."""
    fname = Path(fname).expanduser()
    if fname.exists() and not overwrite:
        raise FileExistsError(f"{fname} exists. Pass overwrite=True to replace it.")
    if not fname.parent.is_dir():
        raise FileNotFoundError(f"The folder {fname.parent} does not exist. Create it.")
    with TemporaryDirectory(dir=fname.parent, prefix=".partial-") as folder:
        yield Path(folder) / fname.name
        os.replace(Path(folder) / fname.name, fname)


def write_result(
    fname: PathLike, kind: str, version: int, state: dict[str, Any], overwrite: bool
) -> None:
    """Write plain values and arrays with their kind and format version."""
    content = dict(kind=kind, format_version=version, state=state)
    with atomic_path(fname, overwrite) as path:
        h5io.write_hdf5(path, content, title=_TITLE, slash="replace")


def read_result(fname: PathLike, kind: str, newest: int) -> tuple[dict[str, Any], int]:
    """Read the state and the format version that :func:`write_result` stored."""
    fname = Path(fname).expanduser()
    if not fname.is_file():
        raise FileNotFoundError(f"{fname} does not exist. Check the path.")
    try:
        content = h5io.read_hdf5(fname, title=_TITLE, slash="replace")
    except (OSError, ValueError, KeyError) as error:
        raise ValueError(
            f"{fname} is damaged or was not written by {kind}.save ({error})."
        ) from error
    if content["kind"] != kind:
        raise ValueError(
            f"{fname} holds a {content['kind']}, not a {kind}. Use its own reader."
        )
    version = content["format_version"]
    if version > newest:
        raise ValueError(
            f"{fname} has format version {version}, and this release reads up to "
            f"{newest}. Upgrade mne-srcsep."
        )
    return content["state"], version


def pack_info(info: mne.Info) -> Array:
    """Turn an info into the bytes of its FIF file, which every MNE can read."""
    with TemporaryDirectory() as folder:
        path = Path(folder) / "packed-info.fif"
        mne.io.write_info(path, info)
        return np.fromfile(path, np.uint8)


def unpack_info(packed: Array) -> mne.Info:
    """Undo :func:`pack_info`."""
    with TemporaryDirectory() as folder:
        path = Path(folder) / "packed-info.fif"
        packed.tofile(path)
        return mne.io.read_info(path, verbose="error")
