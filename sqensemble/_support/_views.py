"""Names for the parts of a flat float array, which read alike in Python and in a kernel.

Python gets NumPy views, and the array may have a leading axis of series. A kernel gets bare
pointers, which compile several times faster than arrays and count no references. They have no
length, and live only as long as the kernel's arguments.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import lower_builtin, models, register_model, type_callable

from sqensemble._support._compile import IS_COMPILED, POINTER, Floats

Struct = Any  # of a dtype from `fields`; its fields are attributes


class _Struct(np.record):  # type: ignore[misc]
    """A struct whose fields go before NumPy's attributes, such as `size`, as in a kernel."""

    def __getattribute__(self, name: str) -> Any:
        if name in object.__getattribute__(self, "dtype").fields:
            return _fields_first(np.void.__getitem__(self, name))
        return super().__getattribute__(name)


class _Structs(np.recarray):
    """An array whose single items are of the class `_Struct`."""

    def __getitem__(self, index: Any) -> Any:
        return _fields_first(super().__getitem__(index))


def _fields_first(item: Any) -> Any:
    return item.view((_Struct, item.dtype)) if isinstance(item, np.void) else item


# With compiled kernels, Python touches only a few fields, and NumPy's own class is quicker.
_STRUCT_ARRAY = np.recarray if IS_COMPILED else _Structs


def fields(**kinds: Any) -> np.dtype[Any]:
    """Return the dtype of a struct. A field is a float, an int, or the dtype of another struct."""
    return np.dtype([(name, np.int64 if kind is int else kind) for name, kind in kinds.items()])


def width(kind: Any) -> int:
    """Count the floats in a struct, or the planes in a named tuple."""
    if isinstance(kind, np.dtype):
        return kind.itemsize // 8
    return len(kind._fields) if hasattr(kind, "_fields") else 1


def take(kind: Any, flat: Floats, n: int) -> tuple[Any, Floats]:
    """Split off n floats, n structs, or a named tuple of planes of n. Also return the rest."""
    size = n * width(kind)
    head, rest = flat[..., :size], flat[..., size:]
    if isinstance(kind, np.dtype):
        return head.view((np.record, kind), _STRUCT_ARRAY), rest
    if kind is float:
        return head, rest
    return kind(*np.split(head, width(kind), axis=-1)), rest


def take_one(kind: np.dtype[Any], flat: Floats) -> tuple[Struct, Floats]:
    """Split off a single struct."""
    structs, rest = take(kind, flat, 1)
    struct = structs[0] if flat.ndim == 1 else structs[..., 0]
    return struct, rest


def after(flat: Any, start: int) -> Any:
    """Skip the first floats of an array, or of each plane in a named tuple."""
    if isinstance(flat, tuple):
        return type(flat)(*(plane[..., start:] for plane in flat))
    return flat[..., start:]


def row_of(array: Floats, row: int) -> Floats:
    """Return a row of a C-ordered array, flattened. It must not be read past its end.

    A row that does not exist is empty: a kernel may take it, but not read or write it.
    """
    return array[row : row + 1].reshape(-1)


def views_by_name(**parts: Any) -> dict[str, Floats]:
    """Return each field of some structs, planes and arrays, under a name such as "tally.mass"."""
    found = {}
    for name, part in parts.items():
        inner = getattr(part, "_fields", None) or part.dtype.names
        if inner is None:
            found[name] = part
        else:
            part = part if isinstance(part, tuple) else np.asarray(part).view(np.recarray)
            found |= views_by_name(**{f"{name}.{key}": getattr(part, key) for key in inner})
    return found


# The rest tells Numba how to compile those functions, through its low-level extension API. Each
# function has a typer, which gives the type of its result, and a body that writes LLVM code.


class _StructsType(types.Type):
    """A pointer to the first of several structs."""

    def __init__(self, struct: Any) -> None:
        super().__init__(f"structs of {struct}")
        self.struct = _StructType(struct)


