"""BLAS's routines for symmetric and triangular matrices, which do half the work of a general product.

SciPy's Python wrappers hold the interpreter's lock, so threads would take turns. These call the same routines by
their addresses, which releases it. BLAS reads our C-ordered arrays as their transposes.
"""

import ctypes
from collections.abc import Callable
from functools import cache

import numpy as np

from discrim_core.arrays import Floats

from .blas import blas_limit

_MOST_GENERAL = 200  # variables; to invert a larger triangle as a general matrix costs more than to load SciPy
_STRIP = 64  # rows that are mirrored at a time, within the cache


@cache
def _routine(name: str, n_arguments: int) -> Callable[..., None]:
    from scipy.linalg import cython_blas

    blas_limit.look_again()
    capsule = cython_blas.__pyx_capi__[name]
    name_of = ctypes.PYFUNCTYPE(ctypes.c_char_p, ctypes.py_object)(("PyCapsule_GetName", ctypes.pythonapi))
    address_of = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)(
        ("PyCapsule_GetPointer", ctypes.pythonapi)
    )
    return ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * n_arguments)(address_of(capsule, name_of(capsule)))


def _call(name: str, *arguments: bytes | int | float | Floats) -> None:
    """Fortran takes everything by reference."""
    references: list[object] = []
    for argument in arguments:
        if isinstance(argument, np.ndarray):
            if argument.dtype != np.float64 or not argument.flags.c_contiguous:
                raise TypeError("BLAS needs float64 in C order")
            references.append(argument.ctypes.data)
        elif isinstance(argument, bytes):
            references.append(argument)
        elif isinstance(argument, float):
            references.append(ctypes.byref(ctypes.c_double(argument)))
        else:
            references.append(ctypes.byref(ctypes.c_int(argument)))
    _routine(name, len(arguments))(*references)


def add_upper_product(matrix: Floats, rows: Floats) -> None:
    """Add rows'rows, for (n, p) rows, to the upper triangle of a (p, p) matrix."""
    n, p = rows.shape
    _call("dsyrk", b"L", b"N", p, n, 1.0, rows, p, 1.0, matrix, p)


def multiply_by_upper(rows: Floats, triangle: Floats) -> None:
    """Replace (n, p) rows by their product with a (p, p) upper triangle."""
    n, p = rows.shape
    _call("dtrmm", b"L", b"L", b"N", b"N", p, n, 1.0, triangle, p, rows, p)


def inverse_of_upper(triangle: Floats) -> Floats:
    """Of a (p, p) upper triangle."""
    if len(triangle) <= _MOST_GENERAL:
        return np.asarray(np.linalg.inv(triangle), np.float64)  # no rows are exchanged, so its zeros stay exact
    from scipy.linalg.lapack import dtrtri

    blas_limit.look_again()
    inverse, _ = dtrtri(triangle)
    return inverse


def mirror_upper(matrix: Floats) -> None:
    """Make a (p, p) matrix symmetric, from its upper triangle."""
    for start in range(0, len(matrix), _STRIP):
        strip = slice(start, start + _STRIP)
        corner = matrix[strip, strip]
        corner[:] = np.triu(corner) + np.triu(corner, 1).T
        matrix[strip, :start] = matrix[:start, strip].T
