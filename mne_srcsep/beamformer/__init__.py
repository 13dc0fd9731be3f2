"""Beamformers for correlated sources."""
