"""The suppressed filter for 10,000 points and 306 channels, beside make_lcmv."""

import mne
import numpy as np
from harness import Case
from mne.beamformer import make_lcmv

from mne_srcsep import make_suppressed_lcmv
from mne_srcsep.simulation import simulate_coherent_sources


def cases(scale):
    info = mne.channels.read_meg_canonical_info("neuromag")
    sphere = mne.make_sphere_model((0.0, 0.0, 0.0), None)
    rng = np.random.default_rng(0)
    points = rng.normal(size=(10_000 * scale, 3))
    points /= np.linalg.norm(points, axis=1, keepdims=True)
    radii = 0.07 * rng.uniform(size=(len(points), 1)) ** (1 / 3)
    src = mne.setup_volume_source_space(pos=dict(rr=radii * points, nn=points))
    forward = mne.make_forward_solution(info, None, src, sphere)
    noise_cov = mne.make_ad_hoc_cov(info)
    pos = np.array([[-0.045, 0.005, 0.03], [0.04, -0.01, 0.035]])
    pair = mne.Dipole([0, 0], pos, [1, 1], [[0, 1, 0]] * 2, [100, 100])
    raw, _ = simulate_coherent_sources(
        info, pair, [0, 0], noise_cov, sphere, snr=1, random_state=0
    )
    cov = mne.Covariance(np.cov(raw.get_data()), raw.ch_names, [], [], raw.n_times - 1)
    options = dict(reg=0.05, noise_cov=noise_cov, reduce_rank=True)

    def accuracy(*filters):
        peaks = [mne.beamformer.apply_lcmv_cov(cov, f).data.argmax() for f in filters]
        misses = np.linalg.norm(forward["source_rr"][peaks, None] - pos, axis=2)
        return "peak {:.0f} mm off; peer {:.0f} mm".format(*1e3 * misses.min(axis=1))

    for name, suppress in (("two positions", pos), ("hemisphere", "rh")):
        yield Case(
            f"Suppressed LCMV, {len(points):,} points, {name}",
            lambda s=suppress: make_suppressed_lcmv(info, forward, cov, s, **options),
            lambda: make_lcmv(info, forward, cov, **options),
            accuracy,
            must=1,
            goal=3,
        )
