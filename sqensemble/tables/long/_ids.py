"""Series ids: coding them, checking them against earlier ones, and giving them back.

An id is the cell of the id column, or a tuple of the cells of several.
"""

from collections.abc import Collection, Sequence
from itertools import islice
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np
from numpy.typing import NDArray

from sqensemble._support._messages import warn
from sqensemble.tables._columns import factorize
from sqensemble.tables._frames import folded, is_missing, new_frame
from sqensemble.tables.long._roles import id_columns
from sqensemble.tables.long._rows import refuse_gaps


def read_ids(columns: Sequence[Any]) -> tuple[list[Any], NDArray[np.int32]]:
    """Return the distinct ids as they first appear, and each row's position among them."""
    parts = [_read_column(column) for column in columns]
    if len(parts) == 1:
        return parts[0]
    codes = parts[0][1]
    for distinct, more in parts[1:]:
        pairs = codes.astype(np.int64) * len(distinct) + more
        codes = factorize(nw.new_series("id", pairs, backend=columns[0].implementation))[1]
    rows = np.empty(codes.max() + 1, np.intp)
    rows[codes] = np.arange(len(codes))  # any row of each id
    cells = ([distinct[i] for i in own[rows].tolist()] for distinct, own in parts)
    return list(zip(*cells, strict=True)), codes


def _read_column(column: Any) -> tuple[list[Any], NDArray[np.int32]]:
    if column.null_count():
        refuse_gaps(column, column.is_null().to_numpy())
    distinct, codes = factorize(column)
    if column.dtype.is_float() and any(gaps := [*map(is_missing, distinct)]):  # NaN is not null
        refuse_gaps(column, np.array(gaps)[codes])
    return distinct, codes


def id_type(column: Any) -> Any:
    """Describe a type that joins insist on, in plain data: an Enum's categories, or its name."""
    dtype = column.dtype
    if column.implementation.is_pandas_like():
        return None
    if column.implementation.is_polars() and dtype == nw.Enum:
        return list(dtype.categories)
    kept = dtype.is_integer() or (column.implementation.is_polars() and dtype == nw.Categorical)
    return type(dtype).__name__ if kept else None


def id_order(ids: Sequence[Any]) -> list[int]:
    """Return the positions that sort the ids: numbers first, then texts."""
    keys = [[(isinstance(cell, str), cell) for cell in _cells(key)] for key in ids]
    return sorted(range(len(ids)), key=keys.__getitem__)


def id_frame(
    ids: Sequence[Any], id_col: Any, types: Sequence[Any], columns: dict[Any, Any], backend: str
) -> nw.DataFrame[Any]:
    """Return a frame of the id columns, in the types that `id_type` described, and some more."""
    names = id_columns(id_col)
    cells = [ids] if len(names) == 1 else [[key[i] for key in ids] for i in range(len(names))]
    frame = new_frame({**dict(zip(names, map(list, cells), strict=True)), **columns}, backend)
    for name, own, kind in zip(names, cells, types, strict=True):
        if kind is None or not all(isinstance(cell, int | str) for cell in own):
            continue
        # Ids of other calls may lie outside this type.
        if isinstance(kind, list):
            dtype = nw.Enum(list(dict.fromkeys([*kind, *own])))
        elif kind == "Categorical" or _fit_in(own, kind):
            dtype = getattr(nw, kind)
        else:
            continue
        frame = frame.with_columns(frame.get_column(name).cast(dtype))
    return frame


def _fit_in(ids: Sequence[int], kind: str) -> bool:
    if not len(ids) or not hasattr(np, kind.lower()):
        return False
    limits = np.iinfo(getattr(np, kind.lower()))
    return limits.min <= min(ids) and max(ids) <= limits.max


def _cells(key: Any) -> tuple[Any, ...]:
    return key if isinstance(key, tuple) else (key,)


def _respelled(key: Any, spell: Any) -> Any:
    if isinstance(key, tuple):
        return tuple(_respelled(cell, spell) for cell in key)
    return spell(key) if isinstance(key, str) else key


def spelling(key: Any) -> Any:
    """Return what an id has in common with those that look like it."""
    return _respelled(key, folded)


def _look_alikes(known: Collection[Any], new: Collection[Any]) -> list[tuple[Any, Any]]:
    if not any(isinstance(key, str | tuple) for key in new):
        return []
    seen: dict[Any, list[Any]] = {}
    for key in [*known, *new]:
        seen.setdefault(spelling(key), []).append(key)
    return [
        (key, other)
        for keys in seen.values()
        if len(keys) > 1
        for i, key in enumerate(keys)
        if key not in known
        for other in keys[:i]
    ]


def suspects(known: Collection[Any], ids: Collection[Any]) -> tuple[list[Any], list[Any]]:
    """Return a few of the known ids and of the new ones, in which `check_ids` finds the same."""
    new = [key for key in ids if key not in known]
    pairs = sorted(_look_alikes(known, new), key=lambda pair: not _differ_by_spaces(*pair))
    few = dict.fromkeys([*islice(known, 1), *new[:1], *(pairs[0] if pairs else ())])
    return [key for key in few if key in known], [key for key in few if key not in known]


def _differ_by_spaces(key: Any, other: Any) -> bool:
    return bool(_respelled(key, str.strip) == _respelled(other, str.strip))


def check_ids(known: Collection[Any], ids: Collection[Any]) -> None:
    """Refuse or warn of new ids that would quietly split a series: "a " or "A" beside "a"."""
    if not (new := [key for key in ids if key not in known]):
        return
    old = next(iter(known), new[0])
    kinds = [[isinstance(cell, str) for cell in _cells(key)] for key in (old, next(iter(ids)))]
    if known and kinds[0] != kinds[1]:
        raise ValueError(
            f"The series ids were like {old!r}, and are now like {next(iter(ids))!r}. Give the id "
            "column the same type as before."
        )
    alike = _look_alikes(known, new)
    for key, other in alike:
        if _differ_by_spaces(key, other):
            raise ValueError(
                f"The ids {key!r} and {other!r} differ only by spaces. Strip the id column in "
                "every call."
            )
    if alike:  # such ids may be meant, as in a code that uses both cases
        warn(
            f"The ids {alike[0][0]!a} and {alike[0][1]!a} differ only by letter case, Unicode "
            "form, encoding or blanks, and count as two series. If they are one, spell them alike, "
            "for instance with str.normalize('NFKC') and str.lower()."
        )
