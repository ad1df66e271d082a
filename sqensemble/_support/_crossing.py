"""Calls between Python and compiled code by address, in both directions."""

import ctypes
import functools
import math
import sys
from collections.abc import Callable
from typing import Any

import numpy as np

from sqensemble._support._compile import IS_COMPILED, Floats, PythonHook, hook


def _c_function_type(function: Callable[..., Any]) -> Any:
    """Every argument is an int or an address, and so fits in 64 bits."""
    return ctypes.CFUNCTYPE(ctypes.c_int64, *[ctypes.c_int64] * function.__code__.co_argcount)


@functools.cache
def _c_function(function: Callable[..., int]) -> Any:
    return _c_function_type(function)(hook(function).address)


def invoke(function: Callable[..., int], *arguments: Floats | int) -> int:
    """Run a `hook` on ints and C-ordered float arrays. Other threads go on meanwhile."""
    if not IS_COMPILED:
        views = [given.ravel() if isinstance(given, np.ndarray) else given for given in arguments]
        return int(hook(function).function(*views))
    words = [given.ctypes.data if isinstance(given, np.ndarray) else given for given in arguments]
    return int(_c_function(function)(*words))


def view_at(address: int | Floats, *shape: int) -> Floats:
    """Return the array behind a view that a callback was given."""
    if isinstance(address, np.ndarray):  # nothing is compiled
        return address[: math.prod(shape)].reshape(shape)
    return np.ctypeslib.as_array(ctypes.cast(address, ctypes.POINTER(ctypes.c_double)), shape)


class Callbacks:
    """Python functions that compiled code can `call` while this lives. A view comes as an address.

    An exception cannot pass through compiled code. It is kept, and the call gives one and not zero.
    Always call `raise_any` after the compiled code has returned, whatever that returned.
    """

    def __init__(self) -> None:
        self._errors: list[BaseException] = []
        self._alive: list[object] = []

    def address(self, function: Callable[..., None]) -> int:
        """Return the address at which compiled code can call a function."""
        if not IS_COMPILED:
            # The user's code warns as it would outside the kernel.
            callback = _Callback(np.errstate(**np.geterr())(function), self._errors)
            stand_in = PythonHook(callback.run)
            self._alive.append(stand_in)
            return stand_in.address
        if not isinstance(sys.unraisablehook, _Rescuer):
            sys.unraisablehook = _Rescuer(sys.unraisablehook)
        pointer = _c_function_type(function)(_Callback(function, self._errors).run)
        self._alive.append(pointer)
        return ctypes.cast(pointer, ctypes.c_void_p).value or 0

    def raise_any(self) -> None:
        """Raise what a callback raised. An interrupt goes before an error."""
        if self._errors:
            interrupts = [error for error in self._errors if not isinstance(error, Exception)]
            first = (interrupts or self._errors)[0]
            self._errors.clear()
            raise first


class _Callback:
    def __init__(self, function: Callable[..., None], errors: list[BaseException]) -> None:
        self.function = function
        self.errors = errors

    def run(self, *arguments: Any) -> int:
        if not self.errors:
            try:
                self.function(*arguments)
            except BaseException as error:
                self.errors.append(error)
        return 1 if self.errors else 0


class _Rescuer:
    """A `sys.unraisablehook` that keeps what escapes from a callback, and passes on all else.

    Ctrl-C during compiled code is raised at the next instruction of Python. That is the entry of
    `_Callback.run`, where no `try` can be open yet. ctypes reports the exception to this hook, and
    gives the compiled code an arbitrary number. If that goes on, its next callback stops it.
    """

    def __init__(self, previous: Callable[[Any], Any]) -> None:
        self._previous = previous

    def __call__(self, unraisable: Any) -> None:
        traceback = unraisable.exc_traceback
        if traceback is not None and traceback.tb_frame.f_code is _Callback.run.__code__:
            traceback.tb_frame.f_locals["self"].errors.append(unraisable.exc_value)
        else:
            self._previous(unraisable)
