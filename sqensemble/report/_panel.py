"""The figure of a panel. It is drawn from `panel._past.Past`, which holds plain arrays."""

from typing import Any

import numpy as np

from sqensemble._support._compile import Floats
from sqensemble.report._cast import COLOURS, Cast
from sqensemble.report._columns import AVERAGE, MEDIAN, OURS, counted
from sqensemble.report._contexts import draw_contexts
from sqensemble.report._display import entitle, figure_of, legend, time_axis
from sqensemble.report._fan import draw_fan, middle_level
from sqensemble.report._intervals import (
    LINE_COLOURS,
    draw_coverage_by_size,
    usual_ends,
    usual_intervals,
)
from sqensemble.report._loss import draw_losses
from sqensemble.report._weights import MOST_NAMED_COLUMNS, draw_columns, stack_weights

_MOST_SERIES = 300
_OFF_SCALE = 2  # times the median's loss
_MOST_MARKED = 24  # horizons, beyond which lines have no markers


def panel_overview(past: Any, series: Any) -> Any:
    horizons, scores = past.by_horizon()
    if not len(horizons) or not past.kept_ids:
        raise ValueError(
            "There is nothing to plot yet. Call predict_then_fit, or settle forecasts that were "
            "issued."
        )
    key = past.kept_ids[0] if series is None else series
    rounds = past.rounds(key)  # a refusal then leaves no empty figure behind
    (ids, weights), (times, means) = past.weights(), past.weights_over_time()
    means, n = np.nan_to_num(means), len(past.names)
    awake = np.nan_to_num(scores["awake"][:, :n]).mean(axis=0)
    best = int(np.lexsort((-scores["regret"][:, :n].sum(axis=0), awake < awake.max() / 2))[0])
    importance = weights.mean(axis=0) + (means.mean(axis=0) if len(means) else 0)
    cast = Cast(past.names, np.where(awake > 0, importance, 0), best)

    layout = ["fan", "time", "skill", "series"]
    if past.intervals:
        layout = ["fan", "fan", "skill", "time", "coverage", "series", "size"]
        if len(horizons) == 1:
            layout = ["fan", "fan", "skill", "time", "size", "series"]
    if contexts := past.weights_by_context():
        layout.append("contexts")
    figure, axes = figure_of(layout)
    draw_fan(axes["fan"], _label(key), rounds, past.levels, past.intervals)
    _weights_over_time(axes["time"], cast, times, means, len(ids), past.n_watched)
    _weights_by_series(axes["series"], cast, ids, weights)
    if len(horizons) > 1:
        _skill(axes["skill"], cast, horizons, scores, past.loss_name)
    else:
        own, ours = scores["mean_loss"][0], scores["ensemble_loss"][0]
        draw_losses(axes["skill"], cast, past.competitors[n:], own, ours)
        entitle(axes["skill"], f"Mean {past.loss_name} loss: lower is better")
    if "coverage" in axes:
        _coverage(axes["coverage"], horizons, scores, usual_intervals(past.intervals))
    if "size" in axes:
        _coverage_by_size(axes["size"], past)
    if contexts:
        draw_contexts(axes["contexts"], cast, contexts)
    return figure


def _label(key: Any) -> str:
    return " / ".join(map(str, key)) if isinstance(key, tuple) else str(key)


def _weights_over_time(
    ax: Any, cast: Cast, times: Any, means: Floats, n_series: int, n_watched: int
) -> None:
    which = f"the first {n_watched}" if n_series > n_watched else f"{n_series}"
    title = f"Weights, averaged over {which} series" if n_series > 1 else "Weights"
    if len(times) > 1:
        stack_weights(ax, cast, times, means)
        time_axis(ax, times, title, "time")
    else:
        _say(ax, title, "These need outcomes at two times.")


def _weights_by_series(ax: Any, cast: Cast, ids: list[Any], weights: Floats) -> None:
    """Series with the same favourite stand together, by its weight."""
    ranked = weights[:, cast.order]
    order = np.lexsort((-ranked.max(axis=1), ranked.argmax(axis=1)))
    order = order[np.linspace(0, len(ids) - 1, min(len(ids), _MOST_SERIES)).round().astype(int)]
    if len(ids) <= MOST_NAMED_COLUMNS:
        draw_columns(ax, cast, weights[order], [_label(ids[i]) for i in order])
    else:
        draw_columns(ax, cast, weights[order], [])
        sample = f"{len(order)} of " if len(order) < len(ids) else ""
        ax.set_xlabel(f"{sample}{len(ids):,} series, by their favourite model")
    entitle(ax, "Weights now, by series")


