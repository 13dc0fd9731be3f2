"""Blind and smoothness-constrained source separation."""
