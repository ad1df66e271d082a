"""Numba pipelines that make machine code once per kernel.

Numba would optimize each function and generate its code, and then do both again inside every
caller. Here a callee only keeps its LLVM module, and the kernel takes in all that it needs.

This builds on Numba's internals. `_compile.py` imports it only under the releases of Numba that it
was tested with. To add a release there, run all the tests with it first.
"""

import gc
from typing import Any

from llvmlite import ir
from numba.core import compiler, compiler_machinery, lowering, typed_passes

# These passes look for closures, `isinstance` and array expressions. Our compiled code has none.
_SKIPPED = ("inline_closure_likes", "LiteralPropagation", "nopython_rewrites")


class _Kept:
    """Stands in for a callee's library."""

    def __init__(self) -> None:
        self.module: Any = None
        self.libraries: list[Any] = []

    def add_ir_module(self, module: Any) -> None:
        self.module = module

    def add_linking_library(self, library: Any) -> None:
        self.libraries.append(library)


_CALLEES: dict[str, _Kept] = {}  # by symbol


def _callees_of(module: Any, found: dict[str, _Kept]) -> dict[str, _Kept]:
    for function in module.functions:
        if function.name in _CALLEES and function.name not in found:
            found[function.name] = _CALLEES[function.name]
            _callees_of(found[function.name].module, found)
    return found


class _Step(lowering.Lower):
    inlining = "alwaysinline"

    def setup_function(self, description: Any) -> None:
        super().setup_function(description)
        self.function.attributes.add(self.inlining)

    def lower(self) -> None:
        library: Any = self.library
        self.library = kept = _Kept()
        with self.context.push_code_library(kept):
            super().lower()
        _CALLEES[self.function.name] = kept
        # Numba refuses an empty library, so the callee's own gets a stub. The real code is in
        # `_CALLEES`, where only a caller with a pipeline from this file can find it.
        self.library = library
        self.module = self.context.create_module("stub")
        self.emit_environment_object()
        stub = ir.Function(
            self.module, ir.FunctionType(ir.VoidType(), []), f"of{self.function.name}"
        )
        ir.IRBuilder(stub.append_basic_block()).ret_void()
        library.add_ir_module(self.module)


class _Routine(_Step):
    inlining = "noinline"


class _Kernel(lowering.Lower):
    def lower(self) -> None:
        super().lower()
        callees = _callees_of(self.module, {})
        for kept in callees.values():
            self.library.add_ir_module(kept.module)
            for library in kept.libraries:
                self.library.add_linking_library(library)
        for name in callees:
            self.library.get_function(name).linkage = "internal"


class _CompactKernel(_Kernel):
    def setup_function(self, description: Any) -> None:
        super().setup_function(description)
        self.function.attributes.add("optsize")  # loops are neither unrolled nor vectorized


def _pipeline(lower: type) -> type:
    @compiler_machinery.register_pass(mutates_CFG=True, analysis_only=False)
    class Lowering(typed_passes.NativeLowering):
        _name = f"sqensemble{lower.__name__}"
        lowering_class = lower

    class Pipeline(compiler.CompilerBase):
        def compile_extra(self, function: Any) -> Any:
            was_enabled = gc.isenabled()
            gc.disable()  # collecting garbage would take a tenth of the compile time
            try:
                return super().compile_extra(function)
            finally:
                if was_enabled:
                    gc.enable()

        def define_pipelines(self) -> list[Any]:
            manager = compiler.DefaultPassBuilder.define_nopython_pipeline(self.state)
            manager.passes = [
                (Lowering if kind is typed_passes.NativeLowering else kind, purpose)
                for kind, purpose in manager.passes
                if kind.name() not in _SKIPPED
            ]
            manager.finalize()
            return [manager]

    return Pipeline


PIPELINES = {
    "step": _pipeline(_Step),
    "routine": _pipeline(_Routine),
    "kernel": _pipeline(_Kernel),
    "compact kernel": _pipeline(_CompactKernel),
}
