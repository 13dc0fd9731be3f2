"""The seizure pipeline and its report."""
