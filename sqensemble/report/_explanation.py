"""The frame that `explain` returns: why each prediction came out as it did."""

from collections.abc import Sequence
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np

from sqensemble._support._checks import LARGEST
from sqensemble.ensemble._stages import Explanation
from sqensemble.tables._frames import as_frame, new_frame

ADJUSTMENT = "(adjustment)"
_ROUNDING = 1e-12  # of the terms' size; a smaller remainder is no adjustment
_DAMPED = 0.01  # of its usual weight: with less, an expert counts as left out


def lines_of(
    explanation: Explanation, names: Sequence[str], running: Sequence[str] | None = None
) -> dict[str, Any]:
    """Return the columns, with a line per round, output and expert, and any adjustment after them.

    "row" and "output" are positions. `running` names the experts that run, if not all do.
    """
    forecasts, shares, usual, predictions = explanation
    is_usable = np.abs(forecasts) <= LARGEST
    forecasts_used = np.where(is_usable, forecasts, 0.0)
    terms = shares * forecasts_used
    adjustments = predictions - terms.sum(axis=2)
    is_adjusted = np.abs(adjustments) > _ROUNDING * np.abs(terms).sum(axis=2)

    notes = np.full(forecasts.shape, "", dtype=object)
    notes[shares < _DAMPED * usual[:, None]] = "damped"
    notes[(shares == 0) & (usual[:, None] == 0)] = "no weight"
    notes[~is_usable] = "failed"
    notes[np.isnan(forecasts)] = "asleep"
    if running is not None:
        notes[:, :, ~np.isin(names, running)] = "not running"

    def with_adjustment(values: Any, last: Any) -> Any:
        last = np.broadcast_to(last, predictions.shape)[:, :, None]
        return np.concatenate([values, last], axis=2)

    is_line = with_adjustment(np.ones(forecasts.shape, bool), is_adjusted)
    rows, outputs, experts = np.nonzero(is_line)
    return {
        "row": rows,
        "output": outputs,
        "expert": np.array([*names, ADJUSTMENT], dtype=object)[experts].tolist(),
        "forecast": with_adjustment(np.where(is_usable, forecasts, np.nan), adjustments)[is_line],
        "weight": with_adjustment(shares, 1.0)[is_line],
        "note": with_adjustment(notes, np.array("", dtype=object))[is_line].tolist(),
    }


def explained(lines: dict[str, Any], like: Any, labels: Sequence[Any], is_classes: bool) -> Any:
    """Return the lines as a frame of the library of `like`. `labels` name several outputs."""
    columns = {"row": lines["row"]}
    if len(labels):
        columns["class" if is_classes else "output"] = [labels[d] for d in lines["output"].tolist()]
    columns |= {name: lines[name] for name in ("expert", "forecast", "weight", "note")}
    frame = as_frame(like)
    return as_native(new_frame(columns, "pandas" if frame is None else str(frame.implementation)))


def as_native(frame: nw.DataFrame[Any]) -> Any:
    """Give an absent forecast the library's own mark, which its sums skip."""
    if not frame.implementation.is_pandas_like():
        frame = frame.with_columns(nw.col("forecast").fill_nan(None))
    return frame.to_native()
