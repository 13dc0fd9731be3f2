"""Print the accuracy of the Laplacian montages.

Usage: python tests/benchmarks/validate_laplacian.py [N_RUNS]
"""

import sys
import warnings
from functools import cache

import mne
import numpy as np
from scipy.spatial.distance import cdist

from mne_srcsep import (
    SmoothSeparation,
    compute_generalized_laplacian,
    compute_hjorth_laplacian,
)
from mne_srcsep.simulation import _laplacian as setup

mne.set_log_level("error")
N_RUNS = int(sys.argv[1]) if len(sys.argv) > 1 else 20
N_TIMES = 2000
TABLE_DEPTHS = np.array([-5, 0, 5, 10, 20])  # mm below the 80 mm shell
DEPTHS = (12 + TABLE_DEPTHS) / 1e3
INFO, UNIT = setup.spherical_cap("biosemi64")
DISTANCE = 0.092 * cdist(UNIT, UNIT)
# Without the ring through Fpz and T7, and all below it.
INNER = UNIT[:, 2] > 0.1


@cache
def signals(kind):
    rng = np.random.default_rng(0)
    make = getattr(setup, f"{kind}_signals")
    return make(64 * N_RUNS, N_TIMES, rng).reshape(N_RUNS, 64, N_TIMES)


@cache
def gain(depth, skull_ratio=80, continued=True):
    return setup.radial_gain(UNIT, UNIT, depth, skull_ratio, continued)


def recordings(depth, kind="generalized_gaussian", noise=0.05, shift=0, **options):
    """Yield recordings with their true sources; ``cov`` replaces the mixing."""
    rng = np.random.default_rng(1)
    cov, n_runs = options.pop("cov", None), options.pop("n_runs", N_RUNS)
    for series in signals(kind)[:n_runs]:
        sources = setup.correlate(series, 0.3 if cov is None else 0.0, rng)
        if cov is not None:
            sources = np.linalg.cholesky(cov) @ sources
        matrix = gain(depth, **options)
        if shift:
            matrix = setup.radial_gain(setup.shifted(UNIT, shift, rng), UNIT, depth)
        data = 1e-8 * matrix @ sources
        data += noise * np.sqrt(np.mean(data**2)) * rng.normal(size=data.shape)
        yield mne.io.RawArray(data, INFO), sources


def literal(raw, depth, reference=None):
    data = raw.get_data()
    if reference:
        data = data - raw.get_data(reference)
    return np.linalg.solve((1 + (DISTANCE / depth) ** 2) ** -1.5, data)


def four_nearest(raw, depth):
    data = raw.get_data()
    return data - data[np.argsort(DISTANCE.round(9), stable=True)[:, 1:5]].mean(axis=1)


def cz(raw):
    return raw.copy().set_eeg_reference(["Cz"])


METHODS = {
    "planar, literal": literal,
    "planar, literal, Cz": lambda raw, d: literal(raw, d, "Cz"),
    "planar": lambda raw, d: compute_generalized_laplacian(cz(raw), d, kernel="planar"),
    "Hjorth, 4 nearest": four_nearest,
    "Hjorth": lambda raw, d: compute_hjorth_laplacian(raw),
    "head": lambda raw, d: compute_generalized_laplacian(raw, d),
    "spline": lambda raw, d: mne.preprocessing.compute_current_source_density(
        raw, sphere=(0, 0, 0, 0.092)
    ),
    "spline, flexible": lambda raw, d: mne.preprocessing.compute_current_source_density(
        raw, sphere=(0, 0, 0, 0.092), lambda2=1e-7, stiffness=3
    ),
    "head, auto": lambda raw, d: compute_generalized_laplacian(raw),
}


def score(estimate, truth):
    if not isinstance(estimate, np.ndarray):
        estimate = estimate.get_data()
    return np.diag(np.corrcoef(estimate, truth), 64)[INNER].mean()


def row(name, cells):
    print(f"{name:28}" + "".join(f"{cell:>13}" for cell in cells), flush=True)


def table(title, methods, depths=DEPTHS, **options):
    print(f"\n{title}")
    for name in methods:
        # The search for the depth is the slow part.
        n_runs = max(N_RUNS // 4, 1) if "auto" in name else N_RUNS
        means = []
        for depth in depths:
            runs = recordings(depth, n_runs=n_runs, **options)
            means.append(np.mean([score(METHODS[name](r, depth), s) for r, s in runs]))
        row(name, [f"{mean:.3f}" for mean in means])


def depth_errors(name, **options):
    """Print the largest error in mm of the runs without a warning, and the warnings."""
    cells = []
    for depth in DEPTHS:
        errors, n_warned = [], 0
        for raw, _ in recordings(depth, n_runs=max(N_RUNS // 4, 1), **options):
            with warnings.catch_warnings(record=True) as caught:
                warnings.simplefilter("always")
                error = SmoothSeparation().fit(raw).depth_ - depth
            n_warned += bool(caught)
            errors += [] if caught else [1e3 * error]
        worst = f"{max(errors, key=abs):+.1f}" if errors else "-"
        cells.append(f"{worst} ({n_warned})")
    row(name, cells)


if __name__ == "__main__":
    warnings.filterwarnings("ignore", "The data cannot determine")
    row("Table depth, mm", TABLE_DEPTHS)
    row("planar, paper", [0.93, 0.85, 0.80, 0.77, 0.69])
    row("Hjorth, paper", [0.87, 0.85, 0.76, 0.63, 0.35])
    paper, three = list(METHODS)[:5], ["head", "Hjorth", "spline"]
    table("No noise", paper, noise=0)
    table("No noise, Wendling", ["planar", "Hjorth"], noise=0, kind="wendling")
    table("5% noise", [*three, "spline, flexible", "head, auto"])
    table("5% noise, Wendling", three, kind="wendling")
    table("20% noise", three, noise=0.2)
    table("-5 mm truly in the skull", ["planar", *three], DEPTHS[:1], continued=False)
    for ratio in (20, 160):
        table(f"True skull ratio 1/{ratio}", [*three, "head, auto"], skull_ratio=ratio)
    for shift in (0.005, 0.01):
        table(f"Sources {1e3 * shift:.0f} mm aside", three, shift=shift)
    uniform = 0.7 * np.eye(64) + 0.3
    table("All sources correlated by 0.3", three, cov=uniform)
    table("Correlation exp(-x / 30 mm)", three, cov=np.exp(-DISTANCE / 0.03))
    print("\nLargest error of depth='auto' in mm (number of warnings)")
    depth_errors("5% noise")
    depth_errors("No noise", noise=0)
    depth_errors("Wendling", kind="wendling")
    depth_errors("All correlated by 0.3", cov=uniform)
    depth_errors("Correlation exp(-x / 10 mm)", cov=np.exp(-DISTANCE / 0.01))
    depth_errors("Correlation exp(-x / 30 mm)", cov=np.exp(-DISTANCE / 0.03))
    depth_errors("Sources 5 mm aside", shift=0.005)
    depth_errors("True skull ratio 1/20", skull_ratio=20)
