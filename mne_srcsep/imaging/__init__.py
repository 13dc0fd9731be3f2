"""Cortical dipole imaging with the parametric projection filter."""
