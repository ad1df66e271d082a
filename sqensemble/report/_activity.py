"""Who ran when, under a budget."""

from typing import Any

import numpy as np

from sqensemble.report._display import AS_TYPED, Display, entitle
from sqensemble.report._past import Past

_MOST_NAMED = 12
_HEIGHT_OF_OTHERS = 6  # in named rows


class ActivityDisplay(Display):
    """A row per member, dark while it ran. Those that ran most are named, and come first."""

    def _read(self, past: Past) -> None:
        activity = past.engine.activity
        self._edges, self._shares = activity.timeline()
        self._ran = activity.rows_run / activity.n_rows

    def _draw(self, ax: Any, past: Past) -> None:
        order = np.argsort(-self._ran, kind="stable")
        named, others = order[:_MOST_NAMED], order[_MOST_NAMED:]
        tops = np.arange(len(named) + 1.0)
        labels = [f"{past.names[k]} ({self._ran[k]:.0%})" for k in named]
        places = list(tops[1:] - 0.5)
        ax.hlines(tops[1:], 0, self._edges[-1], color="white", linewidth=1.5)
        if len(others):
            height = min(len(others), _HEIGHT_OF_OTHERS)
            tops = np.append(tops, len(named) + np.linspace(0, height, len(others) + 1)[1:])
            labels.append(f"others ({len(others):,})")
            places.append(len(named) + height / 2)
        mesh = ax.pcolormesh(self._edges, tops, self._shares.T[order], cmap="Blues", vmin=0, vmax=1)
        scale = ax.figure.colorbar(mesh, cax=ax.inset_axes([1.03, 0.1, 0.02, 0.8]))
        scale.set_label("share of the rows", fontsize="small")
        ax.set_yticks(places, labels, fontsize="small", **AS_TYPED)
        ax.set(xlabel="row", ylim=(tops[-1], 0))
        entitle(ax, "Who ran when")
