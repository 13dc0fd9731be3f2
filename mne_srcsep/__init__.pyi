from . import datasets, simulation, viz

__all__ = ["datasets", "simulation", "viz"]

__version__: str
