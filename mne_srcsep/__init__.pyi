from . import datasets, simulation, viz
from .fitting._moving import fit_moving_dipole
from .separation._sobi import fit_sobi

__all__ = ["datasets", "fit_moving_dipole", "fit_sobi", "simulation", "viz"]

__version__: str
