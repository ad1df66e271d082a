"""One series' fan chart: what was issued, beside what happened."""

from collections.abc import Mapping, Sequence
from itertools import groupby
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sqensemble.report._cast import short_names
from sqensemble.report._display import legend, time_axis
from sqensemble.report._intervals import SHADES, keep_in_view, usual_intervals

_LAST_TIMES = 150


def middle_level(levels: Sequence[float]) -> int:
    """Return the column of the predictions that is the point, or nearest to the median."""
    return int(np.abs(np.subtract(levels, 0.5)).argmin()) if levels else 0


def _windows(times: Any, cutoffs: Any) -> list[NDArray[np.intp]]:
    """Return the rounds of some cutoffs whose forecasts do not overlap, each in order of time.

    Forecasts of one step that follow each other make one line.
    """
    windows = [np.flatnonzero(cutoffs == cutoff) for cutoff in np.unique(cutoffs)]
    # Count back from the earliest window that reaches the end: later ones were cut short.
    last = next(i for i, rows in enumerate(windows) if times[rows[-1]] == times[-1])
    chosen = [windows[last]]
    for rows in windows[:last][::-1]:
        if times[rows[-1]] < times[chosen[0][0]]:
            chosen.insert(0, rows)
    lines = []
    for is_one_step, run in groupby(chosen, lambda rows: len(rows) == 1):
        if is_one_step:
            lines.append(np.concatenate(list(run)))
        else:
            lines.extend(run)
    return lines


def draw_fan(
    ax: Any,
    name: str,
    rounds: dict[str, Any],
    levels: Sequence[float],
    intervals: Mapping[str, tuple[int, int]],
) -> None:
    """`intervals` gives the columns of the predictions that bound each percentage."""
    recent = rounds["times"] >= np.unique(rounds["times"])[-_LAST_TIMES:][0]
    times, cutoffs, y, values = (
        rounds[k][recent] for k in ("times", "cutoffs", "y", "predictions")
    )
    middle = middle_level(levels)
    percents, windows = usual_intervals(intervals), _windows(times, cutoffs)
    for rows in windows:
        bands = []
        for percent, shade in zip(percents, SHADES, strict=False):
            low, high = values[rows][:, intervals[percent]].T
            bands.append(ax.fill_between(times[rows], low, high, color=shade, linewidth=1.5))
        line = ax.plot(times[rows], values[rows, middle], color="black", linewidth=1.1)
        if len(windows) > 1 or len(rows) == 1:
            line[0].set(marker="o", markersize=2.5, markevery=[0])
    dots = ax.plot(times, y, ".", color="crimson", markersize=4, clip_on=False)
    known = np.concatenate([y, values[np.concatenate(windows), middle]])
    cut = keep_in_view(ax, known[np.isfinite(known)])
    point = "ensemble" if not levels or levels[middle] == 0.5 else f"quantile {levels[middle]:g}"
    legend(ax, [*dots, *line, *bands], ["outcome", point, *(f"{p}% interval" for p in percents)])
    title = f"Series {short_names([name])[0]}: forecasts as issued"
    if len(windows) > 1:
        title += ", a line for each cutoff"
    if cut:
        title += " (intervals cut off)"
    time_axis(ax, times, title, "time")
