"""The predictions against the outcomes."""

from typing import Any

import numpy as np

from sqensemble.report._by_class import ByClass
from sqensemble.report._cast import GREY
from sqensemble.report._class_plots import draw_probabilities
from sqensemble.report._display import Display, legend, time_axis
from sqensemble.report._intervals import draw_bands, issued_sample
from sqensemble.report._past import Past


class ForecastDisplay(Display):
    """The prediction and the outcome over time, with the intervals that were issued.

    A grey band is the range of the forecasts that the guard let in. Of several outputs, the first
    is drawn. For a classifier each dot is the probability that was given to the true class. Each
    class is thinned by itself, so a rare one keeps its rounds.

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
    >>> from sqensemble.report import ForecastDisplay
    >>> model = SquintAggregator().fit([[1, 2], [2, 4], [3, 5]], [1, 2, 4])
    >>> ForecastDisplay.from_estimator(model).ax_.get_title("left")
    'Forecast and outcome'
    """

    def _read(self, past: Past) -> None:
        self._classes = ByClass(past.engine)
        self._issued = issued_sample(past.engine)

    def _draw(self, ax: Any, past: Past) -> None:
        if self._classes.rarest_first or past.engine.stages.is_classes:
            self._draw_classes(ax, past)
        else:
            self._draw_numbers(ax, past)

    def _draw_numbers(self, ax: Any, past: Past) -> None:
        time, rows = past.time, past.snapshots.round
        intervals = self._draw_intervals(ax, past)
        alpha = 0.6 if intervals else 1.0
        band = ax.fill_between(time, rows.low, rows.high, color=GREY, alpha=alpha, linewidth=0)
        line = ax.plot(time, rows.prediction, color="black", linewidth=0.8)
        dots = ax.plot(time, rows.outcome, ".", color="crimson", markersize=2.5)
        low, high = rows.outcome.min(), rows.outcome.max()
        room = (high - low or abs(high) or 1.0) / 2
        bottom, top = np.clip(ax.get_ylim(), low - room, high + room)
        ax.set_ylim(bottom, top)
        labels = ["outcome", "ensemble", "experts' range", *intervals]
        legend(ax, [*dots, *line, band, *intervals.values()], labels)
        title = "Forecast and outcome"
        if past.stride > 1:
            title += f", one round in {past.stride:,}"
        time_axis(ax, time, title)

    def _draw_intervals(self, ax: Any, past: Past) -> dict[str, Any]:
        """Draw them at the rounds of the snapshots. Return the bands under their labels."""
        if self._issued is None:
            return {}
        _, drawn, sampled = np.intersect1d(past.rounds, self._issued.rounds, return_indices=True)
        ends = {percent: both[sampled] for percent, both in self._issued.ends.items()}
        return draw_bands(ax, past.time[drawn], ends)

    def _draw_classes(self, ax: Any, past: Past) -> None:
        classes, rows = self._classes, past.snapshots.round
        handles, labels = draw_probabilities(ax, past, classes)
        title = "Probability given to the labels that were true"
        if not classes.is_multilabel:
            title = "Probability given to the true class"
            # A model from an older release has only snapshots of its first rounds.
            earlier = past.rounds < past.n_rounds - classes.n_rounds
            if earlier.any():
                style = {"color": "black", "markersize": 3}
                handles += ax.plot(past.time[earlier], rows.prediction[earlier], ".", **style)
                labels.append("any class")
            # Once anything is thinned, the snapshots are of other rounds than the dots.
            if past.stride == 1 and all(classes.stride(c) == 1 for c in classes.coloured):
                band = ax.fill_between(past.time, rows.low, rows.high, color="0.88", linewidth=0)
                handles.append(band)
                labels.append("experts' range")
        ax.set_ylim(-0.02, 1.02)
        legend(ax, handles, labels)
        time_axis(ax, past.time, title)
