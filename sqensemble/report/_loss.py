"""Whether combining helped."""

from typing import Any

import numpy as np

from sqensemble._support._compile import Floats
from sqensemble.ensemble._scores import PEERS
from sqensemble.report._cast import COLOURS, GREY, Cast
from sqensemble.report._columns import MEDIAN, number
from sqensemble.report._display import AS_TYPED, Display, entitle, legend
from sqensemble.report._past import Past

_OFF_SCALE = 30  # times the loss of the ensemble or of the best expert


class LossDisplay(Display):
    """The mean loss of each expert, and for one that slept, the ensemble's on the same rows.

    The ensemble, the plain average and the plain median have bars too. Of a large pool, nine
    experts are drawn, and the median of the others.

    Parameters
    ----------
    estimator : ensemble
        A Squint regressor, classifier or aggregator that has learned from some rows. It needs no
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
    >>> from sqensemble.report import LossDisplay
    >>> model = SquintAggregator().fit([[1, 2], [2, 4], [3, 5]], [1, 2, 4])
    >>> LossDisplay.from_estimator(model).ax_.get_title("left")
    'Mean squared loss: lower is better'
    """

    _needs_history = False

    def _read(self, past: Past) -> None:
        columns = past.engine.stages.scorekeeper.columns(past.engine.scores)
        self._own, self._ours = columns["mean_loss"], columns["ensemble_loss"]
        self._title = f"Mean {past.engine.stages.loss.name} loss: lower is better"

    def _draw(self, ax: Any, past: Past) -> None:
        draw_losses(ax, past, list(PEERS), self._own, self._ours)
        entitle(ax, self._title)


def draw_losses(ax: Any, cast: Cast, peers: list[str], own: Floats, ours: Floats) -> None:
    """Draw a bar for each expert that is shown, and for the peers, which follow them in `own`."""
    n = len(cast.names)
    bars = [(k, cast.names[k], colour) for k, colour in zip(cast.shown, COLOURS, strict=False)]
    bars += [(n + i, name, "0.5" if i else "black") for i, name in enumerate(peers)]
    if np.isnan(own[MEDIAN]):  # a model from an older release has yet to score it
        bars.pop()
    if others := sorted((k for k in cast.others if not np.isnan(own[k])), key=own.__getitem__):
        bars.append((others[len(others) // 2], f"median of {cast.labels[-1]}", GREY))
    bars.sort(key=lambda bar: np.nan_to_num(own[bar[0]], nan=np.inf))
    experts, labels, colours = map(list, zip(*bars, strict=True))
    values, rows = own[experts], -np.arange(len(bars))
    usual = max(abs(own[n]), abs(np.nanmin(own[:n]))) or np.nanmax(np.abs(values)) or 1.0
    edge = 1.1 * np.abs(values[np.abs(values) <= _OFF_SCALE * usual]).max() or usual
    lengths = np.clip(np.nan_to_num(values), -edge, edge)
    ax.barh(rows, lengths, color=colours)
    marks = np.clip(ours[experts], -edge, edge)
    marks[np.isclose(ours[experts], ours[n], rtol=1e-9, atol=0)] = np.nan
    if not np.isnan(marks).all():
        drawn = ax.plot(marks, rows, "D", color="white", mec="black", markersize=4, clip_on=False)
        legend(ax, drawn, ["the ensemble on\nthe same rows"])
    ends = np.fmax(np.maximum(lengths, 0), marks)  # the number stands clear of bar and mark
    for value, end, row in zip(values, ends, rows, strict=True):
        text = "never awake" if np.isnan(value) else number(value, 3)
        if value > edge:
            text += " →"
        ax.annotate(text, (end, row), (6, 0), textcoords="offset points", va="center", size="small")
    ax.set_yticks(rows, labels, fontsize="small", **AS_TYPED)
    ax.set_xlim(0 if np.nanmin(values) >= 0 else -1.05 * edge, 1.25 * edge)
    ax.locator_params(axis="x", nbins=5)
