"""The printed table of the experts. Of a large pool it shows the leaders, and counts the rest."""

import math
import re
from typing import Any

import numpy as np

from sqensemble._support._compile import Floats
from sqensemble.ensemble._engine import Engine
from sqensemble.ensemble._pool_engine import PoolEngine
from sqensemble.ensemble._scores import PEERS
from sqensemble.experts._member import PerOutput
from sqensemble.report._columns import AVERAGE, MEDIAN, OURS, number
from sqensemble.report._layout import Grid
from sqensemble.report._parameters import differences
from sqensemble.report._verdict import has_sleepers

_SMALL_POOL = 15  # is printed whole
_N_LEADERS = 10
_HEAVY = 0.1  # an expert with this much weight, now or on average, is printed whatever its loss

_RATIO = "× ensemble"
_FIRST = ["weight", "mean_weight", "recent_loss", "mean_loss", _RATIO]
_NOT_PRINTED = ["ensemble_loss", "average_loss", "median_loss", "regret", "p_value"]
_WEIGHTS = ["weight", "mean_weight"]
_SHARES = ["awake", "below", "ran"]


def experts_grid(
    engine: Engine, heading: str, columns: dict[str, Floats], ranked: list[int]
) -> Grid:
    printed = _printed_columns(columns)
    shown = _leaders(columns, ranked)
    names = [*engine.names, *PEERS]
    order = [OURS, AVERAGE, MEDIAN, *shown]
    rows = [["expert", *(name.replace("_", " ") for name in printed)]]
    for k in order:
        rows.append([names[k], *(_cell(name, column[k]) for name, column in printed.items())])
    others = sorted(set(ranked) - set(shown))
    if others:
        cells = [_cell_of_several(name, column[others]) for name, column in printed.items()]
        rows.append([f"({len(others):,} more)", *cells])

    # A name such as "ridge-3" does not tell one member from another.
    is_numbered = any(re.search(r"-\d+$", name) for name in engine.names)
    parameters = _parameters(engine) if others or is_numbered else []
    if not any(parameters):
        return Grid(heading, rows)
    texts = ["parameters", *("" for _ in PEERS), *(parameters[k] for k in shown), ""]
    return Grid(heading, [[*row, text] for row, text in zip(rows, texts, strict=False)], True)


def _printed_columns(columns: dict[str, Floats]) -> dict[str, Floats]:
    """Put the columns in order, and leave out those that say nothing."""
    own, ours = columns["mean_loss"], columns["ensemble_loss"]
    with np.errstate(invalid="ignore", divide="ignore", over="ignore"):
        columns = columns | {_RATIO: np.where((ours > 0) & (own >= 0), own / ours, np.nan)}
    names = [name for name in dict.fromkeys([*_FIRST, *columns]) if name not in _NOT_PRINTED]
    if "ran" in columns or not has_sleepers(columns["awake"]):
        names.remove("awake")
    if not columns["failures"].any():
        names.remove("failures")
    for name in ("mean_weight", "recent_loss"):
        if np.isnan(columns[name]).all():
            names.remove(name)
    return {name: columns[name] for name in names}


def _leaders(columns: dict[str, Floats], ranked: list[int]) -> list[int]:
    if len(ranked) <= _SMALL_POOL:
        return ranked
    weights = np.fmax(columns["weight"], columns["mean_weight"])
    return ranked[:_N_LEADERS] + [k for k in ranked[_N_LEADERS:] if weights[k] >= _HEAVY]


def _parameters(engine: Engine) -> list[str]:
    if not isinstance(engine, PoolEngine):
        return []
    models: list[Any] = []
    for member in engine.pool.members.values():
        models.append(member.model[0] if isinstance(member, PerOutput) else member.model)
    return differences(models)


def _cell(column: str, value: float) -> str:
    if math.isnan(value):
        return ""
    if column in _WEIGHTS:
        return f"{value:.3f}"
    if column in _SHARES or column.startswith("coverage"):
        return f"{value:.1%}"
    if column == "failures":
        return f"{value:,d}"
    if column == _RATIO and value < 1e3:
        return f"{value:.2f}"
    return number(value)


def _cell_of_several(column: str, values: Floats) -> str:
    """Their weights and failures add up. Of their losses, the best ratio is given."""
    if column in (*_WEIGHTS, "failures"):
        return _cell(column, values.sum())
    if column == _RATIO and not np.isnan(values).all():
        return f"≥ {_cell(column, np.nanmin(values))}"
    if column == "ran":
        return f"≤ {_cell(column, values.max())}"
    return ""
