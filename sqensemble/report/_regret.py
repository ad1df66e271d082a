"""How the ensemble fared against each expert, and against its guarantee."""

from typing import Any

import numpy as np

from sqensemble.report._display import Display, legend, time_axis
from sqensemble.report._guarantee import over_time
from sqensemble.report._record import COLOURS, GREY, Record

_OFF_SCALE = 1000  # times the regret against the median expert


class RegretDisplay(Display):
    """The ensemble's cumulative loss minus each expert's. Below zero, the ensemble leads.

    Where a theorem applies, the largest regret that it speaks of is drawn with its bound.
    """

    def _read(self, record: Record) -> None:
        self._theorem = over_time(record.mixture, record.rounds, record.snapshots.round)
        books = record.mixture.state.books
        self._regrets = np.vstack([record.snapshots.regret, books.ensemble_loss - books.own_loss])

    def _draw(self, ax: Any, record: Record) -> None:
        regrets, time, labels = self._regrets, record.times, record.labels
        sizes = np.abs(regrets).max(axis=0)
        usual = np.quantile(sizes[sizes > 0], 0.5, method="lower") if sizes.any() else 1.0
        visible = sizes <= _OFF_SCALE * usual
        handles = []
        for i, k in enumerate(record.shown):
            handles += ax.plot(time, regrets[:, k], color=COLOURS[i], linewidth=1.2)
            labels[i] += " (off the scale)" * (not visible[k])
        if record.others:
            rest = regrets[:, record.others]
            handles.append(
                ax.fill_between(
                    time, rest.min(axis=1), rest.max(axis=1), color=GREY, alpha=0.5, linewidth=0
                )
            )
        low, high = regrets[:, visible].min(), regrets[:, visible].max()
        if self._theorem is not None:
            for curve, style in zip(self._theorem.T, ":-", strict=True):
                handles += ax.plot(time, curve, style, color="black", linewidth=1.2)
            labels += ["theorem's regret", "its bound"]
            high = max(high, self._theorem[np.isfinite(self._theorem)].max(initial=0))
        ax.axhline(0, color="0.4", linewidth=0.6)
        if max(high, -low) > 10 * usual:
            first, last = np.log10([usual, max(high, -low)]).astype(int)
            ticks = 10.0 ** np.arange(first, last + 2, (last - first) // 6 + 1)
            ax.set_yscale("symlog", linthresh=ticks[0])
            ax.set_yticks([*-ticks, 0, *ticks])
            ax.set_ylim(min(1.5 * low, -usual / 10), max(1.5 * high, usual / 10))
        else:
            ax.set_ylim(low - usual / 10, high + usual / 10)
        legend(ax, handles, labels)
        time_axis(ax, time, "Regret: below zero, the ensemble leads")
