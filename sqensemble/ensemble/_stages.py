"""The stages of an ensemble, joined: the combiner, those that follow it, and the scorekeeper.

Each stage has a column of the series' states under its name, and a column of the rounds for its
tickets. No stage reads what a later one learns, so each runs a whole schedule before the next.
"""

import copy
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple, Self

import numpy as np

from sqensemble._support._arrays import Arrays, with_experts
from sqensemble._support._checks import check_choice
from sqensemble._support._compile import Floats, Integers
from sqensemble._support._saving import Saved, copies
from sqensemble._support._undo import keep_values
from sqensemble.ensemble._label_losses import label_settings
from sqensemble.ensemble._scores import Scorekeeper
from sqensemble.experts._choose import check_names
from sqensemble.mixing._constants._intervals import N_CONTEXTS
from sqensemble.mixing._losses import Loss
from sqensemble.mixing._rounds import NOTHING, Found, Rounds
from sqensemble.mixing._schedule import Schedule
from sqensemble.mixing._settings import Settings
from sqensemble.mixing._stage import Combiner, Evidence, PoolChange, Stage
from sqensemble.mixing.context._stage import ByContext
from sqensemble.mixing.correction._recalibration import Recalibration
from sqensemble.mixing.correction._rescaling import Rescaling
from sqensemble.mixing.intervals import IntervalStage
from sqensemble.mixing.stream._combiner import StreamCombiner
from sqensemble.tables._contexts import context_columns
from sqensemble.tables.long._curve import Curve

# Compiled code does not notice Ctrl-C, so one call into it gets at most so many forecasts.
_CELLS_A_CALL = 1 << 19


def stream_stages(
    names: Sequence[str],
    settings: Settings,
    n_outputs: int | None = 1,
    level: Any = None,
    *,
    context: Any = None,
    is_multilabel: bool = False,
) -> "Stages":
    """Choose the stages for series that learn alone. `n_outputs` is None for classes."""
    check_choice("debias", settings.debias, (True, False))
    is_classes, asked = n_outputs is None, settings
    if is_classes or is_multilabel:  # their correction is a stage alone, and not in the combiner
        settings = replace(settings, debias=False)
    if is_multilabel:
        settings = replace(settings, **label_settings(settings.loss))
    combiner = StreamCombiner(names, settings, n_outputs)
    by_name: dict[str, Stage] = {"combiner": combiner}
    if columns := context_columns(context):
        _check_all_are_asked(settings, "context=")
        in_context = StreamCombiner(names, replace(settings, history=None), n_outputs)
        by_name["context"] = ByContext(columns, in_context, combiner.loss, is_classes)
    if asked.debias and (is_classes or is_multilabel):
        _check_all_are_asked(settings, "debias=True")
        prior, loss = settings.prior_over(names), asked.checked_loss(is_classes=True)
        by_name["correction"] = Recalibration(prior, n_outputs or 0, loss.name, is_multilabel)
    elif asked.debias and settings.rule == "auto" and not combiner.loss.function:
        loss = combiner.loss
        by_name["correction"] = Rescaling(n_outputs or 1, loss.name, loss.parameter)
    stages = Stages(by_name, combiner.loss, Curve(), is_classes)
    return with_intervals(stages, level, n_outputs or 1)


def _check_all_are_asked(settings: Settings, feature: str) -> None:
    if settings.play != "mean":
        raise ValueError(
            f"{feature} needs every expert's forecast, and play={settings.play!r} asks only a "
            "subset. Use play='mean'."
        )


class Explanation(NamedTuple):
    forecasts: Floats  # (rounds, outputs, experts)
    shares: Floats  # the weight that each of them really has
    usual: Floats  # (rounds, experts): the combiner's weights, which know nothing of the round
    predictions: Floats


def with_intervals(stages: "Stages", level: Any, n_outputs: int) -> "Stages":
    """Return the same stages with new intervals for these percentages, or with none."""
    by_name = {name: stage for name, stage in stages.by_name.items() if name != "intervals"}
    curve = Curve()
    if level is not None:
        curve = Curve.around_point(level)
        n_contexts = N_CONTEXTS if "context" in by_name else 0
        by_name["intervals"] = IntervalStage(curve.coverages, n_outputs, n_contexts)
    return Stages(by_name, stages.loss, curve, stages.is_classes)


def with_other_intervals(
    stages: "Stages", states: Arrays, level: Any, n_outputs: int
) -> tuple["Stages", Arrays]:
    """Return the stages with new intervals, and states in which all else that was learned stays."""
    new = with_intervals(stages, level, n_outputs)
    fresh, sums = new.new_states(len(states)), stages.scorekeeper.name_sums(states.scores)
    of_intervals = tuple(new.scorekeeper.curve_scores)
    for name, view in new.scorekeeper.name_sums(fresh.scores).items():
        if not name.startswith(of_intervals):
            view[:] = sums[name]
    kept = {name: vars(states)[name] for name in new.by_name if name != "intervals"}
    return new, fresh.replace(**kept, trends=states.trends)


