"""How the hot loops are compiled and cached."""

import functools
import hashlib
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from llvmlite import ir
from numba.extending import intrinsic, register_jitable
from numpy.typing import NDArray

from sqensemble._support._pipeline import COMPACT_KERNEL, KERNEL, ROUTINE, STEP

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]
POINTER = numba.types.CPointer(numba.float64)  # what a view of floats is in a kernel
Function = TypeVar("Function", bound=Callable[..., Any])

_ROOT = Path(__file__).parents[2]
_IMPORT = re.compile(rb"^from (sqensemble[\w.]*) import", re.MULTILINE)
# Of the fast-math flags only fused multiply-add is safe: NaN marks an expert as asleep.
_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "no_cfunc_wrapper": True,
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


def _cached(compiler: Callable[..., Any], function: Callable[..., Any]) -> Any:
    """Cache the code where a folder is writable."""
    # Numba names its cache files after the function and watches only the function's own file.
    # With the fingerprint in the name, an edit to a callee elsewhere is noticed too.
    function.__qualname__ += "_" + _fingerprint(function.__module__)
    try:
        return compiler(cache=True)(function)
    except RuntimeError:  # Numba found no writable folder
        return compiler()(function)


def kernel(function: Function) -> Function:
    """Compile a function on first use."""
    compiler = functools.partial(numba.njit, pipeline_class=KERNEL, **_OPTIONS)
    return cast(Function, _cached(compiler, function))


def compact_kernel(function: Function) -> Function:
    """A large `kernel`. It compiles far sooner, since only loops in a `routine` are vectorized."""
    compiler = functools.partial(numba.njit, pipeline_class=COMPACT_KERNEL, **_OPTIONS)
    return cast(Function, _cached(compiler, function))


def step(function: Function) -> Function:
    """Let kernels call a function, inlined and cached with them. From Python it runs as Python."""
    return cast(Function, register_jitable(pipeline_class=STEP, **_OPTIONS)(function))


def routine(function: Function) -> Function:
    """A `step` that is called and not inlined: one with long loops, or a large one used twice."""
    return cast(Function, register_jitable(pipeline_class=ROUTINE, **_OPTIONS)(function))


def reduction(function: Function) -> Function:
    """A `routine` that may add or compare in any order. No NaN may reach it."""
    options = _OPTIONS | {"fastmath": {"contract", "reassoc", "nnan", "nsz"}}
    return cast(Function, register_jitable(pipeline_class=ROUTINE, **options)(function))


@functools.cache
def hook(function: Callable[..., int]) -> Any:
    """Compile a function of ints and float views alone. A kernel can `call` the result's `address`.

    That keeps code which most programs never reach out of the first compile.
    """
    *arguments, _ = function.__annotations__.values()
    signature = numba.int64(*[numba.int64 if kind is int else POINTER for kind in arguments])
    options = {name: _OPTIONS[name] for name in ("error_model", "fastmath")}
    return _cached(
        functools.partial(numba.cfunc, signature, pipeline_class=KERNEL, **options), function
    )


def _call(typing_context: Any, address: Any, views: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        values = [builder.extract_value(arguments[1], i) for i in range(len(views))]
        kind = ir.FunctionType(ir.IntType(64), [value.type for value in values])
        return builder.call(builder.inttoptr(arguments[0], kind.as_pointer()), values)

    return numba.int64(address, views), generate


call: Any = intrinsic(_call)  # in a kernel, call(address, (view or int, ...)) gives its int
