"""The ``mne-srcsep`` script."""
