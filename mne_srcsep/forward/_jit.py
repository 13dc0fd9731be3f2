"""How the inner loops are compiled; the machine code is cached on disk."""

from numba import njit

compiled = njit(cache=True, fastmath=True, error_model="numpy", nogil=True)
