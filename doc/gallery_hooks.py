"""What the gallery does before each tutorial."""

import warnings

import mne


def strict(gallery_conf, fname):
    """Run each tutorial quietly, with warnings as errors."""
    mne.set_log_level("warning")
    warnings.simplefilter("error")
    # The gallery saves the figures that MNE asks to show.
    warnings.filterwarnings("ignore", ".*non-interactive.*cannot be shown")
