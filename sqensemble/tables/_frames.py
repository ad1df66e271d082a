"""Frames of any library: wrapping and making them, and matching their headers."""

import importlib.util
import math
import re
import unicodedata
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np

from sqensemble._support._checks import check_choice

NAMELESS = re.compile(r"(Unnamed: \d+|_duplicated_\d+|)")  # how readers call a blank header
SEPARATOR = re.compile(r"[;\t|]")
_MISDECODED = re.compile("\x00|^ÿþ|^þÿ|^\ufffd\ufffd")  # UTF-16, taken for one byte to a letter


def as_frame(data: Any) -> nw.DataFrame[Any] | None:
    """Wrap a data frame of any library; return None for anything else."""
    if isinstance(data, np.ndarray | list):
        return None
    try:
        frame = nw.from_native(data, pass_through=True)
    except nw.exceptions.DuplicateError as error:
        raise ValueError(f"Column names must differ; rename the repeated ones. {error}") from None
    if isinstance(frame, nw.LazyFrame):
        raise TypeError("Got a lazy frame. Call collect() or compute() on it first.")
    return frame if isinstance(frame, nw.DataFrame) else None


def new_frame(columns: dict[Any, Any], backend: Any) -> nw.DataFrame[Any]:
    """Make a frame of the library with this name."""
    check_choice("backend", backend, ("pandas", "polars", "pyarrow", "modin", "cudf"))
    if importlib.util.find_spec(backend) is None:
        raise ImportError(f"This frame needs {backend}: pip install {backend}")
    return nw.from_dict(columns, backend=backend)


def is_missing(value: Any) -> bool:
    """Tell whether a cell is None, NaN, or one of pandas' markers."""
    if isinstance(value, float | np.floating):
        return math.isnan(value)
    return value is None or type(value).__name__ in ("NAType", "NaTType")


def clean_name(name: Any) -> str:
    """Drop the spaces and the byte-order mark that spreadsheets leave around a header."""
    return str(name).removeprefix("ï»¿").replace("\ufeff", "").strip()


def folded(text: str) -> str:
    """Return one spelling for texts that differ only by case, encoding or blanks."""
    if not text.isascii():
        for encoding in ("cp1252", "latin-1"):  # UTF-8 that was read as one of these
            with suppress(UnicodeError):
                text = text.encode(encoding).decode()
        visible = (letter for letter in text if unicodedata.category(letter) != "Cf")
        text = unicodedata.normalize("NFKC", "".join(visible))
    return " ".join(text.casefold().split())


def match_columns(found: Sequence[str], expected: Sequence[str], hint: str = "") -> list[int]:
    """Return the position of each expected column among those found."""
    position = {name: i for i, name in enumerate(found)}
    missing = [name for name in expected if name not in position]
    unknown = sorted(position.keys() - set(expected))
    if missing or unknown:
        problems = []
        if missing:
            problems.append(f"lacks the columns {missing}")
        if unknown:
            problems.append(f"has the unknown columns {unknown}")
        fix = f"Pass the columns that were learned from{hint}."
        if set(map(folded, missing)) & set(map(folded, unknown)):
            fix = "Some differ only by letter case or Unicode form: rename them."
        raise ValueError(f"The frame {' and '.join(problems)}. {fix}")
    return [position[name] for name in expected]


def separator_advice(separator: str) -> str:
    advice = (
        f"Read the file with its own separator: sep={separator!r} in pandas, or "
        f"separator={separator!r} in polars."
    )
    if separator == ";":
        advice += " If its numbers are like 1,5, add decimal=',' (decimal_comma=True)."
    return advice


def misreading(frame: nw.DataFrame[Any]) -> str:
    """Say how a frame that cannot be used seems to have been misread from a file, if it does."""
    names = [clean_name(name) for name in frame.columns]
    if not names:
        return ""
    if _MISDECODED.search(names[0]):
        return "The file seems to be in UTF-16. Read it with encoding='utf-16'."
    if not len(frame) and any("\r" in name for name in names):
        return "Its lines end in a carriage return. Read it with eol_char='\\r'."
    # Where rows have more cells than the first line, pandas makes an index of the first ones.
    index = nw.maybe_get_index(frame)
    spilled = index is not None and not any(index.names) and index.dtype.kind == "O"
    alone = all(map(NAMELESS.fullmatch, names[1:])) and (len(names) > 1 or spilled)
    separator = SEPARATOR.search(names[0])
    if names[0].startswith("sep=") or (alone and not separator):
        return (
            f"The first line, {names[0]!r}, seems to be a title. Skip the lines above the header: "
            "skiprows= in pandas, or skip_rows= in polars."
        )
    if separator:
        return separator_advice(separator[0])
    if len(frame) and 2 * sum(map(bool, map(NAMELESS.fullmatch, names))) > len(names) > 2:
        return (
            "Most headers are blank. If the header is on a later line, skip those above it: "
            "skiprows= in pandas, or skip_rows= in polars."
        )
    return ""
