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

from sqensemble._support._compile import POINTER, Floats

Struct = Any  # of a dtype from `fields`; its fields are attributes


def fields(**kinds: Any) -> np.dtype[Any]:
    """Return the dtype of a record. A field is a float, an int, or the dtype of another record."""
    return np.dtype([(name, np.int64 if kind is int else kind) for name, kind in kinds.items()])


def width(kind: Any) -> int:
    """Count the floats in a record, or the planes in a named tuple."""
    return kind.itemsize // 8 if isinstance(kind, np.dtype) else len(getattr(kind, "_fields", "1"))


def take(kind: Any, flat: Floats, n: int) -> tuple[Any, Floats]:
    """Split off n floats, n records, or a named tuple of planes of n. Also return the rest."""
    head, rest = flat[..., : n * width(kind)], flat[..., n * width(kind) :]
    if isinstance(kind, np.dtype):
        return head.view((np.record, kind), np.recarray), rest
    return head if kind is float else kind(*np.split(head, width(kind), axis=-1)), rest


def take_one(kind: np.dtype[Any], flat: Floats) -> tuple[Struct, Floats]:
    """Split off a single record."""
    records, rest = take(kind, flat, 1)
    return records[0] if flat.ndim == 1 else records[..., 0], rest


def after(flat: Any, start: int) -> Any:
    """Skip the first floats of an array, or of each plane in a named tuple."""
    if isinstance(flat, tuple):
        return type(flat)(*(plane[..., start:] for plane in flat))
    return flat[..., start:]


def row_of(array: Floats, row: int) -> Floats:
    """Return a row of a C-ordered array, flattened."""
    return array[row].reshape(-1)


def views_by_name(**parts: Any) -> dict[str, Floats]:
    """Return each field of some records, planes and arrays, under a name such as "tally.mass"."""
    found = {}
    for name, part in parts.items():
        inner = getattr(part, "_fields", None) or part.dtype.names
        if inner is None:
            found[name] = part
        else:
            part = part if isinstance(part, tuple) else np.asarray(part).view(np.recarray)
            found |= views_by_name(**{f"{name}.{key}": getattr(part, key) for key in inner})
    return found


# The rest tells Numba how to compile those functions.


class _Records(types.Type):
    def __init__(self, record: Any) -> None:
        super().__init__(f"records of {record}")
        self.record = _Record(record)


class _Record(types.Record):
    """One that is always a reference. Numba's own is copied when it is returned in a tuple."""

    def __init__(self, record: Any) -> None:
        fields: Any = [
            (name, {"type": f.type, "offset": f.offset}) for name, f in record.fields.items()
        ]
        super().__init__(fields, record.size, record.aligned)


@register_model(_Record)
class _RecordModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, ir.ArrayType(ir.IntType(8), kind.size).as_pointer())


@register_model(_Records)
class _RecordsModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, manager.lookup(POINTER).get_value_type())


def _compiled(function: Any, typer: Callable[..., Any], *arguments: Any) -> Any:
    type_callable(function)(lambda context: typer)
    return lower_builtin(function, *arguments)


def _skip(context: Any, builder: Any, pointer: Any, n: Any, times: int = 1) -> Any:
    offset = builder.mul(n, context.get_constant(types.int64, times))
    return builder.gep(pointer, [offset], inbounds=True)


def _as_record(context: Any, builder: Any, pointer: Any, record: Any) -> Any:
    return builder.bitcast(pointer, context.get_value_type(record))


def _taken(kind: Any, flat: Any, n: Any) -> Any:
    head: Any = POINTER
    if isinstance(kind, types.DType):
        head = _Records(kind.dtype)
    elif isinstance(kind, types.NamedTupleClass):
        head = types.NamedUniTuple(POINTER, width(kind.instance_class), kind.instance_class)
    return types.Tuple([head, POINTER])


@_compiled(take, _taken, types.Any, POINTER, types.int64)
def _take(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    (_, flat, n), kind = arguments, signature.return_type[0]
    head, size = flat, kind.record.size // 8 if isinstance(kind, _Records) else 1
    if isinstance(kind, types.NamedUniTuple):
        size = len(kind)
        planes = [_skip(context, builder, flat, n, i) for i in range(size)]
        head = context.make_tuple(builder, kind, planes)
    rest = _skip(context, builder, flat, n, size)
    return context.make_tuple(builder, signature.return_type, [head, rest])


def _taken_one(kind: Any, flat: Any) -> Any:
    return types.Tuple([_Record(kind.dtype), POINTER])


@_compiled(take_one, _taken_one, types.DType, POINTER)
def _take_one(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    flat, record = arguments[1], signature.return_type[0]
    rest = _skip(context, builder, flat, context.get_constant(types.int64, record.size // 8))
    head = _as_record(context, builder, flat, record)
    return context.make_tuple(builder, signature.return_type, [head, rest])


def _item(records: Any, index: Any) -> Any:
    return records.record if isinstance(records, _Records) else None


@_compiled(operator.getitem, _item, _Records, types.Integer)
def _get_item(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    (records, index), record = arguments, signature.return_type
    pointer = _skip(context, builder, records, index, record.size // 8)
    return _as_record(context, builder, pointer, record)


@_compiled(after, lambda flat, start: flat, types.Any, types.int64)
def _after(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    (flat, start), kind = arguments, signature.return_type
    if kind == POINTER:
        return _skip(context, builder, flat, start)
    planes = [builder.extract_value(flat, i) for i in range(len(kind))]
    return context.make_tuple(builder, kind, [_skip(context, builder, p, start) for p in planes])


def _row(array: Any, row: Any) -> Any:
    return POINTER if array.layout == "C" and array.dtype == types.float64 else None


@_compiled(row_of, _row, types.Array, types.int64)
def _row_of(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    (array, row), kind = arguments, signature.args[0]
    array = context.make_array(kind)(context, builder, array)
    for axis in range(1, kind.ndim):
        row = builder.mul(row, builder.extract_value(array.shape, axis))
    return _skip(context, builder, array.data, row)
