"""Warnings about tables that can be used as they stand, but are most likely a mistake."""

import re
from collections.abc import Mapping
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np
from numpy.typing import NDArray

from sqensemble._support._compile import Floats
from sqensemble._support._messages import warn
from sqensemble.tables._frames import as_frame, clean_name, folded

_SAMPLE = 2048  # rows that are looked at
_REPEAT = re.compile(r"(.+?)(\.[1-9]\d*|_duplicated_\d+)")  # pandas' and polars' second "a"
_QUANTILE = re.compile(r"(.+?)(?:[-_](?:q|ql|quantile|lo|hi)[-_]?)(\d+(?:\.\d+)?)", re.IGNORECASE)
# NeuralForecast's columns for the parameters of a distribution, or of a mixture's components.
_PARAMETER = re.compile(
    r"(.+?)-(loc|scale|df|total_count|logits|log_mu|(mu|std|lambda|weight|total_count|probs)-\d+)"
)
_COUNTER = re.compile(
    r"index|level_\d+|row_?(nr|num|number|id|index)|__index_level_\d+__|f?h"
    r"|(cv[-_ ]?)?(fold|window|split)([-_ ]?(id|nr|num|number|index|idx))?"
    r"|(.*[-_ ])?(horizon|steps?|lead|lead_?time|ahead)([-_ ].*)?"
)
_CALENDAR = re.compile(r"ds|date|time|timestamp|year|quarter|month|week|day|weekday|hour")
_OUTCOME = re.compile(r"y|y_true|target|actuals?|outcome|observed|truth")


def check_pairing(X: Any, called: str = "X", /, **others: Any) -> None:
    """Warn if a pandas object has the row labels of X in another order."""
    index: Any = X if hasattr(X, "nlevels") else getattr(X, "index", None)
    if not hasattr(index, "equals") or len(index) < 2:
        return
    for name, other in others.items():
        labels: Any = getattr(other, "index", None)
        if (
            hasattr(labels, "equals")
            and len(labels) == len(index)
            and not labels.equals(index)
            and labels.nlevels == index.nlevels
            and labels.isin(index).all()
            and index.isin(labels).all()
            and labels.tolist() != index.tolist()  # equal labels may be of another type
        ):
            order = called if X is index else f"{called}.index"
            warn(
                f"{name} has the index of {called} in another order, and rows are paired by "
                f"position. Pass {name}.loc[{order}] to pair them by label, or {name}.to_numpy() "
                "if the positions are right."
            )


def sample_rows(y: NDArray[Any] | None) -> slice:
    """Return the rows that a review looks at: some from the first known outcome on."""
    start = 0 if y is None else int(np.argmax(y == y))
    return slice(start, start + _SAMPLE)


def review_forecasts(X: Any, table: Any, names: list[str], y: Any, outcomes: Any) -> None:
    """Warn of the columns of a wide table that seem to be no forecasts."""
    rows = sample_rows(outcomes)
    columns = dict(zip(names, np.asarray(table[rows], float).T, strict=True))
    outcomes = None if outcomes is None else outcomes[rows]
    strays = find_strays(as_frame(X), columns, outcomes, getattr(y, "name", None))
    warn_of_strays(strays, "Drop such columns from X.")


def warn_of_strays(strays: Mapping[str, str], fix: str) -> None:
    if strays:
        causes = [f"Column {name!r} {cause}." for name, cause in strays.items()]
        if len(causes) > 8:
            causes[8:] = [f"So it is with {len(causes) - 8} more."]
        warn(" ".join([*causes, "Each is being combined as a forecast.", fix]))


def find_strays(
    frame: nw.DataFrame[Any] | None,
    columns: Mapping[str, Floats],
    y: NDArray[Any] | None,
    target: Any = None,
) -> dict[str, str]:
    """Return, for each column that seems to be no forecast, what it seems to be."""
    headers = {} if frame is None else {clean_name(name): name for name in frame.columns}
    parts = {name: found for name in columns if (found := _QUANTILE.fullmatch(name))}
    several_levels = len({name[len(found[1]) :] for name, found in parts.items()}) > 1
    binary = y is None or not ((y < 0) | (y > 1)).any()
    strays = {}
    for name, values in columns.items():
        repeat = _REPEAT.fullmatch(name)
        if y is not None and _equals_outcome(name, values, y, target):
            strays[name] = "equals the outcome, which is not known when a forecast is made"
        elif repeat and repeat[1] in headers and _is_repeat(repeat[1], values, columns):
            strays[name] = f"seems to be a repeated header {repeat[1]!r}, which then counts twice"
        elif name in parts and (several_levels or parts[name][1] in columns):
            strays[name] = f"seems to be a quantile or an interval of {parts[name][1]!r}"
        elif model := _owner_of_parameter(name, columns):
            strays[name] = f"seems to be a parameter of the distribution of {model!r}"
        elif frame is not None and not binary and _holds_flags(frame, headers[name], values):
            strays[name] = "holds True and False"
        elif frame is not None and _is_counter(name, values, y):
            strays[name] = "seems to count rows or steps, like an index, a date or a horizon"
    return strays


def _owner_of_parameter(name: str, columns: Mapping[str, Floats]) -> str | None:
    """Return the model whose forecast stands beside a column such as "NHITS-scale"."""
    found = _PARAMETER.fullmatch(name)
    if found and (found[1] in columns or f"{found[1]}-median" in columns):
        return found[1]
    return None


def _equals_outcome(name: str, values: Floats, y: NDArray[Any], target: Any) -> bool:
    if abs(float(values[0]) - float(y[0])) > 1e-6 * abs(float(y[0])):  # quick, for a large pool
        return False
    known = (y == y) & (values == values)
    with np.errstate(over="ignore"):  # either may have been kept in single precision
        copies = values[known].astype(np.float32), y[known].astype(np.float32)
    if not known.any() or not np.array_equal(*copies):
        return False
    same_name = name == clean_name(target) or bool(_OUTCOME.fullmatch(folded(name)))
    # A forecast may well hit a few outcomes, or a series that hardly moves.
    return same_name or int(np.count_nonzero(copies[1][1:] != copies[1][:-1])) >= 4


def _is_repeat(stem: str, values: Floats, columns: Mapping[str, Floats]) -> bool:
    """Beside "ridge 0", the header "ridge 0.1" is most likely meant."""
    if not re.search(r"(^|[\W_])\d+$", stem):
        return True
    return stem in columns and np.array_equal(values, columns[stem], equal_nan=True)


def _holds_flags(frame: nw.DataFrame[Any], header: Any, values: Floats) -> bool:
    if not ((values == 0) | (values == 1) | np.isnan(values)).all():
        return False
    cells = frame.get_column(header).drop_nulls()
    return len(cells) > 0 and isinstance(cells[:1].to_list()[0], bool | np.bool_)


def _is_counter(name: str, values: Floats, y: NDArray[Any] | None) -> bool:
    known = values[~np.isnan(values)]
    if not len(known) or not np.array_equal(known, np.round(known)):
        return False
    if _COUNTER.fullmatch(folded(name)):
        return True
    if y is not None and (y == y).any() and _CALENDAR.fullmatch(folded(name)):
        # "week" may also be the outcome of a week ago.
        return bool(np.nanmax(y) < known.min() or known.max() < np.nanmin(y))
    numbered = len(known) >= 16 and known[0] in (0, 1) and bool((np.diff(known) == 1).all())
    return numbered and (y is None or not np.nanmedian(np.abs(values - y)) < len(known) / 8)