def _horizon_axis(ax: Any, horizons: Any, title: str) -> None:
    from matplotlib.ticker import MaxNLocator

    entitle(ax, title)
    ax.xaxis.set_major_locator(MaxNLocator(8, integer=True, min_n_ticks=1))
    ax.set(xlabel="steps ahead", xlim=(horizons[0] - 0.3, horizons[-1] + 0.3))


def _skill(ax: Any, cast: Cast, horizons: Any, scores: dict[str, Floats], loss: str) -> None:
    own, median = scores["mean_loss"], scores["median_loss"]
    with np.errstate(invalid="ignore", divide="ignore", over="ignore"):
        ratios = np.where(own == median, 1, own / np.where(median > 0, median, np.nan))
    lines: list[tuple[int, str, dict[str, Any]]] = [
        (OURS, "ensemble", {"color": "black", "linewidth": 2.2, "zorder": 3}),
        (MEDIAN, "plain median", {"color": "0.4", "linestyle": "--", "marker": ""}),
        (AVERAGE, "plain average", {"color": "0.4", "linestyle": ":"}),
        *((k, cast.names[k], {"color": c}) for k, c in zip(cast.shown, COLOURS, strict=False)),
    ]
    values = ratios[:, [k for k, _, _ in lines]]
    limit = max(_OFF_SCALE, np.nan_to_num(ratios[:, OURS]).max())
    in_view = values[values <= limit]
    low, high = in_view.min(initial=0.98), in_view.max(initial=1.02)
    handles, labels = [], []
    usual = {"linewidth": 1.1, "marker": "." if len(horizons) <= _MOST_MARKED else ""}
    for k, label, style in lines:
        handles += ax.plot(horizons, ratios[:, k], **usual | style)
        if np.isnan(own[:, k]).all():
            label += " (never awake)"
        elif not (ratios[:, k] <= high).any():
            label += " (off the scale)"
        labels.append(label)
    ax.set_ylim(low - (high - low) / 20, high + (high - low) / 20)
    legend(ax, handles, labels)
    _horizon_axis(ax, horizons, f"{loss.capitalize()} loss ÷ the median's: lower is better")


def _coverage(ax: Any, horizons: Any, scores: dict[str, Floats], percents: list[str]) -> None:
    handles, labels = [], []
    dot = "o" if len(horizons) <= _MOST_MARKED else ""
    for percent, colour in zip(percents, LINE_COLOURS, strict=False):
        held = 100 * scores[f"coverage_{percent}"]
        handles += ax.plot(horizons, held[:, OURS], marker=dot, color=colour, markersize=4)
        ax.plot(horizons, held[:, MEDIAN], ":", marker=dot, color=colour, mfc="none", markersize=4)
        ax.axhline(float(percent), color=colour, linestyle="--", linewidth=0.8)
        labels.append(f"ensemble, {percent}%")
    if not np.isnan(held[:, MEDIAN]).all():
        handles += ax.plot([], [], ":", marker=dot, color="0.4", mfc="none", markersize=4)
        labels.append("plain median")
    handles += ax.plot([], [], "--", color="0.4", linewidth=0.8)
    legend(ax, handles, [*labels, "the aim"])
    ax.set_ylim(max(ax.get_ylim()[0] - 3, -1), 101)
    _horizon_axis(ax, horizons, "Coverage in %, by horizon")


def _coverage_by_size(ax: Any, past: Any) -> None:
    """Series differ in scale, so a forecast's size is its rank among those of its own series."""
    series, outcomes, curves = past.settled()
    ends = usual_ends(curves, past.intervals)
    middle = curves[:, middle_level(past.levels)]
    is_whole = np.isfinite(np.column_stack([middle, *ends.values()])).all(axis=1)
    if not is_whole.any():
        _say(ax, "Coverage by the size of the forecast", "No whole interval has been settled.")
        return
    ranks = _percentiles_within(series[is_whole], middle[is_whole])
    ends = {percent: both[is_whole] for percent, both in ends.items()}
    draw_coverage_by_size(ax, ranks, outcomes[is_whole], ends, np.ones(len(ranks)))
    ax.set_xlabel(f"percentile within its series, among {counted(len(ranks), 'forecast')}")


def _percentiles_within(series: Any, values: Floats) -> Floats:
    percentiles = np.empty(len(values))
    order = np.argsort(series, kind="stable")
    for rows in np.split(order, np.flatnonzero(np.diff(series[order])) + 1):
        ranked = np.sort(values[rows])
        n_below = np.searchsorted(ranked, values[rows], side="left")
        n_up_to = np.searchsorted(ranked, values[rows], side="right")
        percentiles[rows] = np.round(50 * (n_below + n_up_to) / len(rows))
    return percentiles


def _say(ax: Any, title: str, text: str) -> None:
    """Fill the place of a plot that cannot be drawn yet."""
    entitle(ax, title)
    ax.text(0.5, 0.5, text, ha="center")
    ax.set(xticks=[], yticks=[])
