"""Dipoles, line sources and their bounds."""
