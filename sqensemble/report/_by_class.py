"""What the reports read from a classifier's scores by class."""

from typing import Any

import numpy as np

from sqensemble._support._compile import Floats
from sqensemble.ensemble._engine import Engine
from sqensemble.ensemble._scores._classes import Bins, ClassScores, of_class
from sqensemble.mixing._snapshots import rounds_kept
from sqensemble.report._cast import short_names
from sqensemble.report._columns import AVERAGE, MEDIAN, OURS, counted, number
from sqensemble.report._layout import Grid

_MOST_PRINTED = 12
# For the classes, from the rarest. They differ from the experts' colours.
CLASS_COLOURS = ["crimson", "midnightblue", "darkgoldenrod", "teal", "darkviolet"]


class ByClass:
    """A copy of the scores of the engine's classes, in its order. Further learning leaves it alone.

    A class that has not occurred has no rounds, and NaN for its losses.
    """

    def __init__(self, engine: Engine) -> None:
        self.labels: list[Any] = list(engine.class_labels() or [])
        self.names = short_names([str(label) for label in self.labels], 20)
        self.is_multilabel = not engine.stages.is_classes
        kept = engine.class_scores or ClassScores()
        self._scores = of_class(kept.rows_of(self.labels))
        self.counts = self._scores.tally["n_rounds"].astype(int)
        # A class that appeared late has missed some rounds, but the first one has seen all.
        self.n_rounds = int(self._scores.bins.n_rounds.sum(axis=1).max(initial=0))
        order = np.argsort(self.counts, kind="stable").tolist()
        self.rarest_first = [c for c in order if self.counts[c]]
        self.coloured = dict(zip(self.rarest_first, CLASS_COLOURS, strict=False))

    def columns(self) -> dict[str, Any]:
        tally, bins = self._scores.tally, self._scores.bins
        whole_mass = bins.mass.sum(axis=1).max(initial=0)
        with np.errstate(invalid="ignore"):
            losses = self._scores.losses / tally["mass"][:, None]
            return {
                "rounds": self.counts,
                "share": tally["mass"] / whole_mass,
                "mean_probability": bins.probability.sum(axis=1) / whole_mass,
                "probability_when_true": tally["probability"] / tally["mass"],
                "ensemble_loss": losses[:, OURS],
                "average_loss": losses[:, AVERAGE],
                "median_loss": losses[:, MEDIAN],
            }

    def bins(self, c: int) -> Bins:
        return Bins(*(plane[c] for plane in self._scores.bins))

    def stride(self, c: int) -> int:
        return int(self._scores.tally["stride"][c])

    def sample(self, c: int) -> tuple[Floats, Floats]:
        """Return the numbers of some rounds of a class, and the probability that it had in each."""
        size = len(rounds_kept(int(self.counts[c]), self.stride(c)))
        return self._scores.sample.number[c, :size], self._scores.sample.probability[c, :size]

    def grid(self, n_rounds: int) -> Grid:
        """Return the printed table, for an ensemble that has learned from so many rounds."""
        columns, noun = self.columns(), "label" if self.is_multilabel else "class"
        heading = f"By {noun}"
        if self.n_rounds < n_rounds:
            heading += f", in the last {counted(self.n_rounds, 'round')}"
        shown = list(range(len(self.labels)))
        if len(shown) > _MOST_PRINTED:
            heading += f": the {_MOST_PRINTED} of {len(shown):,} with the largest loss"
            shown = np.argsort(-columns["ensemble_loss"], kind="stable")[:_MOST_PRINTED].tolist()
        rows = [[noun, "rounds", "share", "mean probability", "when true", "loss", "median's loss"]]
        for c in shown:
            cells = [self.names[c], f"{self.counts[c]:,}"]
            for name in ("share", "mean_probability", "probability_when_true"):
                cells.append("" if np.isnan(columns[name][c]) else percent(columns[name][c]))
            for name in ("ensemble_loss", "median_loss"):
                cells.append("" if np.isnan(columns[name][c]) else number(columns[name][c]))
            rows.append(cells)
        return Grid(heading, rows)


def percent(share: float) -> str:
    """Write a share so that a rare class's keeps two digits."""
    return f"{100 * share:.2g}%" if 1e-6 <= share < 0.01 else f"{share:.1%}"
