"""The predictions against the outcomes."""

from typing import Any

import numpy as np

from sqensemble.report._cast import GREY
from sqensemble.report._display import Display, legend, time_axis
from sqensemble.report._past import Past


class ForecastDisplay(Display):
    """The prediction and the outcome, within the range of the forecasts that the guard let in.

    For a classifier these are probabilities of the true class; of several outputs, the first.
    """

    def _draw(self, ax: Any, past: Past) -> None:
        time, rows = past.time, past.snapshots.round
        band = ax.fill_between(time, rows.low, rows.high, color=GREY, linewidth=0)
        sampling = f", one round in {past.stride:,}" * (past.stride > 1)
        if past.engine.stages.is_classes:
            dots = ax.plot(time, rows.prediction, ".", color="black", markersize=3)
            ax.set_ylim(-0.02, 1.02)
            legend(ax, [*dots, band], ["ensemble", "experts' range"])
            time_axis(ax, time, "Probability given to the true class" + sampling)
            return
        line = ax.plot(time, rows.prediction, color="black", linewidth=0.8)
        dots = ax.plot(time, rows.outcome, ".", color="crimson", markersize=2.5)
        low, high = rows.outcome.min(), rows.outcome.max()
        room = (high - low or abs(high) or 1.0) / 2
        bottom, top = np.clip(ax.get_ylim(), low - room, high + room)
        ax.set_ylim(bottom, top)
        legend(ax, [*dots, *line, band], ["outcome", "ensemble", "experts' range"])
        time_axis(ax, time, "Forecast and outcome" + sampling)
