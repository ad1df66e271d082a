"""Whom the ensemble trusted, and when."""

from typing import Any

import numpy as np
from scipy.ndimage import uniform_filter1d

from sqensemble._support._compile import Floats
from sqensemble.report._cast import COLOURS, GREY, Cast, short_names
from sqensemble.report._display import AS_TYPED, Display, legend, time_axis
from sqensemble.report._past import Past

_MOST_ROWS = 20
MOST_NAMED_COLUMNS = 30
_LETTERS_ACROSS = 50  # that fit side by side under an axes


def stack_weights(ax: Any, cast: Cast, x: Any, weights: Floats, step: str | None = None) -> None:
    rest = 1 - weights[:, cast.shown].sum(axis=1)  # also holds experts that have left
    colours = [*COLOURS[: len(cast.shown)], GREY]
    layers = ax.stackplot(
        x, *weights[:, cast.shown].T, np.maximum(rest, 0), colors=colours, linewidth=0, step=step
    )
    labels = cast.labels
    if not cast.others and rest.max() > 1e-6:
        labels.append("removed")
    legend(ax, layers[: len(labels)][::-1], labels[::-1])
    ax.set_ylim(0, 1)


def draw_columns(ax: Any, cast: Cast, weights: Floats, labels: list[str]) -> None:
    """Stack each row of the weights in a column. Of many labels, only some are written."""
    edges = np.arange(len(weights) + 1)
    stack_weights(ax, cast, edges, np.vstack([weights, weights[-1]]), step="post")
    ax.margins(x=0)
    named = np.arange(0, len(labels), (len(weights) - 1) // MOST_NAMED_COLUMNS + 1)
    short = short_names(labels, 18)
    texts = [short[i] for i in named]
    turn = 0 if len(texts) * max(map(len, texts), default=0) < _LETTERS_ACROSS else 90
    ax.set_xticks(named + 0.5, texts, fontsize="x-small", rotation=turn, **AS_TYPED)
    if len(weights) <= MOST_NAMED_COLUMNS:
        ax.vlines(edges[1:-1], 0, 1, color="white")


class WeightsDisplay(Display):
    """Each expert's share of the prediction over time, stacked.

    The default's weights move quickly, so they are averaged over a fiftieth of the stream.

    Parameters
    ----------
    estimator : ensemble
        A Squint regressor, classifier or aggregator that has learned from some rows, and keeps a
        history. `from_estimator` also draws the plot.

    Attributes
    ----------
    ax_ : matplotlib.axes.Axes
        Where it was last drawn.
    figure_ : matplotlib.figure.Figure
        The figure of those axes.

    Examples
    --------
    >>> from sqensemble import SquintAggregator
    >>> from sqensemble.report import WeightsDisplay
    >>> model = SquintAggregator().fit([[1, 2], [2, 4], [3, 5]], [1, 2, 4])
    >>> WeightsDisplay.from_estimator(model).ax_.get_title("left")
    'Weights'
    """

    def _draw(self, ax: Any, past: Past) -> None:
        width = len(past.rounds) // 100 * 2 + 1
        weights = uniform_filter1d(past.snapshots.weight, width, axis=0, mode="reflect")
        stack_weights(ax, past, past.time, weights)
        title = "Weights"
        if width > 1:
            title += f", averaged over {width * past.stride:,} rounds"
        time_axis(ax, past.time, title)


class UsageDisplay(Display):
    """Under `ComponentIProd`, each expert's probability of being in the subset, over time.

    Parameters
    ----------
    estimator : ensemble
        An ensemble with `rule=ComponentIProd(...)` that has learned from some rows, and keeps a
        history. `from_estimator` also draws the plot.

    Attributes
    ----------
    ax_ : matplotlib.axes.Axes
        Where it was last drawn.
    figure_ : matplotlib.figure.Figure
        The figure of those axes.

    Examples
    --------
    >>> from sqensemble import SquintAggregator
    >>> from sqensemble.report import UsageDisplay
    >>> from sqensemble.concepts import Subsets
    >>> from sqensemble.rules import ComponentIProd
    >>> model = SquintAggregator(ComponentIProd(Subsets(1))).fit([[1, 2], [2, 4]], [1, 2])
    >>> [label.get_text() for label in UsageDisplay.from_estimator(model).ax_.get_yticklabels()]
    ['x0', 'x1']
    """

    def _read(self, past: Past) -> None:
        if past.engine.combiner.selection is None:
            raise ValueError("Only rule=ComponentIProd(...) has a usage. Try WeightsDisplay.")

    def _draw(self, ax: Any, past: Past) -> None:
        highest = past.snapshots.usage.max()
        usage = past.snapshots.usage / highest
        shown = past.shown + [k for k in past.others if usage[:, k].max() > 0.5]
        shown = shown[:_MOST_ROWS]
        curves, labels = list(usage[:, shown].T), [past.names[k] for k in shown]
        if others := sorted(set(past.order) - set(shown)):
            curves.append(usage[:, others].max(axis=1))
            labels.append(f"most of others ({len(others)})")
        for row, curve in enumerate(curves):
            colour = COLOURS[row] if row < len(past.shown) else GREY
            ax.axhspan(-row, 0.85 - row, color="0.96", linewidth=0, zorder=0)
            ax.fill_between(past.time, -row, 0.85 * curve - row, color=colour, linewidth=0)
        ax.set_yticks(0.425 - np.arange(len(labels)), labels, fontsize="small", **AS_TYPED)
        ax.set_ylim(1 - len(labels), 0.85)
        time_axis(ax, past.time, f"Usage, from 0 to {highest:.2g} in each row")
