"""One series' fan chart: what was issued, beside what happened."""

from collections.abc import Mapping, Sequence
from itertools import groupby
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sqensemble._support._compile import Floats
from sqensemble.report._cast import short_names
from sqensemble.report._display import legend, time_axis

_LAST_TIMES = 150
_ROOM = 3  # times the range of outcomes and predictions, on either side of it
_SHADES = ["#d3e4f3", "#9fc6e3", "#62a3d1"]  # from the widest interval inwards


def usual_intervals(intervals: Mapping[str, Any]) -> list[str]:
    """Return at most three percentages, the widest first: those nearest to 95, 80 and 50."""
    left, chosen = list(intervals), []
    for aim in (95, 80, 50)[: len(left)]:
        chosen.append(left.pop(int(np.abs(np.array(left, float) - aim).argmin())))
    return sorted(chosen, key=float, reverse=True)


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
    runs = [(single, list(run)) for single, run in groupby(chosen, lambda rows: len(rows) == 1)]
    return [rows for single, run in runs for rows in ([np.concatenate(run)] if single else run)]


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
    middle = int(np.abs(np.subtract(levels, 0.5)).argmin()) if levels else 0
    percents, windows = usual_intervals(intervals), _windows(times, cutoffs)
    for rows in windows:
        bands = []
        for percent, shade in zip(percents, _SHADES, strict=False):
            low, high = values[rows][:, intervals[percent]].T
            bands.append(ax.fill_between(times[rows], low, high, color=shade, linewidth=1.5))
        line = ax.plot(times[rows], values[rows, middle], color="black", linewidth=1.1)
        if len(windows) > 1 or len(rows) == 1:
            line[0].set(marker="o", markersize=2.5, markevery=[0])
    dots = ax.plot(times, y, ".", color="crimson", markersize=4, clip_on=False)
    known = np.concatenate([y, values[np.concatenate(windows), middle]])
    cut = _keep_in_view(ax, known[np.isfinite(known)])
    point = "ensemble" if not levels or levels[middle] == 0.5 else f"quantile {levels[middle]:g}"
    legend(ax, [*dots, *line, *bands], ["outcome", point, *(f"{p}% interval" for p in percents)])
    title = f"Series {short_names([name])[0]}: forecasts as issued"
    title += ", a line for each cutoff" * (len(windows) > 1) + " (intervals cut off)" * cut
    time_axis(ax, times, title, "time")


def _keep_in_view(ax: Any, values: Floats) -> bool:
    """Let no very wide interval flatten these values. Tell whether one is cut off."""
    if not len(values) or not (room := _ROOM * np.ptp(values)):
        return False
    limits = ax.get_ylim()
    return bool(ax.set_ylim(np.clip(limits, values.min() - room, values.max() + room)) != limits)
