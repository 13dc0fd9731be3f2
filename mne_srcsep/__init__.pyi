from . import datasets, simulation, viz
from .beamformer._find import find_coherent_sources
from .beamformer._lcmv import get_null_overlap, make_suppressed_lcmv
from .beamformer._sources import CoherentSources, read_coherent_sources
from .fitting._compare import (
    ModelComparison,
    compare_source_models,
    read_model_comparison,
)
from .fitting._crb import CramerRaoBound, compute_crb, read_crb
from .fitting._fixed import fit_dipoles
from .fitting._line import fit_line_source
from .fitting._line_io import make_line_source, read_line_source
from .fitting._line_source import LineSource
from .fitting._moving import fit_moving_dipole
from .fitting._summary import DipoleSummary, read_dipole_summary, summarize_dipoles
from .forward._head import make_template_head
from .imaging._filter import PPF, read_ppf
from .imaging._ica import compute_ica_covariance, fit_ica
from .imaging._layer import make_dipole_layer
from .imaging._ppf import apply_ppf, make_ppf
from .imaging._time_varying import apply_time_varying_ppf, image_components
from .montage._electrodes import read_electrodes
from .montage._laplacian import compute_generalized_laplacian, compute_hjorth_laplacian
from .montage._reference import set_augmented_reference
from .montage._standardize import standardize_channels
from .pipeline._localize import localize_seizure
from .pipeline._result import SeizureLocalization
from .pipeline._store import read_seizure_localization
from .pipeline._transformers import (
    AugmentedReferenceTransformer,
    GeneralizedLaplacianTransformer,
    HjorthTransformer,
    SOBITransformer,
)
from .separation._artifacts import ArtifactScores, find_artifact_components
from .separation._smooth import SmoothSeparation, read_smooth_separation
from .separation._sobi import fit_sobi

__all__ = [
    "ArtifactScores",
    "AugmentedReferenceTransformer",
    "CoherentSources",
    "CramerRaoBound",
    "DipoleSummary",
    "GeneralizedLaplacianTransformer",
    "HjorthTransformer",
    "LineSource",
    "ModelComparison",
    "PPF",
    "SOBITransformer",
    "SeizureLocalization",
    "SmoothSeparation",
    "apply_ppf",
    "apply_time_varying_ppf",
    "compare_source_models",
    "compute_crb",
    "compute_generalized_laplacian",
    "compute_hjorth_laplacian",
    "compute_ica_covariance",
    "datasets",
    "find_artifact_components",
    "find_coherent_sources",
    "fit_dipoles",
    "fit_ica",
    "fit_line_source",
    "fit_moving_dipole",
    "fit_sobi",
    "get_null_overlap",
    "image_components",
    "localize_seizure",
    "make_dipole_layer",
    "make_line_source",
    "make_ppf",
    "make_suppressed_lcmv",
    "make_template_head",
    "read_coherent_sources",
    "read_crb",
    "read_dipole_summary",
    "read_electrodes",
    "read_line_source",
    "read_model_comparison",
    "read_ppf",
    "read_seizure_localization",
    "read_smooth_separation",
    "set_augmented_reference",
    "simulation",
    "standardize_channels",
    "summarize_dipoles",
    "viz",
]

__version__: str
