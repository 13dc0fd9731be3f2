import numpy as np
import pytest
from scipy.spatial import KDTree

from mne_srcsep.forward._grid import ScatteredField
from mne_srcsep.forward._lead_field import LeadField


@pytest.mark.parametrize("along_normals, limit", [(False, 1e-3), (True, 0.1)])
def test_against_the_exact_gain(eeg_info, sphere, rng, along_normals, limit):
    exact = LeadField(eeg_info, eeg_info.ch_names, sphere)
    points = sphere["r0"] + rng.uniform(-0.04, 0.04, (600, 3))
    gain, normals = exact.gain(points), None
    if along_normals:
        normals = rng.normal(size=points.shape)
        normals /= np.linalg.norm(normals, axis=1, keepdims=True)
        gain = normals[:, None] @ gain
    field = ScatteredField(KDTree(points), gain, normals)
    pos = sphere["r0"] + rng.uniform(-0.035, 0.035, (10, 3))
    (ours, slopes), theirs = field.gain_and_derivative(pos), exact.gain(pos)
    errors = np.linalg.norm(ours - theirs, axis=(1, 2))
    assert (errors < limit * np.linalg.norm(theirs, axis=(1, 2))).all()
    assert (errors < [3 * np.linalg.norm(field.error(point)) for point in pos]).all()
    for axis, step in enumerate(1e-6 * np.eye(3)):
        ahead, behind = (field.gain_and_derivative(pos + h)[0] for h in (step, -step))
        change = (ahead - behind) / 2e-6 - slopes[:, :, axis]
        assert np.linalg.norm(change) < 1e-4 * np.linalg.norm(slopes)
