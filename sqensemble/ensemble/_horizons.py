"""The engine of the forecasters: one series, and a mixture for each step ahead."""

import copy
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from sqensemble._support._compile import Floats
from sqensemble.ensemble._engine import Engine
from sqensemble.experts._failures import Failure
from sqensemble.mixing._settings import Settings
from sqensemble.mixing.stream._loop import Integers
from sqensemble.mixing.stream._mixture import Mixture
from sqensemble.mixing.stream._rounds import Rounds, RowError, run_rounds
from sqensemble.mixing.stream._schedule import events_of
from sqensemble.rules import ComponentIProd

FARTHEST = 1000  # steps beyond this teach nothing, since what waits grows with its square
_COLUMNS = "origins", "steps", "forecasts", "notes"  # of what is pending, as it is saved

Steps = dict[int, Floats]  # per step: the members' forecasts, the caller's note, and the ticket


class Settled(NamedTuple):
    """The forecasts that one outcome has judged."""

    steps: list[int]
    predictions: Floats
    notes: Floats


_NOTHING = Settled([], np.empty(0), np.empty(0))


class HorizonEngine(Engine, tag="horizon engine"):
    """Remembers what was issued at each origin, and settles it as the outcomes come.

    `mixture` stays blank; step h has row h − 1 of `states`. Until a step has had an outcome, it
    uses the weights of the nearest shorter one that has. No method changes an array or a container
    in place, so a shallow copy is enough for a rollback.
    """

    def __init__(self, names: Sequence[str], settings: Settings, on_error: str) -> None:
        if isinstance(settings.rule, ComponentIProd):
            raise ValueError("A forecaster's rule must be 'auto', Squint(...) or IProd(...).")
        super().__init__(Mixture(names, settings), on_error)
        self.states = self.mixture.states.copy()
        self.latest: Steps = {}  # since the last outcome
        self.waiting: list[tuple[int, int, Steps]] = []  # origin, time of its last step, steps
        self.time = 0
        self.unlearned = dict.fromkeys(names, 0)
        self._find_donors()

    def _find_donors(self) -> None:
        has_learned = self.mixture.plan.state_of(self.states).tally.n_rounds > 0
        self._donors = np.maximum.accumulate(np.arange(len(self.states)) * has_learned)
        self._all_have_learned = bool(np.all(has_learned))

    @property
    def weights(self) -> Floats:
        return self.mixture.plan.weights(self.states[self._donors])

    @property
    def n_pending(self) -> int:
        earlier = (at + step > self.time for at, _, issued in self.waiting for step in issued)
        return sum(earlier) + len(self.latest)

    def failures(self) -> dict[str, int]:
        books = self.mixture.plan.state_of(self.states).books
        counts = (books.n_wild + books.n_invalid).sum(axis=0)
        return {name: int(counts[k]) + n for k, (name, n) in enumerate(self.unlearned.items())}

    def at(self, step: int) -> Engine:
        """Return a copy of one step, as the engine of a single stream."""
        if step > len(self.states):
            raise ValueError(
                f"Only steps up to {len(self.states)} have had an outcome; got {step}."
            )
        mixture = copy.deepcopy(self.mixture)
        mixture.states[0] = self.states[step - 1]
        if step > 1:  # its first forecasts may have had borrowed weights
            mixture.state.tally.batched = 1
        return Engine(mixture, self.reporter.on_error)

    def issue_steps(
        self, steps: Integers, forecasts: Floats, failures: Sequence[Failure], notes: Any = 0.0
    ) -> Floats:
        """Combine a row of forecasts per step, with NaN for asleep and inf for failed.

        For each step after the origin, the last one issued is what the outcome will judge.
        """
        plan, (n, n_members) = self.mixture.plan, forecasts.shape
        rows = self._donors.take(steps - 1, mode="clip")
        rounds = Rounds(forecasts.reshape(n, 1, -1).copy(), plan.new_tickets(n), series=rows)
        found = run_rounds(self.mixture, self.states, events_of(0, n, 0, n, 0), rounds)
        predictions = self.checked((plan.predictions(rounds.tickets)[:, 0], found), failures)
        table = np.empty((n, n_members + 1 + rounds.tickets.shape[1]))
        table[:, :n_members], table[:, n_members] = forecasts, notes
        table[:, n_members + 1 :] = rounds.tickets
        pairs = zip(steps.tolist(), table, strict=True)
        self.latest = self.latest | {step: row for step, row in pairs if 0 < step <= FARTHEST}
        return predictions

    def settle_next(self, y: float, elapsed: int = 1, skipped: int = 0) -> Settled:
        """Learn from the outcome `elapsed` steps after the last one. NaN only passes the time.

        With `skipped`, the latest forecasts were meant to start that many steps later.
        """
        plan, n_members, time = self.mixture.plan, len(self.unlearned), self.time + elapsed
        waiting, origin = self.waiting, self.time + skipped
        if self.latest:
            waiting = [*waiting, (origin, origin + max(self.latest), self.latest)]
        due = {time - at: issued[time - at] for at, _, issued in waiting if time - at in issued}
        settled = _NOTHING
        if due:
            n, table, rows = len(due), np.array(list(due.values())), np.array(list(due)) - 1
            forecasts, tickets = table[:, None, :n_members].copy(), table[:, n_members + 1 :].copy()
            n_new = max(max(due) - len(self.states), 0)
            states = np.concatenate([self.states, *[self.mixture.states] * n_new])
            rounds = Rounds(forecasts, tickets, np.full((n, 1), y), series=rows)
            try:
                run_rounds(self.mixture, states, events_of(n, 0, n, n, 0), rounds)
            except RowError as error:
                raise ValueError(error.at(f"forecast for step {rows[error.row] + 1}")) from None
            self.states = states
            if n_new or not self._all_have_learned:
                self._find_donors()
            settled = Settled(list(due), plan.predictions(tickets)[:, 0], table[:, n_members])
        self.waiting = [each for each in waiting if each[1] > time]
        self.latest, self.time = {}, time
        return settled

    def report_training(self, failures: Sequence[Failure], n_rows: int) -> None:
        self.reporter.report(failures, all_failed=len(failures) == len(self.unlearned))
        counts = {name: self.unlearned[name] + n_rows for name, _, _ in failures}
        self.unlearned = self.unlearned | counts

    def _resize(self, names: list[str], kept: Sequence[int], rule: Any) -> None:
        plan, (origins, steps, forecasts, notes, tickets) = self.mixture.plan, self._pending()
        forecasts, tickets = plan.resized_rounds(forecasts, tickets, kept)
        self.states = plan.resized(self.states, kept)[1]
        super()._resize(names, kept, rule)
        self.unlearned = {name: self.unlearned.get(name, 0) for name in names}
        self._restore(origins, steps, forecasts, notes, tickets)

    def _pending(self) -> tuple[Integers, Integers, Floats, Floats, Floats]:
        """Return origins (−1 for the latest), steps, forecasts, notes and tickets."""
        n, every = len(self.unlearned), [*(each[::2] for each in self.waiting), (-1, self.latest)]
        keys = np.array([(at, step) for at, issued in every for step in issued], dtype=np.int64)
        width = n + 1 + self.mixture.plan.new_tickets(0).shape[1]
        table = np.reshape([row for _, issued in every for row in issued.values()], (-1, width))
        origins, steps = keys.reshape(-1, 2).T
        return origins, steps, table[:, :n], table[:, n], table[:, n + 1 :].copy()

    def _restore(self, origins: Integers, steps: Integers, *columns: Floats) -> None:
        every: dict[int, Steps] = {}
        table = np.column_stack(columns)
        for at, step, row in zip(origins.tolist(), steps.tolist(), table, strict=True):
            every.setdefault(at, {})[step] = row
        self.latest = every.pop(-1, {})
        self.waiting = [(at, at + max(issued), issued) for at, issued in every.items()]

    def __getstate__(self) -> dict[str, Any]:
        plan, (*columns, tickets) = self.mixture.plan, self._pending()
        return {
            **{name: vars(self)[name] for name in ("mixture", "reporter", "time", "unlearned")},
            **dict(zip(_COLUMNS, columns, strict=True)),
            "tickets": plan.save_tickets(tickets),
            "states": plan.save(self.states),
        }

    def __setstate__(self, saved: dict[str, Any]) -> None:
        plan, saved = saved["mixture"].plan, dict(saved)
        tickets = saved.pop("tickets")
        tickets = plan.load_tickets(tickets) if len(saved["steps"]) else plan.new_tickets(0)
        origins, steps, forecasts, notes = (saved.pop(name) for name in _COLUMNS)
        self._restore(origins, steps, forecasts, notes, tickets)
        vars(self).update(saved, states=plan.load(saved["states"]))
        self._find_donors()
