"""Calls between Python and compiled code by address, in both directions."""

import ctypes
import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from sqensemble._support._compile import Floats, hook


def _kind(n_arguments: int) -> Any:
    return ctypes.CFUNCTYPE(ctypes.c_int64, *[ctypes.c_void_p] * n_arguments)


@functools.cache
def _callable(function: Callable[..., int]) -> Any:
    return _kind(function.__code__.co_argcount)(hook(function).address)


def invoke(function: Callable[..., int], *arguments: Floats | int) -> int:
    """Run a `hook` on ints and C-ordered float arrays. Other threads go on meanwhile."""
    words = [given.ctypes.data if isinstance(given, np.ndarray) else given for given in arguments]
    return int(_callable(function)(*words))


def view_at(address: int, *shape: int) -> Floats:
    return np.ctypeslib.as_array(ctypes.cast(address, ctypes.POINTER(ctypes.c_double)), shape)


class Callbacks:
    """Python functions that compiled code can `call` while this lives. A view comes as an address.

    An exception cannot pass through compiled code. It is kept, and the call gives one and not zero.
    """

    def __init__(self) -> None:
        self._errors: list[BaseException] = []
        self._functions: list[object] = []

    def address(self, function: Callable[..., None]) -> int:
        errors = self._errors

        def guarded(*arguments: int) -> int:
            try:
                function(*arguments)
            except BaseException as error:
                errors.append(error)
            return len(errors)

        self._functions.append(callback := _kind(function.__code__.co_argcount)(guarded))
        return ctypes.cast(callback, ctypes.c_void_p).value or 0

    def raise_any(self) -> None:
        if self._errors:
            raise self._errors.pop()