class _StructType(types.Record):
    """A struct that is always a reference. Numba's own is copied when it is returned in a tuple."""

    def __init__(self, struct: Any) -> None:
        fields: Any = [
            (name, {"type": f.type, "offset": f.offset}) for name, f in struct.fields.items()
        ]
        super().__init__(fields, struct.size, struct.aligned)


@register_model(_StructType)
class _StructModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, ir.ArrayType(ir.IntType(8), kind.size).as_pointer())


@register_model(_StructsType)
class _StructsModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, manager.lookup(POINTER).get_value_type())


def _compiled(function: Any, typer: Callable[..., Any], *arguments: Any) -> Any:
    type_callable(function)(lambda context: typer)
    return lower_builtin(function, *arguments)


def _skip(context: Any, builder: Any, pointer: Any, n: Any, times: int = 1) -> Any:
    offset = builder.mul(n, context.get_constant(types.int64, times))
    return builder.gep(pointer, [offset], inbounds=True)


def _as_struct(context: Any, builder: Any, pointer: Any, struct: Any) -> Any:
    return builder.bitcast(pointer, context.get_value_type(struct))


def _taken(kind: Any, flat: Any, n: Any) -> Any:
    head: Any = POINTER
    if isinstance(kind, types.DType):
        head = _StructsType(kind.dtype)
    elif isinstance(kind, types.NamedTupleClass):
        head = types.NamedUniTuple(POINTER, width(kind.instance_class), kind.instance_class)
    return types.Tuple([head, POINTER])


@_compiled(take, _taken, types.Any, POINTER, types.int64)
def _take(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    _, flat, n = arguments
    kind = signature.return_type[0]
    head = flat
    size = 1  # in floats, of each of the n items
    if isinstance(kind, _StructsType):
        size = kind.struct.size // 8
    elif isinstance(kind, types.NamedUniTuple):
        size = len(kind)
        planes = [_skip(context, builder, flat, n, i) for i in range(size)]
        head = context.make_tuple(builder, kind, planes)
    rest = _skip(context, builder, flat, n, size)
    return context.make_tuple(builder, signature.return_type, [head, rest])


def _taken_one(kind: Any, flat: Any) -> Any:
    return types.Tuple([_StructType(kind.dtype), POINTER])


@_compiled(take_one, _taken_one, types.DType, POINTER)
def _take_one(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    _, flat = arguments
    struct = signature.return_type[0]
    rest = _skip(context, builder, flat, context.get_constant(types.int64, struct.size // 8))
    head = _as_struct(context, builder, flat, struct)
    return context.make_tuple(builder, signature.return_type, [head, rest])


def _item(structs: Any, index: Any) -> Any:
    return structs.struct if isinstance(structs, _StructsType) else None


@_compiled(operator.getitem, _item, _StructsType, types.Integer)
def _get_item(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    structs, index = arguments
    struct = signature.return_type
    pointer = _skip(context, builder, structs, index, struct.size // 8)
    return _as_struct(context, builder, pointer, struct)


@_compiled(after, lambda flat, start: flat, types.Any, types.int64)
def _after(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    flat, start = arguments
    kind = signature.return_type
    if kind == POINTER:
        return _skip(context, builder, flat, start)
    planes = [builder.extract_value(flat, i) for i in range(len(kind))]
    return context.make_tuple(builder, kind, [_skip(context, builder, p, start) for p in planes])


def _row(array: Any, row: Any) -> Any:
    return POINTER if array.layout == "C" and array.dtype == types.float64 else None


@_compiled(row_of, _row, types.Array, types.int64)
def _row_of(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    array, row = arguments
    kind = signature.args[0]
    array = context.make_array(kind)(context, builder, array)
    for axis in range(1, kind.ndim):
        row = builder.mul(row, builder.extract_value(array.shape, axis))
    return _skip(context, builder, array.data, row)
