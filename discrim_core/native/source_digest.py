"""A digest of all the source that goes into one loop's machine code, and of nothing else.

It is taken from the functions as they were loaded. So it does not change with a file's path or time, with a comment,
or with a function that the loop does not call.
"""

import hashlib
from collections.abc import Callable, Iterator
from types import CodeType, FunctionType, ModuleType

import numpy as np


def source_digest(loop: Callable[..., object]) -> str:
    """Covers the loop, the functions that it calls however deeply, and the constants that any of them reads."""
    text = "\n".join(_described(loop, names=(), seen=set()))
    return hashlib.sha256(text.encode()).hexdigest()


def _described(value: object, names: tuple[str, ...], seen: set[object]) -> Iterator[str]:
    """`names` are those that the function in hand uses, and so the only attributes of a module that can matter."""
    if isinstance(value, FunctionType):
        yield from _function(value, seen)
    elif isinstance(value, ModuleType):
        yield from _module(value, names, seen)
    elif isinstance(value, CodeType):
        yield f"{value.co_code.hex()} {value.co_argcount} {value.co_names} {value.co_varnames}"
        yield from _described(value.co_consts, names, seen)
    elif isinstance(value, np.ndarray):
        yield f"{value.dtype} {value.shape} {value.tobytes().hex()}"
    elif isinstance(value, tuple):
        yield f"{type(value).__name__} of {len(value)}"
        for member in value:
            yield from _described(member, names, seen)
    elif isinstance(value, frozenset):
        yield repr(sorted(map(repr, value)))
    elif isinstance(value, type):
        yield f"{value!r} {getattr(value, '_fields', '')} {getattr(value, '__members__', '')}"
    elif callable(value):  # its repr may hold an address
        yield getattr(value, "__name__", type(value).__name__)
    else:
        yield repr(value)


def _function(function: FunctionType, seen: set[object]) -> Iterator[str]:
    yield f"{function.__module__}.{function.__qualname__}"
    if function in seen or _is_library(function.__module__):
        return
    seen.add(function)
    names = tuple(_names_in(function.__code__))
    enclosed = tuple(cell.cell_contents for cell in function.__closure__ or ())
    yield from _described((function.__code__, function.__defaults__, enclosed), names, seen)
    for name in names:
        if name in function.__globals__:
            yield from _described(function.__globals__[name], names, seen)


def _module(module: ModuleType, names: tuple[str, ...], seen: set[object]) -> Iterator[str]:
    yield module.__name__
    if (module, names) in seen or _is_library(module.__name__):
        return
    seen.add((module, names))
    for name in names:
        if name in vars(module):
            yield from _described(vars(module)[name], names, seen)


def _names_in(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names_in(constant)


def _is_library(module_name: str) -> bool:
    """Numba has code of its own for these, which its version stands for."""
    return module_name.partition(".")[0] in {"numpy", "scipy", "numba", "math", "cmath", "operator"}
