"""How the ensemble fared against each expert, and against its guarantee."""

from typing import Any

import numpy as np

from sqensemble.report._cast import COLOURS, GREY
from sqensemble.report._columns import number
from sqensemble.report._display import Display, legend, time_axis
from sqensemble.report._guarantee import over_time
from sqensemble.report._past import Past

_OFF_SCALE = 1000  # times the regret against the median expert


class RegretDisplay(Display):
    """The ensemble's cumulative loss minus each expert's. Below zero, the ensemble leads.

    Where a theorem applies, the largest regret that it speaks of is drawn with its bound. The bound
    may jump when another expert takes the lead.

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
    >>> from sqensemble.report import RegretDisplay
    >>> model = SquintAggregator().fit([[1, 2], [2, 4], [3, 5]], [1, 2, 4])
    >>> RegretDisplay.from_estimator(model).ax_.get_title("left")
    'Regret: below zero, the ensemble leads'
    """

    def _read(self, past: Past) -> None:
        self._theorem = over_time(past.engine, past.rounds, past.snapshots.round)
        sums = past.engine.sums
        now = (sums["ensemble_loss"] - sums["loss"])[: len(past.names)]
        self._regrets = np.vstack([past.snapshots.regret, now])

    def _draw(self, ax: Any, past: Past) -> None:
        regrets, time, labels = self._regrets, past.times, past.labels
        # The experts that are shown set the scale. The rest of a large pool would flatten them.
        sizes = np.abs(regrets[:, past.shown]).max(axis=0)
        usual = np.quantile(sizes[sizes > 0], 0.5, method="lower") if sizes.any() else 1.0
        visible = sizes <= _OFF_SCALE * usual
        in_view = regrets[:, past.shown][:, visible]
        low, high = min(in_view.min(), 0), max(in_view.max(), 0)
        handles = []
        for i, k in enumerate(past.shown):
            handles += ax.plot(time, regrets[:, k], color=COLOURS[i], linewidth=1.2)
            if not visible[i]:
                labels[i] += " (off the scale)"
        if past.others:
            rest = regrets[:, past.others]
            handles.append(
                ax.fill_between(
                    time, rest.min(axis=1), rest.max(axis=1), color=GREY, alpha=0.5, linewidth=0
                )
            )
            if rest.min() < 1.1 * low:
                labels[-1] += ", cut off"
            high = max(high, rest.max())
        if self._theorem is not None:
            for curve, style in zip(self._theorem.T, ":-", strict=True):
                handles += ax.plot(time, curve, style, color="black", linewidth=1.2)
            labels += ["theorem's regret", "its bound"]
            high = max(high, self._theorem[np.isfinite(self._theorem)].max(initial=0))
        ax.axhline(0, color="0.4", linewidth=0.6)
        _scale(ax, low, high, sizes[sizes <= 4 * usual].max() or usual)
        legend(ax, handles, labels)
        time_axis(ax, time, "Regret: below zero, the ensemble leads")


def _scale(ax: Any, low: float, high: float, usual: float) -> None:
    """Give most of the height to regrets up to the usual size, and the rest to a log scale."""
    unit = 10 ** np.floor(np.log10(usual))
    linear = np.ceil(usual / unit) * unit
    if max(high, -low) <= 2 * linear:
        ax.set_ylim(low - usual / 20, high + usual / 20)
        return
    decades = np.log10(max(high, -low) / linear)
    multiples = [0.5, 2.0] if decades < 1 else [0.5]
    multiples.extend(10 ** np.arange(0, decades + 1, decades // 3 + 1))
    ticks = linear * np.array(multiples)
    ax.set_yscale("symlog", linthresh=linear, linscale=max(1, decades))
    ticks = np.array([*-ticks, 0, *ticks])
    ax.set_yticks(ticks, [number(tick).replace("-", "−") for tick in ticks])
    ax.set_ylim(min(1.1 * low, -usual / 20), max(1.2 * high, usual / 20))
    ax.set_ylabel(f"logarithmic beyond ±{number(linear)}", fontsize="small")
