"""The figure of a panel. It is drawn from `panel._past.Past`, which holds plain arrays."""

from typing import Any

import numpy as np

from sqensemble._support._compile import Floats
from sqensemble.report._cast import COLOURS, Cast, short_names
from sqensemble.report._display import AS_TYPED, entitle, legend, pyplot, time_axis
from sqensemble.report._fan import draw_fan, usual_intervals
from sqensemble.report._loss import draw_losses
from sqensemble.report._weights import stack_weights

_NAMED_SERIES, _MOST_SERIES = 30, 300
_LETTERS_ACROSS = 50  # that fit side by side under an axes
_OFF_SCALE = 2  # times the median's loss
_OURS, _AVERAGE, _MEDIAN = -3, -2, -1  # among the competitors


def panel_overview(past: Any, series: Any) -> Any:
    horizons, scores = past.by_horizon()
    if not len(horizons) or not past.recorded_ids:
        raise ValueError(
            "There is nothing to plot yet. Call predict_then_fit, or settle forecasts that were "
            "issued."
        )
    key = past.recorded_ids[0] if series is None else series
    rounds = past.rounds(key)  # a refusal then leaves no empty figure behind
    (ids, weights), (times, means) = past.weights(), past.weights_over_time()
    means, n = np.nan_to_num(means), len(past.names)
    awake = np.nan_to_num(scores["awake"][:, :n]).mean(axis=0)
    best = int(np.lexsort((-scores["regret"][:, :n].sum(axis=0), awake < awake.max() / 2))[0])
    importance = weights.mean(axis=0) + (means.mean(axis=0) if len(means) else 0)
    cast = Cast(past.names, importance * (awake > 0), best)

    layout = [["fan", "time"], ["skill", "series"]]
    if past.intervals:
        layout = [["fan", "fan"], ["skill", "time"], ["coverage", "series"]]
    size = 13, 3.5 * len(layout)
    figure, axes = pyplot().subplot_mosaic(layout, figsize=size, layout="constrained")
    draw_fan(axes["fan"], _label(key), rounds, past.levels, past.intervals)
    _weights_over_time(axes["time"], cast, times, means, len(ids), past.n_watched)
    _weights_by_series(axes["series"], cast, ids, weights)
    if len(horizons) > 1:
        _skill(axes["skill"], cast, horizons, scores, past.loss_name)
    else:
        own, ours = scores["mean_loss"][0], scores["ensemble_loss"][0]
        draw_losses(axes["skill"], cast, past.competitors[n:], own, ours)
        entitle(axes["skill"], f"Mean {past.loss_name} loss: lower is better")
    if past.intervals:
        _coverage(axes["coverage"], horizons, scores, usual_intervals(past.intervals))
    return figure


def _label(key: Any) -> str:
    return " / ".join(map(str, key)) if isinstance(key, tuple) else str(key)


def _weights_over_time(
    ax: Any, cast: Cast, times: Any, means: Floats, n_series: int, n_watched: int
) -> None:
    which = f"the first {n_watched}" if n_series > n_watched else f"{n_series}"
    title = "Weights" + f", averaged over {which} series" * (n_series > 1)
    if len(times) > 1:
        stack_weights(ax, cast, times, means)
        time_axis(ax, times, title, "time")
    else:
        entitle(ax, title)
        ax.text(0.5, 0.5, "These need outcomes at two times.", ha="center")
        ax.set(xticks=[], yticks=[])


def _weights_by_series(ax: Any, cast: Cast, ids: list[Any], weights: Floats) -> None:
    """Series with the same favourite stand together, by its weight."""
    ranked = weights[:, cast.order]
    order = np.lexsort((-ranked.max(axis=1), ranked.argmax(axis=1)))
    order = order[np.linspace(0, len(ids) - 1, min(len(ids), _MOST_SERIES)).round().astype(int)]
    edges = np.arange(len(order) + 1)
    stack_weights(ax, cast, edges, weights[[*order, order[-1]]], step="post")
    ax.margins(x=0)
    if len(ids) <= _NAMED_SERIES:
        labels = short_names([_label(ids[i]) for i in order], 18)
        turn = 0 if len(ids) * max(map(len, labels)) < _LETTERS_ACROSS else 90
        ax.set_xticks(edges[1:] - 0.5, labels, fontsize="x-small", rotation=turn, **AS_TYPED)
        ax.vlines(edges[1:-1], 0, 1, color="white")
    else:
        sample = f"{len(order)} of " * (len(order) < len(ids))
        ax.set(xticks=[], xlabel=f"{sample}{len(ids):,} series, by their favourite model")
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
        (_OURS, "ensemble", {"color": "black", "linewidth": 2.2, "zorder": 3}),
        (_MEDIAN, "plain median", {"color": "0.4", "linestyle": "--", "marker": ""}),
        (_AVERAGE, "plain average", {"color": "0.4", "linestyle": ":"}),
        *((k, cast.names[k], {"color": c}) for k, c in zip(cast.shown, COLOURS, strict=False)),
    ]
    values = ratios[:, [k for k, _, _ in lines]]
    limit = max(_OFF_SCALE, np.nan_to_num(ratios[:, _OURS]).max())
    in_view = values[values <= limit]
    low, high = in_view.min(initial=0.98), in_view.max(initial=1.02)
    handles, labels = [], []
    usual = {"linewidth": 1.1, "marker": "." * (len(horizons) <= 24)}
    for k, label, style in lines:
        handles += ax.plot(horizons, ratios[:, k], **usual | style)
        absent = " (never awake)" if np.isnan(own[:, k]).all() else " (off the scale)"
        labels.append(label + absent * (not (ratios[:, k] <= high).any()))
    ax.set_ylim(low - (high - low) / 20, high + (high - low) / 20)
    legend(ax, handles, labels)
    _horizon_axis(ax, horizons, f"{loss.capitalize()} loss ÷ the median's: lower is better")


def _coverage(ax: Any, horizons: Any, scores: dict[str, Floats], percents: list[str]) -> None:
    handles, labels = [], []
    dot = "o" * (len(horizons) <= 24)
    for percent, colour in zip(percents, ["#08306b", "#2b7bba", "#7db8da"], strict=False):
        held = 100 * scores[f"coverage_{percent}"]
        handles += ax.plot(horizons, held[:, _OURS], marker=dot, color=colour, markersize=4)
        ax.plot(horizons, held[:, _MEDIAN], ":", marker=dot, color=colour, mfc="none", markersize=4)
        ax.axhline(float(percent), color=colour, linestyle="--", linewidth=0.8)
        labels.append(f"ensemble, {percent}%")
    if not np.isnan(held[:, _MEDIAN]).all():
        handles += ax.plot([], [], ":", marker=dot, color="0.4", mfc="none", markersize=4)
        labels.append("plain median")
    handles += ax.plot([], [], "--", color="0.4", linewidth=0.8)
    legend(ax, handles, [*labels, "the aim"])
    ax.set_ylim(max(ax.get_ylim()[0] - 3, -1), 101)
    _horizon_axis(ax, horizons, "Coverage: % of outcomes in the interval")
