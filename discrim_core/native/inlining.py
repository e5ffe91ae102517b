"""Small functions that compiled loops may call. They are listed here, and shown to Numba once it is loaded."""

from collections.abc import Callable
from typing import TypeVar

Function = TypeVar("Function", bound=Callable[..., object])

unregistered: list[Callable[..., object]] = []


def inlined(function: Function) -> Function:
    """Let compiled loops call this function."""
    unregistered.append(function)
    return function
