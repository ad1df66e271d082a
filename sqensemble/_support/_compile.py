"""How the hot loops are compiled and cached."""

import functools
import hashlib
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.extending import intrinsic, register_jitable
from numpy.typing import NDArray

Floats = NDArray[np.float64]
# Passed as None where the default needs no more: the improper prior, a learned range, and a loss of
# the error. Numba then drops the other branches before it compiles, which shortens the first run.
Extended = bool | None
Function = TypeVar("Function", bound=Callable[..., Any])

_ROOT = Path(__file__).parents[2]
_IMPORT = re.compile(rb"^from (sqensemble[\w.]*) import", re.MULTILINE)
# Of the fast-math flags only fused multiply-add is safe: NaN marks an expert as asleep.
_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "error_model": "numpy",
    "fastmath": {"contract"},
}


@functools.cache
def _fingerprint(module: str) -> str:
    """Hash a module's source with that of the modules it takes names from."""
    try:
        source = _ROOT.joinpath(*module.split(".")).with_suffix(".py").read_bytes()
    except OSError:
        return ""
    imported = "".join(_fingerprint(name.decode()) for name in _IMPORT.findall(source))
    return hashlib.sha256(source + imported.encode()).hexdigest()[:10]


def kernel(function: Function) -> Function:
    """Compile a function on first use, and cache the code where a folder is writable."""
    # Numba names its cache files after the function and watches only the function's own file.
    # With the fingerprint in the name, an edit to a callee elsewhere is noticed too.
    function.__qualname__ += "_" + _fingerprint(function.__module__)
    try:
        return cast(Function, numba.njit(cache=True, **_OPTIONS)(function))
    except RuntimeError:  # Numba found no writable folder
        return cast(Function, numba.njit(**_OPTIONS)(function))


def step(function: Function) -> Function:
    """Let kernels call a function, inlined and cached with them. From Python it runs as Python."""
    return cast(Function, register_jitable(forceinline=True, **_OPTIONS)(function))


def _data_of(typing_context: Any, array: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return context.make_array(array)(context, builder, arguments[0]).data

    return (numba.types.CPointer(array.dtype)(array), generate) if array.layout == "C" else None


_pointer_to: Any = intrinsic(_data_of)


@step
def uncounted(array: Floats) -> Floats:
    """Return a C-ordered array as one whose views count no references, which is slow.

    Use it only on a kernel's arguments, which the caller keeps alive.
    """
    return numba.carray(_pointer_to(array), array.shape)
