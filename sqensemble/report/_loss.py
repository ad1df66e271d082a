"""Whether combining helped."""

from typing import Any

import numpy as np

from sqensemble.report._books import AVERAGE, OURS, columns_of
from sqensemble.report._display import AS_TYPED, Display, legend
from sqensemble.report._record import COLOURS, GREY, Record

_OFF_SCALE = 30  # times the loss of the ensemble or of the best expert


class LossDisplay(Display):
    """The mean loss of each expert, with a mark for the ensemble's on the same rows."""

    _needs_history = False

    def _read(self, record: Record) -> None:
        state, unused = record.mixture.state, np.zeros(len(record.names))
        columns = columns_of(state.books, state.tally, unused, unused)
        self._own, self._ours = columns["mean_loss"], columns["ensemble_loss"]
        self._title = f"Mean {record.mixture.loss_name} loss"

    def _draw(self, ax: Any, record: Record) -> None:
        own, ours = self._own, self._ours
        bars = [
            (k, record.names[k], colour) for k, colour in zip(record.shown, COLOURS, strict=False)
        ]
        bars += [(-2, OURS, "black"), (-1, AVERAGE, "0.5")]
        if others := sorted((k for k in record.others if own[k] == own[k]), key=own.__getitem__):
            bars.append((others[len(others) // 2], f"median of {record.labels[-1]}", GREY))
        bars.sort(key=lambda bar: np.nan_to_num(own[bar[0]], nan=np.inf))
        experts, labels, colours = map(list, zip(*bars, strict=True))
        values, rows = own[experts], -np.arange(len(bars))
        usual = max(abs(own[-2]), abs(np.nanmin(own[:-2]))) or np.nanmax(np.abs(values)) or 1.0
        edge = 1.1 * np.abs(values[np.abs(values) <= _OFF_SCALE * usual]).max() or usual
        drawn = ax.barh(rows, np.clip(np.nan_to_num(values), -edge, edge), color=colours)
        texts = ["never awake" if v != v else f"{v:.3g}" + " →" * bool(v > edge) for v in values]
        ax.bar_label(drawn, texts, padding=6, fontsize="small")
        marks = ax.plot(ours[experts], rows, "D", color="white", mec="black", markersize=4)
        ax.set_yticks(rows, labels, fontsize="small", **AS_TYPED)
        ax.set_xlim(0 if np.nanmin(values) >= 0 else -1.25 * edge, 1.25 * edge)
        ax.locator_params(axis="x", nbins=5)
        ax.set_title(self._title, loc="left", fontsize="medium")
        legend(ax, marks, ["the ensemble on\nthe same rows"])
