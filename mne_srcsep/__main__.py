"""Run the script as ``python -m mne_srcsep``."""

import sys

from .commands import main

if __name__ == "__main__":
    sys.exit(main())
