"""How the hot loops are compiled.

Python calls a `kernel`, which calls any number of `step`, `routine` and `reduction` functions.
With NUMBA_DISABLE_JIT=1 all of them run as plain Python, where they can be stepped through and
every index is checked. Write them so that they give the same numbers there: where a result may be
infinite or NaN, use NumPy's functions and not those of `math`, which raise.
"""

import functools
import os
import weakref
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from llvmlite import ir
from numba.extending import intrinsic, overload, register_jitable
from numpy.typing import NDArray

from sqensemble._support._cache import CacheFiles, fingerprint
from sqensemble._support._interrupts import cause_of, interrupts_between_passes

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]
POINTER = numba.types.CPointer(numba.float64)  # what a view of floats is in a kernel
Function = TypeVar("Function", bound=Callable[..., Any])

IS_COMPILED = not numba.config.DISABLE_JIT  # type: ignore[attr-defined]

# Our pipelines build on Numba's internals, so they are used only with the releases that the tests
# have passed on. Any other release compiles in Numba's own way: the same results, more slowly.
_TESTED_RELEASES = ("0.68",)

# Of the fast-math flags only fused multiply-add is safe: NaN marks an expert as asleep.
_ARITHMETIC: dict[str, Any] = {"error_model": "numpy", "fastmath": {"contract"}}
_OPTIONS: dict[str, Any] = {"nogil": True, "no_cfunc_wrapper": True, **_ARITHMETIC}


def _can_use_own_pipelines() -> bool:
    if os.environ.get("_SQENSEMBLE_PLAIN_NUMBA") == "1":  # lets the tests reach the other path
        return False
    return ".".join(numba.__version__.split(".")[:2]) in _TESTED_RELEASES


if _can_use_own_pipelines():
    from sqensemble._support._pipeline import PIPELINES

    _PIPELINE_NAME = fingerprint("sqensemble._support._pipeline")
else:
    PIPELINES = {}
    _PIPELINE_NAME = "plain"


def options_for(role: str) -> dict[str, Any]:
    """Return Numba's options for a "kernel", a "compact kernel", a "step" or a "routine"."""
    return _OPTIONS | _pipeline_for(role)


def _pipeline_for(role: str) -> dict[str, Any]:
    return {"pipeline_class": PIPELINES[role]} if PIPELINES else {}


def kernel(function: Function) -> Function:
    """Compile a function on first use, and cache it. To another kernel it is a `routine`."""
    return cast(Function, _kernel(function, "kernel"))


def compact_kernel(function: Function) -> Function:
    """A large `kernel`. It compiles far sooner, since only loops in a `routine` are vectorized."""
    return cast(Function, _kernel(function, "compact kernel"))


def step(function: Function) -> Function:
    """Let kernels call a function, inlined and cached with them. From Python it runs as Python."""
    return cast(Function, register_jitable(**options_for("step"))(function))


def routine(function: Function) -> Function:
    """A `step` that is called and not inlined: one with long loops, or a large one used twice."""
    return cast(Function, register_jitable(**options_for("routine"))(function))


def reduction(function: Function) -> Function:
    """A `routine` that may add or compare in any order. No NaN may reach it."""
    options = options_for("routine") | {"fastmath": {"contract", "reassoc", "nnan", "nsz"}}
    return cast(Function, register_jitable(**options)(function))


def _kernel(function: Callable[..., Any], role: str) -> Callable[..., Any]:
    if not IS_COMPILED:
        return _without_float_warnings(function)
    files = CacheFiles(function, _PIPELINE_NAME)
    dispatcher = numba.njit(cache=files.folder is not None, **options_for(role))(function)
    load_or_compile = dispatcher.compile

    def compile_safely(signature: Any) -> Any:
        with interrupts_between_passes(), files.checked():
            return load_or_compile(signature)

    dispatcher.compile = compile_safely  # Numba calls it when it meets new types of arguments

    @functools.wraps(function)
    def run(*arguments: Any, **keywords: Any) -> Any:
        try:
            return dispatcher(*arguments, **keywords)
        except SystemError as error:
            raise cause_of(error) from None

    # Compiled code that calls `run` gets the function itself.
    as_routine: Any = options_for("routine")
    overload(run, jit_options=as_routine, strict=False)(lambda *_, **__: function)
    return run


def _without_float_warnings(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compiled code gives infinity or NaN without a warning, so its Python form does too."""

    @functools.wraps(function)
    def run(*arguments: Any, **keywords: Any) -> Any:
        with np.errstate(all="ignore"):
            return function(*arguments, **keywords)

    return run


class PythonHook:
    """Stands in for machine code when nothing is compiled. `call` finds it while it lives."""

    def __init__(self, function: Callable[..., int]) -> None:
        self.function = function
        self.address = id(self)
        _PYTHON_HOOKS[self.address] = self


_PYTHON_HOOKS: weakref.WeakValueDictionary[int, PythonHook] = weakref.WeakValueDictionary()
_HOOKS: dict[Callable[..., int], Any] = {}


def hook(function: Callable[..., int]) -> Any:
    """Compile a function of ints and float views alone. A kernel can `call` the result's `address`.

    That keeps code which most programs never reach out of the first compile.
    """
    if function not in _HOOKS:
        # If two threads get here together, both use the first result, which is kept for good.
        _HOOKS.setdefault(function, _new_hook(function))
    return _HOOKS[function]


def _new_hook(function: Callable[..., int]) -> Any:
    if not IS_COMPILED:
        return PythonHook(_without_float_warnings(function))
    *arguments, _ = function.__annotations__.values()
    signature = numba.int64(*[numba.int64 if kind is int else POINTER for kind in arguments])
    files = CacheFiles(function, _PIPELINE_NAME)
    options = _ARITHMETIC | _pipeline_for("kernel")
    with interrupts_between_passes(), files.checked():
        return numba.cfunc(signature, cache=files.folder is not None, **options)(function)


def _call_machine_code(typing_context: Any, address: Any, views: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        values = [builder.extract_value(arguments[1], i) for i in range(len(views))]
        kind = ir.FunctionType(ir.IntType(64), [value.type for value in values])
        return builder.call(builder.inttoptr(arguments[0], kind.as_pointer()), values)

    return numba.int64(address, views), generate


def _call_python(address: int, views: tuple[Any, ...]) -> int:
    return _PYTHON_HOOKS[address].function(*views)


# In a kernel, call(address, (view or int, ...)) runs the function there and gives its int.
call: Any = intrinsic(_call_machine_code) if IS_COMPILED else _call_python