class Stages(Saved, tag="stages"):
    """`by_name` is in order, from "combiner". `curve` has the levels of quantiles or intervals."""

    def __init__(
        self, by_name: dict[str, Stage], loss: Loss, curve: Curve, is_classes: bool = False
    ) -> None:
        self.by_name, self.loss, self.curve, self.is_classes = by_name, loss, curve, is_classes
        combiner = by_name["combiner"]
        assert isinstance(combiner, Combiner)
        self.combiner, self.names = combiner, combiner.names
        check_names(self.names)
        self.scorekeeper = Scorekeeper(len(self.names), loss, curve, is_classes)
        self._n_ends = len(curve.bounds)
        self._all = [(stage, name, f"{name}_tickets") for name, stage in by_name.items()]
        # From the first stage whose series go in step, all that follow must wait for it.
        first = next((i for i, stage in enumerate(by_name.values()) if stage.in_step), len(by_name))
        self._alone, self._in_step = self._all[:first], self._all[first:]

    def __getstate__(self) -> dict[str, Any]:
        return {name: vars(self)[name] for name in ("by_name", "loss", "curve", "is_classes")}

    def __setstate__(self, saved: dict[str, Any]) -> None:
        Stages.__init__(self, **saved)

    def replacing(self, **stages: Stage) -> Self:
        return type(self)(self.by_name | stages, self.loss, self.curve, self.is_classes)

    @property
    def in_step(self) -> bool:
        """Whether the series must go through time together, by `issue`, `settle` and `absorb`."""
        return bool(self._in_step)

    @property
    def why_no_bound(self) -> str | None:
        reasons = (stage.why_no_bound for stage in self.by_name.values())
        return next(filter(None, reasons), None)

    def new_states(self, n_series: int) -> Arrays:
        """Return the states and the scores of series that have seen nothing."""
        states = {name: stage.new_states(n_series) for name, stage in self.by_name.items()}
        scores, trends = self.scorekeeper.new_sums(n_series), self.scorekeeper.new_trends(n_series)
        return Arrays(**states, scores=scores, trends=trends)

    def new_rounds(self, forecasts: Floats, with_ends: bool = True, **columns: Any) -> Rounds:
        """Return rounds with room for what issuing writes. Without ends, no interval is made."""
        n_rounds, n_outputs, _ = forecasts.shape
        for stage, _, tickets in self._all:
            columns[tickets] = stage.new_tickets(n_rounds, n_outputs)
        if self._n_ends and with_ends:
            columns["ends"] = np.full((n_rounds, n_outputs, self._n_ends), np.nan)
        return Rounds(forecasts=forecasts, predictions=np.empty((n_rounds, n_outputs)), **columns)

    def run(self, states: Arrays, rounds: Rounds, schedule: Schedule) -> Found:
        """Issue and settle rounds in the stages whose series learn alone."""
        found = NOTHING
        if len(schedule) > 2 and len(schedule) > (size := self._events_a_call(rounds)):
            for start in range(0, len(schedule), size):
                found = found.then(self.run(states, rounds, schedule[start : start + size]))
                if found.failed_row is not None:
                    break
            return found
        own, columns = states.__dict__, rounds.__dict__
        for stage, name, tickets in self._alone:
            if (more := stage.run(own[name], rounds, columns[tickets], schedule)) is not NOTHING:
                found = found.then(more)
                if found.failed_row is not None:
                    break
        return found

    def _events_a_call(self, rounds: Rounds) -> int:
        return 2 * (_CELLS_A_CALL // max(rounds.forecasts[0].size, 8) + 1)

    def issue(self, states: Arrays, rounds: Rounds, rows: Integers) -> Found:
        """Issue some rounds in the stages whose series go in step."""
        found = NOTHING
        for stage, name, tickets in self._in_step:
            found = found.then(stage.issue(vars(states)[name], rounds, vars(rounds)[tickets], rows))
            if found.failed_row is not None:
                break
        return found

    def settle(self, states: Arrays, rounds: Rounds, rows: Integers) -> list[Evidence]:
        """Settle the rounds of one time in those stages, and return each one's evidence."""
        return [
            stage.settle(vars(states)[name], rounds, vars(rounds)[tickets], rows)
            for stage, name, tickets in self._in_step
        ]

    def absorb(self, each: Sequence[list[Evidence]]) -> None:
        """Learn from what `settle` returned for one time, in each partition of the series."""
        for i, (stage, _, _) in enumerate(self._in_step):
            if given := [evidence for found in each if (evidence := found[i]) is not None]:
                stage.absorb(np.sum(given, axis=0))

    def copy(self) -> Self:
        """Return stages that can `absorb` while these stay as they are."""
        if not self.in_step:
            return self
        return self.replacing(**{name: stage.copy() for name, stage in self.by_name.items()})

    def explain(self, states: Arrays, rounds: Rounds) -> tuple[Explanation, Found]:
        """Issue rounds, and find the weight that each forecast has in their predictions."""
        found, shares = NOTHING, self.combiner.shares(states.combiner, rounds)
        for stage, name, tickets in self._all:
            own, rows = vars(states)[name], np.arange(len(rounds))
            shares = stage.revised_shares(own, rounds, shares)
            found = found.then(stage.issue(own, rounds, vars(rounds)[tickets], rows))
            if found.failed_row is not None:
                break
        series = rounds.series if len(rounds.series) else np.zeros(len(rounds), np.int64)
        usual = self.combiner.weights(states.combiner)[series]
        return Explanation(rounds.forecasts, shares, usual, rounds.predictions), found

    def score(self, sums: Floats, rounds: Rounds, *where: Any) -> None:
        """Hand settled rounds to the scorekeeper. `where` are its last arguments, from `groups`."""
        limits = self.combiner.failure_limits(rounds.combiner_tickets)
        self.scorekeeper.enter(sums, rounds, limits, *where)

    def keep(self, states: Arrays, contexts: Integers | None = None) -> None:
        """Note the states in the undo log, before rounds are settled in place."""
        own = states.__dict__
        keep_values(own["scores"])
        keep_values(own["trends"])
        for stage, name, _ in self._all:
            stage.keep(own[name], contexts)

    def hold_steady(self, states: Arrays, only_if_strayed: bool = False) -> None:
        for name, stage in self.by_name.items():
            stage.hold_steady(vars(states)[name], only_if_strayed)

    def resized(self, change: PoolChange, states: Arrays) -> tuple[Self, Arrays]:
        """Return the stages for a changed pool, and new states for them."""
        check_names(change.names)
        by_name, columns = {}, {"scores": self.scorekeeper.resized_sums(change, states.scores)}
        columns["trends"] = self.scorekeeper.resized_trends(change, states.trends)
        for name, stage in self.by_name.items():
            by_name[name], columns[name] = stage.resized(change, vars(states)[name])
        return self.replacing(**by_name), states.replace(**columns)

    def resized_rounds(self, change: PoolChange, rounds: Rounds) -> Rounds:
        """Return pending rounds as the resized stages need them. A newcomer slept in them."""
        columns = {"forecasts": with_experts(rounds.forecasts, change.kept, np.nan)}
        if len(rounds.forecast_ends):
            columns["forecast_ends"] = with_experts(rounds.forecast_ends, change.kept, np.nan)
        for stage, _, tickets in self._all:
            columns[tickets] = stage.resized_tickets(change, vars(rounds)[tickets])
        return rounds.replace(**columns)

    def widened(self, n_classes: int, states: Arrays) -> tuple[Self, Arrays]:
        """Return the stages and their states after more classes have appeared."""
        by_name, columns = {}, {}
        for name, stage in self.by_name.items():
            by_name[name], columns[name] = stage.widened(n_classes, vars(states)[name])
        return self.replacing(**by_name), states.replace(**columns)

    def with_another_class(self, rounds: Rounds) -> Rounds:
        """Return pending rounds with one more class, to which nobody gave any probability."""
        n_classes, columns = rounds.forecasts.shape[1] + 1, {}
        for name in ("forecasts", "predictions"):
            first = (values := vars(rounds)[name])[:, :1]  # which shows who slept or failed
            columns[name] = np.concatenate([values, np.where(np.isfinite(first), 0, first)], axis=1)
        for stage, _, tickets in self._all:
            columns[tickets] = stage.widened_tickets(n_classes, vars(rounds)[tickets])
        return rounds.replace(**columns)

    def save_states(self, states: Arrays) -> dict[str, Any]:
        """Return named plain data, which does not depend on how a stage lays out its state."""
        saved = copy.copy(vars(states))
        saved["scores"] = copies(self.scorekeeper.name_sums(states.scores))
        saved["trends"] = copies(self.scorekeeper.name_trends(states.trends))
        for name, stage in self.by_name.items():
            saved[name] = copies(stage.name_states(saved[name]))
        return saved

    def load_states(self, saved: dict[str, Any]) -> Arrays:
        columns = saved | {"scores": self.scorekeeper.load_sums(saved["scores"])}
        trends = saved.get("trends", {})  # formats 1 and 2 have none
        columns["trends"] = self.scorekeeper.load_trends(trends, len(columns["scores"]))
        for name, stage in self.by_name.items():
            columns[name] = stage.load_states(saved[name], len(columns["scores"]))
        return Arrays(**{name: _writable(column) for name, column in columns.items()})

    def save_rounds(self, rounds: Rounds) -> dict[str, Any]:
        saved = copy.copy(vars(rounds))
        for stage, _, tickets in self._all:
            saved[tickets] = copies(stage.name_tickets(saved[tickets]))
        return saved

    def load_rounds(self, saved: dict[str, Any]) -> Rounds:
        rounds = Rounds(**{name: _writable(column) for name, column in saved.items()})
        for stage, _, tickets in self._all:
            vars(rounds)[tickets] = stage.load_tickets(saved[tickets], rounds)
        return rounds


def _writable(column: Any) -> Any:
    """A memory-mapped load gives read-only arrays."""
    return np.require(column, None, ["C", "W", "E"]) if isinstance(column, np.ndarray) else column
