"""Numba, vector lanes, BLAS threads and the compiled loops."""
