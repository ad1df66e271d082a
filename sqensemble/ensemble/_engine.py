"""The engine of one stream: its stages, their states, and the rounds that are pending."""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np

from sqensemble._support._arrays import Arrays
from sqensemble._support._checks import check_percents
from sqensemble._support._compile import Floats, Integers
from sqensemble._support._saving import Saved
from sqensemble._support._undo import keep_attributes
from sqensemble.ensemble import _batches, _contexts
from sqensemble.ensemble._batches import Given, Progress
from sqensemble.ensemble._experts import joining, leaving, report
from sqensemble.ensemble._pending import Pending
from sqensemble.ensemble._scores import ONE_GROUP
from sqensemble.ensemble._scores._classes import ClassScores
from sqensemble.ensemble._scores._issued import IssuedIntervals
from sqensemble.ensemble._scores._keeper import NOT_GIVEN, new_notes
from sqensemble.ensemble._scores._quantile import ROUNDS_BETWEEN_CHECKS, warn_if_out_of_reach
from sqensemble.ensemble._scores._trend import Trend
from sqensemble.ensemble._stages import Explanation, Stages, with_other_intervals
from sqensemble.ensemble.budget._activity import Activity
from sqensemble.experts._failures import Failure, Reporter
from sqensemble.mixing._rounds import NOTHING, Found, Rounds
from sqensemble.mixing._schedule import ISSUE, SETTLE, every_round, in_batches
from sqensemble.mixing._snapshots import History
from sqensemble.mixing._stage import PoolChange
from sqensemble.mixing.stream._combiner import StreamCombiner
from sqensemble.mixing.stream._state import State
from sqensemble.tables._contexts import Contexts

_ISSUE_AND_SETTLE = in_batches(n_waiting=0, n_new=1, n_settled=1, batch_size=1, delay=0)


