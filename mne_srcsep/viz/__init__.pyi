from ._imaging import plot_dipole_layer

__all__ = ["plot_dipole_layer"]
