"""The hot loops, with Numba and without it."""
