"""The one gate from MNE objects to arrays."""

from ._channels import (
    channel_indices,
    get_positions,
    has_position,
    pick_channels,
    refuse_laplacian,
    rename_channels,
)
from ._data import (
    Instance,
    check_amplitudes,
    check_finite,
    check_instance,
    crop_copy,
    get_data,
    get_segments,
    good_spans,
    replace_data,
    time_slice,
)
from ._sensors import (
    Sensors,
    estimate_rank,
    get_covariance,
    get_gain,
    get_projector,
    make_whitener,
    prepare_sensors,
)

__all__ = [
    "Instance",
    "Sensors",
    "channel_indices",
    "check_amplitudes",
    "check_finite",
    "check_instance",
    "crop_copy",
    "estimate_rank",
    "get_covariance",
    "get_data",
    "get_gain",
    "get_positions",
    "get_projector",
    "get_segments",
    "good_spans",
    "has_position",
    "make_whitener",
    "pick_channels",
    "prepare_sensors",
    "refuse_laplacian",
    "rename_channels",
    "replace_data",
    "time_slice",
]
