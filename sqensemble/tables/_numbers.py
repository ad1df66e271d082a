"""Cells as numbers, and advice on those that are not."""

import numbers
import re
from collections.abc import Sequence
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from sqensemble._support._checks import as_floats
from sqensemble._support._compile import Floats
from sqensemble.tables._frames import SEPARATOR, as_frame, is_missing, separator_advice

DATE_LIKE = re.compile(
    r"\s*(\d{4}([-/]\d\d?\b|-?[QW]\d)|\d{1,4}([-/.])\d\d?\3\d{1,4}|(\d\d?[-. ]+)?"
    r"(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*[-. ]+\d)",
    re.IGNORECASE,
)
_DECIMAL_COMMA = re.compile(r"[-+]?(\d*|\d{1,3}([. \xa0\u202f]\d{3})+),\d+([eE][-+]?\d+)?")
_GROUPED = re.compile(r"[-+]?\d{1,3}([,' ’\xa0\u202f])\d{3}(\1\d{3})*(\.\d+)?")


class DatesError(ValueError):
    """A column holds dates, as a type or as text. What to do about them depends on the table."""


def _is_number(text: str) -> bool:
    try:
        float(text)
    except ValueError:
        return False
    return True


def _refuse_texts(label: str, texts: list[str]) -> ValueError:
    """Blame the cell that made a reader keep the whole column as text."""
    odd = [text for text in dict.fromkeys(texts) if not _is_number(text)]
    text, kind = (odd or texts)[0], ValueError
    bare = text.strip()
    commas = [cell for cell in odd if _DECIMAL_COMMA.fullmatch(cell.strip())]
    if not odd:
        fix = "Strip any spaces and convert it to numbers, or drop it."
    elif found := SEPARATOR.search(bare):
        fix = separator_advice(found[0])
    elif DATE_LIKE.match(bare):
        fix, kind = "They seem to be dates.", DatesError
    elif (grouped := _GROUPED.fullmatch(bare)) and not (commas and text == commas[0]):
        fix = f"Read the file with thousands={grouped[1]!r}."
    elif text in commas:
        fix = "If the comma is a decimal mark, read the file with decimal=',' (decimal_comma=True)"
        fix += "; if it groups digits, with thousands=','." if grouped else "."
        if any("." in cell for cell in commas):
            fix += " Its points need thousands='.'."
    elif bare and repr(bare) in label:
        fix = "That row repeats the header. Drop it."
    elif re.search(r"\d", bare) and not bare.startswith("#"):  # as in a spreadsheet's #DIV/0!
        fix = "Remove any units or signs and convert it to numbers, or drop it."
    elif len(odd) < len(set(texts)) or commas or not bare.isalpha():
        fix = (
            f"If that marks a missing cell, read the file with na_values=[{text!r}] "
            "(null_values= in polars). Otherwise convert the column to numbers, or drop it."
        )
    else:
        fix = "Convert it to numbers, or drop it."
        if label.startswith("Column"):
            fix += " If it names a segment or the like, it can be the context."
    if label == "y":
        fix = fix.replace(", or drop it", "")
    return kind(f"{label} holds text, such as {text!r}, and not numbers. {fix}")


def _from_objects(label: str, values: Sequence[Any]) -> Floats:
    cells = [np.nan if is_missing(value) else value for value in values]
    if texts := [str(cell) for cell in cells if isinstance(cell, str | bytes)]:
        raise _refuse_texts(label, texts)
    try:
        return as_floats(label, cells)
    except TypeError:
        if any(hasattr(cell, "year") for cell in cells):  # dates and periods, as objects
            raise DatesError(f"{label} holds dates or times, and not numbers.") from None
        raise


def numbers_of(label: str, column: Any) -> NDArray[Any]:
    """Return a narwhals series as a numeric array with NaN for missing cells, maybe uncopied."""
    dtype = column.dtype
    if dtype.is_integer() or dtype.is_float():
        values = column.to_numpy()
        if values.dtype.kind in "fiu":
            return values
    elif dtype.is_temporal() or "period" in str(getattr(column.to_native(), "type", "")):
        raise DatesError(f"{label} holds dates or times, and not numbers.")
    return _from_objects(label, column.to_list())


def numeric_array(label: str, data: Any) -> NDArray[Any]:
    if sparse.issparse(data):
        raise TypeError(f"{label} is sparse, and must be dense. Use toarray().")
    if np.ma.isMaskedArray(data):
        data = np.ma.filled(data.astype(float), np.nan)
    try:
        array = np.asarray(data)
    except ValueError:
        raise ValueError(f"The rows of {label} differ in length. Fill the gaps with NaN.") from None
    if array.dtype.kind in "fiub":
        return array
    if array.dtype.kind in "mM":
        raise ValueError(f"{label} holds dates or times, and not numbers.")
    if array.dtype.kind == "c":
        raise ValueError(f"Complex data not supported, and {label} is complex.")
    array = np.asarray(data, dtype=object)
    if array.ndim != 2 or not array.size:
        return _from_objects(label, array.ravel().tolist()).reshape(array.shape)
    columns = [_from_objects(f"Column {i} of {label}", c) for i, c in enumerate(array.T.tolist())]
    return np.column_stack(columns)


def read_numbers(label: str, data: Any) -> NDArray[Any]:
    """Return a series, frame, array or list as a numeric array. A one-column frame is a series."""
    if not isinstance(data, np.ndarray | list | numbers.Number):
        if (frame := as_frame(data)) is not None:
            parts = [numbers_of(f"Column {c.name!r} of {label}", c) for c in frame.iter_columns()]
            return parts[0] if len(parts) == 1 else np.column_stack(parts)
        series = nw.from_native(data, series_only=True, pass_through=True)
        if isinstance(series, nw.Series):
            return numbers_of(f"{label} ({series.name!r})" if series.name else label, series)
    return numeric_array(label, data)
