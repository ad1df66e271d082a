"""The table that `summary()` returns."""

from typing import Any

import narwhals.stable.v2 as nw
import numpy as np

from sqensemble.ensemble._engine import Engine
from sqensemble.ensemble._scores import PEERS
from sqensemble.ensemble._scores._quantile import out_of_reach
from sqensemble.report._by_class import ByClass
from sqensemble.report._columns import (
    MEDIAN,
    OURS,
    OverTime,
    best_first,
    columns_of,
    counted,
    over_time,
)
from sqensemble.report._contexts import contexts_grid
from sqensemble.report._experts_grid import experts_grid
from sqensemble.report._guarantee import guarantees, in_words, meaning, why_none
from sqensemble.report._layout import Part, as_html, as_text
from sqensemble.report._noise import gains_of, has_long_runs
from sqensemble.report._verdict import against_best, against_median
from sqensemble.tables._frames import new_frame


class Summary:
    """Each expert beside the ensemble, the plain average and the plain median.

    An ensemble's `summary()` makes it. In print and in a notebook it shows the weights and the
    losses, and says in words whether combining helped. Of a large pool it shows only the leaders.
    `to_frame` has every row.

    Parameters
    ----------
    engine : object
        The ensemble's internal state. Call `summary()`, which passes it.

    Attributes
    ----------
    n_rounds : int
        The number of rows learned from.
    guarantees : list of (against, experts, regret, bound)
        What the theorem says of the best expert and the best tenth, or of the best subset.
    note : str
        Which regret that is; or, if the list is empty, why no theorem applies.

    Examples
    --------
    >>> from sqensemble import SquintAggregator
    >>> summary = SquintAggregator().fit([[1, 2], [2, 4], [3, 5]], [1, 2, 3]).summary()
    >>> summary.n_rounds
    3
    >>> float(summary.to_frame().loc["x1", "mean_loss"])
    3.0
    """

    def __init__(self, engine: Engine) -> None:
        reason = why_none(engine)
        self.n_rounds = engine.n_rounds
        self.guarantees = guarantees(engine)
        self.note = f"No bound: {reason}." if reason else meaning(engine)
        self._names = [*engine.names, *PEERS]
        self._columns = _columns(engine)
        self._classes = None if engine.class_labels() is None else ByClass(engine)
        self._parts = self._printed(engine)

    def to_frame(self, backend: str = "pandas", *, per_class: bool = False) -> Any:
        """Return the numbers as a frame.

        Parameters
        ----------
        backend : {"pandas", "polars", "pyarrow"}, default="pandas"
            The library whose frame it is. With pandas, the first column is the index.
        per_class : bool, default=False
            For a classifier, whether to give a row per class and not per expert.

        Returns
        -------
        frame
            A row for each `expert` in the pool's order, and then for the ensemble, the plain
            average and the plain median. The columns are:

            - `weight` in the next prediction, and `mean_weight` over all rounds.
            - `mean_loss` in the rounds in which it was awake, and `recent_loss` in the latest.
            - `ensemble_loss`, `average_loss` and `median_loss`, in the rounds of its `mean_loss`.
            - `regret`, the ensemble's total loss minus the expert's in those rounds.
            - `awake`, its share of the rounds, and its number of `failures`.
            - `p_value`, of the ensemble's difference from the plain median. It is NaN in the other
              rows, and if there are too few rounds.
            - With `level=`, the intervals' `wis`, `coverage_…` and `width_…`.
            - With `loss="pinball"`, the share of outcomes that were at or `below` its forecast.
            - With `budget=`, the share of the rows in which it `ran`.

            With `per_class`, each `class` has its number of `rounds`, its `share` of all rounds,
            the `mean_probability` that it was given in all, and its `probability_when_true`.
            `ensemble_loss`, `average_loss` and `median_loss` are means over its own rounds.
        """
        if not per_class:
            index, columns = "expert", {"expert": self._names, **self._columns}
        elif self._classes is not None:
            labels = self._classes.labels
            if len(set(map(type, labels))) > 1:  # river allows that, but a column has one type
                labels = [str(label) for label in labels]
            index, columns = "class", {"class": labels, **self._classes.columns()}
        else:
            raise ValueError("Only a classifier has a summary per_class. Leave the argument out.")
        return nw.maybe_set_index(new_frame(columns, backend), index).to_native()

    def _printed(self, engine: Engine) -> list[Part]:
        ranked = best_first(engine.sums)
        heading = (
            f"{counted(self.n_rounds, 'round')}, {engine.stages.loss.name} loss (lower is better)"
        )
        parts: list[Part] = [experts_grid(engine, heading, self._columns, ranked)]
        if self.n_rounds and not np.isnan(self._columns["mean_loss"][ranked[0]]):
            parts += self._remarks(engine, ranked[0])
        if self._classes is not None and self._classes.n_rounds:
            parts.append(self._classes.grid(self.n_rounds))
        if contexts := engine.weights_by_context():
            parts.append(contexts_grid(contexts, engine.names))
        parts.append(in_words(engine, self.guarantees[0]) if self.guarantees else self.note)
        return parts

    def _remarks(self, engine: Engine, best: int) -> list[str]:
        scorekeeper, columns = engine.stages.scorekeeper, self._columns
        trend = engine.trend
        tally = trend.tally[0]
        # A model from an older release has a trend only of the rounds since it was loaded.
        n_tested = int(tally["n_rounds"]) if tally["n_rounds"] < self.n_rounds else None
        remarks = [
            against_best(columns, best, self._names[best], self.n_rounds),
            against_median(columns, has_long_runs(gains_of(trend)), n_tested),
        ]
        if warning := out_of_reach(scorekeeper, engine.scores):
            remarks.append(f"Warning: {warning}")
        notes = []
        if n_recent := tally["n_current"] + tally["n_previous"]:
            notes.append(f"The recent loss is of the last {counted(n_recent, 'round')}.")
        if scorekeeper.is_quantile:
            notes.append(
                '"Below" is the share of outcomes at or below the forecast, which should be '
                f"{100 * scorekeeper.loss.parameter:g}%."
            )
        if "wis" in columns:
            notes.append('"Wis" is the weighted interval score, of widths and misses together.')
        if "ran" in columns:
            notes.append(
                '"Ran" is the share of the rows that a member was trained on. The plain average '
                "and median are of the members that carried the prediction."
            )
        if columns["awake"][MEDIAN] < 1 - 1e-9:
            notes.append(
                "This model was saved by an older release. The plain median and the mean weight "
                "count only from when it was loaded."
            )
        if notes:
            remarks.append(" ".join(notes))
        return remarks

    def __repr__(self) -> str:
        return as_text(self._parts)

    def _repr_html_(self) -> str:
        return as_html(self._parts)


def _columns(engine: Engine) -> dict[str, Any]:
    scorekeeper = engine.stages.scorekeeper
    trend = OverTime(*(part[0] for part in over_time(engine.trend)))
    columns = columns_of(scorekeeper, engine.scores, engine.weights, engine.mean_weights, trend)
    columns["failures"][:OURS] = list(engine.failures().values())
    if (activity := engine.activity) is not None:
        ran = activity.rows_run / max(activity.n_rows, 1)
        columns["ran"] = np.append(ran, np.full(len(PEERS), np.nan))
    return columns