class Engine(Saved, tag="engine"):
    """Mixes ready-made forecasts. Call whatever changes it inside a transaction."""

    why_no_bound: str | None = None  # if a stage, or the way it was used, rules the theorems out
    has_missed_quantile = False  # and the user has been warned
    # For the reports. Each is made when the first round comes that it is for.
    class_scores: ClassScores | None = None
    issued_intervals: IssuedIntervals | None = None

    def __init__(self, stages: Stages, on_error: str) -> None:
        self.stages, self.states = stages, stages.new_states(1)
        self.pending, self.reporter = Pending(), Reporter(on_error)
        self.why_no_bound = stages.why_no_bound

    def __getstate__(self) -> dict[str, Any]:
        saved = {name: value for name, value in vars(self).items() if not name.startswith("_")}
        saved["stages"] = self.stages.replacing(combiner=self.combiner.trimmed(self.n_rounds))
        saved["states"] = self.stages.save_states(self.states)
        saved["pending"] = self.pending.saved(self.stages)
        return dict(sorted(saved.items()))

    def __setstate__(self, saved: dict[str, Any]) -> None:
        vars(self).update(saved)
        self.states = self.stages.load_states(saved["states"])
        self.pending = Pending.loaded(saved["pending"], self.stages)

    # What has been learned

    @property
    def names(self) -> list[str]:
        return self.stages.names

    @property
    def columns(self) -> Sequence[str | None]:
        """The expert in each column of the forecasts that the stages get, or None for nobody."""
        return self.stages.names

    @property
    def combiner(self) -> StreamCombiner:
        return self.stages.combiner  # type: ignore[return-value]

    @property
    def state(self) -> State:
        """Named views of the combiner's state."""
        return self.combiner.state(self.states.combiner)

    @property
    def n_rounds(self) -> int:
        return self.combiner.n_rounds(self.states.combiner)

    @property
    def weights(self) -> Floats:
        return self.combiner.weights(self.states.combiner)[0]

    @property
    def mean_weights(self) -> Floats:
        return self.combiner.mean_weights(self.states.combiner)[0]

    @property
    def asked(self) -> list[bool]:
        """Marks the experts whose forecasts the next prediction needs."""
        return self.combiner.asked(self.states.combiner)

    @property
    def scores(self) -> Floats:
        """The scorekeeper's sums, with a column per competitor."""
        return self.states.scores[0]

    @property
    def trend(self) -> Trend:
        """The scorekeeper's trend, with a leading axis of one series."""
        return self.stages.scorekeeper.trend(self.states.trends)

    @property
    def history(self) -> History:
        return self.combiner.history

    @property
    def activity(self) -> Activity | None:
        """Who ran when, unless all experts always do."""
        return None

    @property
    def sums(self) -> dict[str, Floats]:
        """The scorekeeper's sums by name, each with an entry per competitor."""
        return self.stages.scorekeeper.name_sums(self.scores)

    def failures(self) -> dict[str, int]:
        return dict(zip(self.names, self.sums["failures"].astype(int).tolist(), strict=False))

    def class_labels(self) -> list[Any] | None:
        """Return the classes, or the labels of a multilabel target. None if it predicts numbers."""
        return None

    def _scored_labels(self) -> Sequence[Any] | None:
        """Return the class of each output of the rounds that are being settled."""
        return self.class_labels()

    # Rounds

    def try_to_predict(self, given: Given, with_ends: bool = False) -> tuple[Floats, Found]:
        """Return the predictions, or the ends of all their intervals, and what was found."""
        if len(given.forecasts) > 1:
            return _batches.predict(self, given, with_ends)
        rounds = given.rounds(self.stages, with_ends)
        found = self.stages.run(self.states, rounds, every_round(ISSUE, 1))
        return rounds.ends if with_ends else rounds.predictions, found

    def predict(self, given: Given, with_ends: bool = False) -> Floats:
        """Return predictions of shape (rows, outputs), with NaN where nobody is awake."""
        answer, found = self.try_to_predict(given, with_ends)
        self.report(found)
        return answer

    def explain(self, given: Given, known: Sequence[Failure] = ()) -> Explanation:
        explanation, found = self.stages.explain(self.states, given.rounds(self.stages, False))
        self.report(found, known)
        return explanation

    def learn(
        self,
        given: Given,
        batch_size: int,
        delay: int = 0,
        progress: Progress = None,
        known: Sequence[Failure] = (),
    ) -> Floats:
        """Predict each batch, and learn from the rows that lie `delay` or more behind its end."""
        self.stages.keep(self.states, given.contexts)
        if len(given.outcomes) == 1 and progress is None:
            rounds = given.rounds(self.stages)
            found = self.stages.run(self.states, rounds, _ISSUE_AND_SETTLE)
            self.report(found, known)
            self.score(rounds)
            return rounds.predictions
        delay = min(delay, len(given.outcomes))
        predictions, found = _batches.learn(self, given, batch_size, delay, progress)
        self.report(found, known)
        return predictions

    def issue(self, given: Given, known: Sequence[Failure] = ()) -> Rounds:
        """Predict rows that will be settled later. This takes the forecasts for its own."""
        rounds = given.rounds(self.stages)
        self.report(self.stages.run(self.states, rounds, every_round(ISSUE, len(rounds))), known)
        return rounds

    def wait_for(self, keys: list[Hashable], rounds: Rounds, max_pending: int) -> list[Hashable]:
        """Keep issued rounds under keys. Return those that were dropped to make room."""
        self.pending.add(keys, rounds)
        return self.pending.drop_oldest(max_pending)

    def settle(self, issued: Rounds, given: Given) -> None:
        """Learn from issued rounds, in this order. `given` has their outcomes and weights."""
        rounds = Rounds(**issued.__dict__ | given.columns())
        self.stages.keep(self.states, rounds.contexts if len(rounds.contexts) else None)
        self.stages.run(self.states, rounds, every_round(SETTLE, len(rounds)))
        self.score(rounds)

    def score(self, rounds: Rounds) -> None:
        stages, states, history = self.stages, self.states, self.combiner.history
        labels = self._scored_labels()
        keeps_intervals = len(rounds.ends) > 0 and history.stride > 0
        notes = new_notes(len(rounds.outcomes)) if labels or keeps_intervals else NOT_GIVEN
        stages.score(states.scores, rounds, ONE_GROUP, states.trends, history, notes)
        if labels:
            if self.class_scores is None:
                keep_attributes(self)
                self.class_scores = ClassScores()
            self.class_scores.enter(rounds, notes, labels)
        if keeps_intervals:
            if self.issued_intervals is None:
                keep_attributes(self)
                self.issued_intervals = IssuedIntervals(rounds.ends.shape[2], history.bounded)
            self.issued_intervals.enter(rounds, notes, self.n_rounds)
        if stages.scorekeeper.is_quantile and self.n_rounds % ROUNDS_BETWEEN_CHECKS < len(rounds):
            warn_if_out_of_reach(self, states.scores)

    def report(self, found: Found, known: Sequence[Failure] = ()) -> None:
        if known or found is not NOTHING:
            report(self.reporter, self.columns, found, known)

    def hold_steady(self, only_if_strayed: bool = False) -> None:
        self.stages.keep(self.states)
        self.stages.hold_steady(self.states, only_if_strayed)

    # Contexts

    @property
    def context_columns(self) -> list[Hashable]:
        return _contexts.columns_of(self.stages)

    def context_numbers(self, contexts: Contexts) -> Integers:
        return _contexts.numbers_of(self.stages, contexts)

    def take_up_contexts(self, contexts: Contexts) -> Integers:
        """Give new values weights of their own, and return each row's number."""
        if new := _contexts.new_contexts(self.stages, contexts.values):
            self._take_up(*new.added_to(self.stages, self.states), self.pending)
        return self.context_numbers(contexts)

    def no_contexts(self, n_rounds: int) -> Integers | None:
        """Return the numbers for rounds that are to use the overall weights."""
        return np.zeros(n_rounds, np.int64) if self.context_columns else None

    def weights_by_context(self) -> dict[str, tuple[int, Floats]] | None:
        """Return the number of rounds and the weights by each context's label, if there are any."""
        if not self.context_columns:
            return None
        return _contexts.by_label(self.stages, *_contexts.summed_weights(self.stages, self.states))

    # Intervals

    def ends_of(self, level: Any) -> list[int]:
        """Return where an interval's two ends lie among all. A sole level need not be named."""
        tracked = [float(percent) for percent in self.stages.curve.percents]
        if not tracked:
            raise ValueError(
                "No interval is tracked. Make the ensemble with level=[90], for example, and learn "
                "afresh."
            )
        asked = tracked if level is None else check_percents(level)
        if len(asked) != 1 or asked[0] not in tracked:
            known = ", ".join(f"{percent:g}" for percent in tracked)
            fix = "For another, list it in level= when you make the ensemble, and learn afresh."
            if len(asked) > 1:
                fix = f"Ask for one at a time, as in level={tracked[0]:g}."
            raise ValueError(
                f"level must be one of those that are tracked, {known}; got {level!r}. {fix}"
            )
        n_narrower = tracked.index(asked[0])
        return [len(tracked) - 1 - n_narrower, len(tracked) + n_narrower]

    def follow_level(self, level: Any, n_outputs: int) -> None:
        """Track other intervals from now on. Pending rounds count as issued without any."""
        stages, states = with_other_intervals(self.stages, self.states, level, n_outputs)
        if stages.curve.levels == self.stages.curve.levels:
            return

        def without_intervals(rounds: Rounds) -> Rounds:
            blank = vars(stages.new_rounds(rounds.forecasts))
            return rounds.replace(
                **{name: blank.get(name) for name in ("ends", "intervals_tickets")}
            )

        self._take_up(stages, states, self.pending.revised(without_intervals))
        self.issued_intervals = None

    # Changes of the pool

    def add(self, name: str, rule: Any) -> None:
        self._resize(joining(self.names, name, rule))

    def remove(self, name: str, rule: Any) -> None:
        self._resize(leaving(self.names, name, rule))
        self.reporter.forget(name)

    def _resize(self, change: PoolChange) -> None:
        stages, states = self.stages.resized(change, self.states)
        pending = self.pending.revised(lambda rounds: self.stages.resized_rounds(change, rounds))
        self._take_up(stages, states, pending)

    def _take_up(self, stages: Stages, states: Arrays, pending: Pending) -> None:
        keep_attributes(self)
        self.stages, self.states, self.pending = stages, states, pending


class ClassEngine(Engine, tag="class engine"):
    """Mixes ready-made probabilities of classes that are all known from the start."""

    def __init__(self, stages: Stages, on_error: str, classes: list[Any]) -> None:
        super().__init__(stages, on_error)
        self.classes = classes
        self.stages, self.states = stages.widened(len(classes), self.states)

    def class_labels(self) -> list[Any] | None:
        return self.classes


def one_object(value: Any) -> Any:
    """Return a column of `Rounds` that holds any Python object, for a single round."""
    column = np.empty(1, object)
    column[0] = value
    return column
