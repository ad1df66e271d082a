"""Laying river's dicts out as the table that a scikit-learn model reads."""

import importlib.util
import math
import numbers
from collections.abc import Mapping, Sequence
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np

from sqensemble._support._saving import Saved
from sqensemble.experts._boosters import feature_names
from sqensemble.experts._rows import Rows
from sqensemble.experts._steps import (
    comes_from,
    inner_models,
    parts_of,
    steps_of,
    tags_of,
    unwrapped,
)
from sqensemble.experts._traits import is_fixed

_NUMBER = (float, int, numbers.Real, np.bool_, type(None))
# Wrappers that look for NaN themselves, whatever the model inside can take.
_STRICT = "AdaBoostClassifier", "AdaBoostRegressor", "RANSACRegressor", "RFE"
_ZERO = 0.0  # river's encoders leave zeros out


class DictLayout(Saved, tag="dict layout"):
    """A model's columns, and per column what stands for a key that a dict lacks."""

    def __init__(self, model: Any, columns: list[Any], dicts: Sequence[Any] = ()) -> None:
        self.columns = columns
        self.texts = [c for c in columns if any(not _is_number(r.get(c)) for r in dicts)]
        frozen = all(map(is_fixed, steps_of(model)))
        gaps = [_gap(model, str(column), k, len(columns)) for k, column in enumerate(columns)]
        # A frozen model was trained on tables, where nothing is left out for being zero.
        self.gaps = [
            math.nan if gap is None or (gap is _ZERO and (frozen or column in self.texts)) else gap
            for column, gap in zip(columns, gaps, strict=True)
        ]
        self.named = feature_names(model) is not None or (
            not getattr(model, "n_features_in_", 0) and any(map(_may_use_names, parts_of(model)))
        )

    @classmethod
    def choose(cls, model: Any, rows: Rows) -> "DictLayout | None":
        """Return None if the model takes the rows as they are."""
        if not rows.from_river or not isinstance(rows.data[0], Mapping):
            return None
        first = model
        while (inner := steps_of(unwrapped(first))[0]) is not first:
            first = inner
        if tags_of(first).input_tags.dict:
            return None
        keys = {str(key): key for row in rows.data for key in row}
        columns = [keys.get(name, name) for name in feature_names(model) or keys]
        return cls(model, columns, rows.data) if columns else None

    def table(self, dicts: Sequence[Mapping[Any, Any]]) -> Any:
        """Return an array, or a frame if names or texts need one."""
        cells = [list(map(row.get, self.columns, self.gaps)) for row in dicts]
        numeric = not self.texts and all(_is_number(cell) for row in cells for cell in row)
        table = np.array(cells, dtype=float if numeric else object)
        library: Any = (self.named or not numeric) and next(
            (name for name in ("pandas", "polars") if importlib.util.find_spec(name)), None
        )
        if not library:
            return table
        data = {
            str(column): table[:, k] if numeric else self._column(column, table[:, k], library)
            for k, column in enumerate(self.columns)
        }
        return nw.from_dict(data, backend=library).to_native()

    def _column(self, column: Any, cells: Any, library: str) -> Any:
        gap = math.nan if library == "pandas" else None
        values = [gap if cell is None or cell != cell else cell for cell in cells]
        # A column of texts must not become one of floats in a row that lacks it.
        is_lost = library == "pandas" and column in self.texts and all(map(_is_number, values))
        return np.array(values, dtype=object) if is_lost else values


def _is_number(cell: Any) -> bool:
    return isinstance(cell, _NUMBER)


def _may_use_names(part: Any) -> bool:
    return len(steps_of(part)) > 1


def _gap(model: Any, name: str, position: int, width: int) -> Any:
    """Follow a column through a model, to find what should stand for a gap in it.

    That is the marker of the first imputer, or NaN if the last step takes it, or else zero. None
    means that the column passes through, and that the next step decides.
    """
    model = unwrapped(model)
    if hasattr(model, "missing_values"):
        return model.missing_values if isinstance(model.missing_values, float | int) else math.nan
    if (steps := steps_of(model)) != [model]:
        in_turn = (_gap(step, name, position, width) for step in steps)
        return next((gap for gap in in_turn if gap is not None), None)
    if comes_from(model, "sklearn", "ColumnTransformer"):
        takers = [t for _, t, which in model.transformers if _picks(which, name, position, width)]
        inner = [taker for taker in takers or [model.remainder] if taker != "drop"]
        if not inner:
            return math.nan
    else:
        inner = [] if comes_from(model, "sklearn", *_STRICT) else _first_readers(model)
    if inner:
        gaps = [None if isinstance(m, str) else _gap(m, name, position, width) for m in inner]
        return _ZERO if any(gap is _ZERO for gap in gaps) else None if None in gaps else gaps[0]
    tags = tags_of(model)
    if not hasattr(model, "transform"):
        return math.nan if tags.input_tags.allow_nan else _ZERO
    checks = type(model).__module__.startswith("sklearn.") and not tags.no_validation
    return _ZERO if checks and not tags.input_tags.allow_nan else None


def _first_readers(wrapper: Any) -> list[Any]:
    """Return the models inside a wrapper that are given X."""
    others = [getattr(wrapper, name, None) for name in ("final_estimator", "transformer", "init")]
    return [model for model in inner_models(wrapper) if all(model is not o for o in others)]


def _picks(which: Any, name: str, position: int, width: int) -> bool:
    """Tell whether a ColumnTransformer's choice of columns may include this one."""
    if isinstance(which, slice) and not any(isinstance(e, str) for e in (which.start, which.stop)):
        return position in range(width)[which]
    if callable(which) or isinstance(which, slice):
        return True
    chosen = np.atleast_1d(which)
    if chosen.dtype == bool:
        return bool(chosen[position : position + 1].any())
    return not {name, position, position - width}.isdisjoint(chosen.tolist())
