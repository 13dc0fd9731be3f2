"""A result as a folder of files."""

from __future__ import annotations

import json
import os
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import mne

from .._io import read_result, write_result
from .._utils import PathLike
from ._result import FORMAT_VERSION, SeizureLocalization

# The summary comes last: a folder that has it is complete.
FILES = (
    "cleaned_raw.fif",
    "sobi-ica.fif",
    "dipoles.dip",
    "details.h5",
    "report.html",
    "summary.json",
)
_KIND = "SeizureLocalization"
_DIPOLE_FIELDS = ("times", "pos", "amplitude", "ori", "gof", "conf", "khi2", "nfree")


def check_folder(folder: Path, overwrite: bool) -> None:
    """Refuse a folder that cannot be written without loss."""
    blocked = next(
        path for path in (folder, *folder.absolute().parents) if path.exists()
    )
    if not blocked.is_dir():
        raise NotADirectoryError(
            f"{blocked} exists and is a file. Choose another output."
        )
    if not overwrite and any((folder / name).exists() for name in FILES):
        raise FileExistsError(
            f"{folder} already exists and holds a result. Choose another output "
            "folder, or ask to overwrite it."
        )


def write_folder(result: SeizureLocalization, folder: Path, overwrite: bool) -> None:
    """Write everything aside first, so that a failure leaves nothing half done."""
    check_folder(folder, overwrite)
    folder = folder.absolute()
    folder.parent.mkdir(parents=True, exist_ok=True)
    parent = folder if folder.exists() else folder.parent
    with TemporaryDirectory(
        dir=parent, prefix=f".partial-{folder.name[:80]}-"
    ) as aside:
        draft = Path(aside) / "result"
        draft.mkdir()
        with mne.use_log_level("error"):
            _write_files(result, draft)
        if not folder.exists():
            draft.rename(folder)
            return
        (folder / FILES[-1]).unlink(missing_ok=True)
        for name in FILES:
            os.replace(draft / name, folder / name)


def _write_files(result: SeizureLocalization, folder: Path) -> None:
    raw, ica, dipoles, details, report, summary = (folder / name for name in FILES)
    result.cleaned.save(raw)
    result.ica.save(ica)
    result.dipoles["rhythm"].save(dipoles)
    fields = {
        name: {field: getattr(dipole, field) for field in _DIPOLE_FIELDS}
        for name, dipole in result.dipoles.items()
    }
    write_result(
        details,
        _KIND,
        FORMAT_VERSION,
        dict(dipoles=fields, drawing=result._drawing),
        False,
    )
    result.report().save(report, open_browser=False)
    text = json.dumps(result.summary, indent=2, allow_nan=False, default=_plain)
    summary.write_text(text + "\n", encoding="utf-8")


def _plain(value: Any) -> Any:
    return value.tolist()  # a NumPy scalar or array that the user passed


def read_summary(folder: Path) -> dict[str, Any]:
    """Read a folder's ``summary.json``."""
    return json.loads((folder / FILES[-1]).read_text(encoding="utf-8"))


def read_seizure_localization(folder: PathLike) -> SeizureLocalization:
    """Read a folder written by the command or by :meth:`SeizureLocalization.save`.

    Parameters
    ----------
    folder : path-like
        The folder that holds ``summary.json``.

    Returns
    -------
    result : SeizureLocalization
        The result, which can be plotted and reported again.
    """
    folder = Path(folder).expanduser()
    state = read_result(folder / "details.h5", _KIND, FORMAT_VERSION)[0]
    return SeizureLocalization(
        {name: mne.Dipole(**fields) for name, fields in state["dipoles"].items()},
        mne.io.read_raw_fif(folder / FILES[0], preload=True, verbose="error"),
        mne.preprocessing.read_ica(folder / FILES[1], verbose="error"),
        read_summary(folder),
        state["drawing"],
    )
