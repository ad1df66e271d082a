"""The engine of the forecasters: one series, and a state of the stages for each step ahead."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from sqensemble._support._arrays import joined
from sqensemble._support._compile import Floats, Integers
from sqensemble._support._saving import Saved
from sqensemble._support._undo import keep_attributes
from sqensemble.ensemble._engine import Engine
from sqensemble.ensemble._experts import joining, leaving, report
from sqensemble.ensemble._pending import Pending
from sqensemble.ensemble._scores._quantile import ROUNDS_BETWEEN_CHECKS, warn_if_out_of_reach
from sqensemble.ensemble._stages import stream_stages, with_other_intervals
from sqensemble.experts._failures import Failure, Reporter
from sqensemble.mixing._rounds import Rounds, RowError
from sqensemble.mixing._schedule import ISSUE, SETTLE, every_round
from sqensemble.mixing._settings import Settings
from sqensemble.mixing._stage import PoolChange
from sqensemble.rules import ComponentIProd

FARTHEST = 1000  # steps beyond this teach nothing, since what waits grows with its square


class HorizonEngine(Saved, tag="horizon engine"):
    """Remembers what was issued at each origin, and settles it as the outcomes come.

    Step h has row h − 1 of `states`. Until a step has had an outcome, it uses the weights of the
    nearest shorter one that has. A pending round's key is the time of its outcome and its step.
    """

    has_missed_quantile = False  # and the user has been warned

    def __init__(
        self, names: Sequence[str], settings: Settings, on_error: str, level: Any = None
    ) -> None:
        if isinstance(settings.rule, ComponentIProd):
            raise ValueError("A forecaster's rule must be 'auto', Squint(...) or IProd(...).")
        self.stages, self.reporter = stream_stages(names, settings, 1, level), Reporter(on_error)
        self.states, self.pending = self.stages.new_states(1), Pending()
        self.latest: Rounds | None = None  # since the last outcome; their times are not yet sure
        self.time = 0
        self.reach = 0  # the farthest step that has been pending
        self.unlearned = dict.fromkeys(names, 0)
        self._find_donors()

    def __getstate__(self) -> dict[str, Any]:
        saved = {name: value for name, value in vars(self).items() if not name.startswith("_")}
        saved["states"] = self.stages.save_states(self.states)
        saved["pending"] = self.pending.saved(self.stages)
        saved["latest"] = self.stages.save_rounds(self.latest) if self.latest else None
        return saved

    def __setstate__(self, saved: dict[str, Any]) -> None:
        vars(self).update(saved)
        self.states = self.stages.load_states(saved["states"])
        self.pending = Pending.loaded(saved["pending"], self.stages)
        self.latest = self.stages.load_rounds(saved["latest"]) if saved["latest"] else None
        self._find_donors()

    def _find_donors(self) -> None:
        n_rounds = self.stages.scorekeeper.name_sums(self.states.scores)["n_rounds"]
        has_learned = n_rounds.any(axis=1)
        self._donors = np.maximum.accumulate(np.where(has_learned, np.arange(len(n_rounds)), 0))
        self._all_have_learned = bool(has_learned.all())

    @property
    def names(self) -> list[str]:
        return self.stages.names

    @property
    def weights(self) -> Floats:
        return self.stages.combiner.weights(self.states.combiner[self._donors])

    @property
    def asked(self) -> list[bool]:
        return [True] * len(self.names)

    @property
    def n_pending(self) -> int:
        return len(self.pending) + len(self.latest or ())

    def failures(self) -> dict[str, int]:
        counts = self.stages.scorekeeper.name_sums(self.states.scores)["failures"].sum(axis=0)
        return {name: int(counts[k]) + n for k, (name, n) in enumerate(self.unlearned.items())}

    def at(self, step: int) -> Engine:
        """Return a copy of one step, as the engine of a single stream."""
        if step > len(self.states):
            raise ValueError(
                f"Only steps up to {len(self.states)} have had an outcome; got {step}."
            )
        engine = Engine(self.stages, self.reporter.on_error)
        engine.states = self.states[[step - 1]]
        if step > 1:  # its first forecasts may have had borrowed weights
            engine.state.tally.batched = 1
        return engine

    def issue_steps(
        self, steps: Integers, forecasts: Floats, failures: Sequence[Failure]
    ) -> Rounds:
        """Combine a row of forecasts per step, with NaN for asleep and inf for failed.

        For each step after the origin, the last one issued is what the outcome will judge.
        """
        n = len(steps)
        issued = rounds = self.stages.new_rounds(
            forecasts.reshape(n, 1, -1).copy(),
            series=self._donors.take(steps - 1, mode="clip"),
            horizons=steps.astype(np.int64),
        )
        found = self.stages.run(self.states, rounds, every_round(ISSUE, n))
        report(self.reporter, self.names, found, failures)
        if not 0 < min(listed := steps.tolist()) <= max(listed) <= FARTHEST:
            rounds = rounds[(steps > 0) & (steps <= FARTHEST)]
        if self.latest:
            rounds = joined([self.latest[~np.isin(self.latest.horizons, steps)], rounds])
        keep_attributes(self)
        self.latest = rounds or None
        return issued

    def settle_next(self, y: float, elapsed: int = 1, skipped: int = 0) -> None:
        """Learn from the outcome `elapsed` steps after the last one. NaN only passes the time.

        With `skipped`, the latest forecasts were meant to start that many steps later.
        """
        keep_attributes(self)
        waiting: dict[Any, Any] = self.pending.places
        if self.latest:
            steps = self.latest.horizons.tolist()
            keys = [(self.time + skipped + step, step) for step in steps]
            if issued_before := [key for key in keys if key in waiting]:
                self.pending.close(issued_before)
            self.pending.add(keys, self.latest)
            self.latest, self.reach = None, max(self.reach, *steps)
        self.time += elapsed
        due = [key for step in range(1, self.reach + 1) if (key := (self.time, step)) in waiting]
        if due:
            self._settle(self.pending.find(due)[0], y)
        if elapsed > 1:  # the outcomes of the times between will never come
            due = [key for key in waiting if key[0] <= self.time]
        self.pending.close(due)

    def _settle(self, issued: Rounds, y: float) -> None:
        steps = issued.horizons.tolist()
        if (n_new := max(steps) - len(self.states)) > 0:
            self.states = joined([self.states, self.stages.new_states(n_new)])
        rounds = issued.replace(series=issued.horizons - 1, outcomes=np.full((len(steps), 1), y))
        self.stages.keep(self.states)
        try:
            self.stages.run(self.states, rounds, every_round(SETTLE, len(steps)))
        except RowError as error:
            raise ValueError(error.at(f"forecast for step {steps[error.row]}")) from None
        groups = rounds.series.reshape(-1, 1)
        self.stages.score(self.states.scores, rounds, groups, self.states.trends)
        if self.time % ROUNDS_BETWEEN_CHECKS == 0:
            warn_if_out_of_reach(self, self.states.scores[:1])  # the steps share their outcomes
        if n_new > 0 or not self._all_have_learned:
            self._find_donors()

    def start_intervals(self, level: Any, saved_by_step: dict[int, dict[str, Floats]]) -> None:
        """Add intervals to an engine that had none, from a saved state for some of its steps."""
        self.stages, self.states = with_other_intervals(self.stages, self.states, level, 1)
        stage = self.stages.by_name["intervals"]
        for step, saved in saved_by_step.items():
            if step <= len(self.states):
                self.states.intervals[step - 1] = stage.load_states(saved, 1)

        def with_ends(rounds: Rounds) -> Rounds:
            blank = self.stages.new_rounds(rounds.forecasts)
            series = self._donors.take(rounds.horizons - 1, mode="clip")
            tickets = blank.intervals_tickets
            rounds = rounds.replace(series=series, ends=blank.ends, intervals_tickets=tickets)
            stage.issue(self.states.intervals, rounds, tickets, np.arange(len(rounds)))
            return rounds

        self.pending = self.pending.revised(with_ends)
        self.latest = with_ends(self.latest) if self.latest else None

    def report_training(self, failures: Sequence[Failure], n_rows: int) -> None:
        self.reporter.report(failures, all_failed=len(failures) == len(self.unlearned))
        keep_attributes(self)
        counts = {name: self.unlearned[name] + n_rows for name, _, _ in failures}
        self.unlearned = self.unlearned | counts

    def add(self, name: str, rule: Any) -> None:
        self._resize(joining(self.names, name, rule))

    def remove(self, name: str, rule: Any) -> None:
        self._resize(leaving(self.names, name, rule))
        self.reporter.forget(name)

    def _resize(self, change: PoolChange) -> None:
        keep_attributes(self)
        old = self.stages
        self.stages, self.states = old.resized(change, self.states)
        self.pending = self.pending.revised(lambda rounds: old.resized_rounds(change, rounds))
        if self.latest:
            self.latest = old.resized_rounds(change, self.latest)
        self.unlearned = {name: self.unlearned.get(name, 0) for name in change.names}
