"""All the samples of an instance, and which of them may inform a filter."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import mne
import numpy as np

from .._inputs import (
    Instance,
    channel_indices,
    check_amplitudes,
    check_finite,
    get_data,
    good_spans,
)
from .._utils import Array


@dataclass(frozen=True)
class Samples:
    """``data`` (n_trials, n_rows, n_times), with the ``good`` spans of each trial."""

    data: Array
    good: list[slice]

    @classmethod
    def read(cls, inst: Instance, ch_names: list[str]) -> Samples:
        """Read and check an instance. Its bad segments may hold anything."""
        data = get_data(inst, ch_names, finite=False)
        data = data.reshape(-1, *data.shape[-2:])
        is_raw = isinstance(inst, mne.io.BaseRaw)
        good = good_spans(inst) if is_raw else [slice(0, data.shape[-1])]
        if not good:
            raise ValueError(
                "All the data are annotated as bad. Remove the annotations."
            )
        samples = cls.checked(data, good, ch_names)
        info = inst.info
        if ch_names != info.ch_names:  # picking costs more than the check
            info = mne.pick_info(info, channel_indices(info, ch_names), verbose="error")
        longest = max(good, key=lambda span: span.stop - span.start)
        check_amplitudes(data[..., longest], info)
        return samples

    @classmethod
    def checked(cls, data: Array, good: list[slice], ch_names: list[str]) -> Samples:
        """Take over an array that must be finite in its good spans."""
        for span in good:
            check_finite(data[..., span], ch_names)
        # NaN passes through arithmetic without the warnings of infinity.
        data[np.isinf(data)] = np.nan
        return cls(data, good)

    @property
    def n_good(self) -> int:
        """The number of good samples in all trials."""
        return len(self.data) * sum(span.stop - span.start for span in self.good)

    def transform(self, matrix: Array) -> Samples:
        """Mix the rows."""
        return Samples(matrix @ self.data, self.good)

    def segments(self) -> Iterator[Array]:
        """Give views (n_rows, n_times) of the unbroken good stretches."""
        return (trial[:, span] for trial in self.data for span in self.good)

    def mean(self) -> Array:
        """Get each row's mean over the good samples."""
        return np.sum([part.sum(axis=1) for part in self.segments()], 0) / self.n_good

    def moment(self, center: bool = False) -> Array:
        """Get the mean outer product of the good samples, or their covariance."""
        origin = self.mean()[:, None] if center else 0.0
        parts = (part - origin for part in self.segments())
        return np.asarray(sum(part @ part.T for part in parts)) / self.n_good
