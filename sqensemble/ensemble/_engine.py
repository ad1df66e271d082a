"""What every front end runs on: a mixture, its pending rounds, and the reporting of failures."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

from sqensemble._support._compile import Floats
from sqensemble._support._saving import Saved
from sqensemble.ensemble._intervals import Intervals, intervals_for, tracked
from sqensemble.ensemble._issued import Issued
from sqensemble.ensemble._ledger import Ledger
from sqensemble.experts._choose import check_names
from sqensemble.experts._failures import Failure, Reporter
from sqensemble.mixing.stream._mixture import Mixed, Mixture
from sqensemble.mixing.stream._rounds import NOTHING, Found
from sqensemble.mixing.stream._schedule import Progress, Table


class Engine(Saved, tag="engine"):
    """Mixes ready-made forecasts."""

    intervals: Intervals | None = None

    def __init__(self, mixture: Mixture, on_error: str, intervals: Intervals | None = None) -> None:
        check_names(mixture.names)
        self.mixture = mixture
        self.reporter = Reporter(on_error)
        self.intervals = intervals

    @cached_property
    def ledger(self) -> Ledger:
        return Ledger()

    def __getstate__(self) -> dict[str, Any]:
        saved = {name: value for name, value in vars(self).items() if not name.startswith("_")}
        if (ledger := saved.pop("ledger", None)) and (ledger.waiting or ledger.has_dropped):
            saved["ledger"] = ledger.saved(self.mixture.plan)
        return saved

    def __setstate__(self, saved: dict[str, Any]) -> None:
        vars(self).update(saved)
        if "ledger" in saved:
            self.ledger = Ledger()
            self.ledger.load(saved["ledger"], self.mixture.plan)

    def failures(self) -> dict[str, int]:
        books = self.mixture.state.books
        counts = books.n_wild + books.n_invalid
        return dict(zip(self.mixture.names, counts.astype(int).tolist(), strict=True))

    def mix(self, forecasts: Any) -> Floats:
        mixed, found = self.mixture.predict(forecasts)
        if found is not NOTHING:
            self.report(found)
        return mixed

    def learn(
        self, table: Table, batch_size: int, delay: int = 0, progress: Progress = None
    ) -> Floats:
        """Return the predictions for each batch, then learn from it; or refuse and do neither."""
        forecasts, outcomes, weights, dates = table
        is_plain_row = len(outcomes) == 1 and weights is dates is progress is None
        if not is_plain_row or (mixed := self.mixture.learn_row(forecasts, outcomes)) is None:
            with self.mixture.transaction():
                mixed = self.checked(self.mixture.learn(table, batch_size, delay, progress), ())
        if self.intervals:
            self.intervals.learn(outcomes, weights, mixed, batch_size, delay)
        return mixed

    def mix_interval(self, forecasts: Any, level: Any) -> Floats:
        """Return the lower and the upper ends, of shape (rows, outputs, 2)."""
        return tracked(self.intervals).around(self.mix(forecasts), forecasts, level)

    def follow_level(self, level: Any, n_outputs: int) -> None:
        """Track other intervals from now on. Pending rounds count as issued without any."""
        new = intervals_for(level, n_outputs)
        if new is None or self.intervals is None or new.percents != self.intervals.percents:
            self.intervals = new
            self.ledger.revise(lambda rows: rows._replace(scales=self._scales(len(rows.tickets))))

    def _scales(self, n_rows: int) -> Floats | None:
        return self.intervals.scales(n_rows) if self.intervals else None

    def issue(self, forecasts: Floats, dates: Any, known: Sequence[Failure] = ()) -> Issued:
        """Predict rows that will be settled later. This takes the forecasts for its own."""
        rounds, found = self.mixture.issue(forecasts)
        if known or found is not NOTHING:
            self.report(found, known)
        return Issued(rounds.forecasts, rounds.tickets, self._scales(len(forecasts)), dates)

    def predictions(self, issued: Issued) -> Floats:
        return self.mixture.plan.predictions(issued.tickets).copy()

    def settle(self, issued: Issued, outcomes: Any, weights: Floats | None) -> None:
        """Learn from what was issued; or refuse, and learn nothing."""
        forecasts, tickets, dates = issued.forecasts, issued.tickets, issued.dates
        is_plain_row = len(tickets) == 1 and weights is dates is None
        if not is_plain_row or self.mixture.learn_row(forecasts, outcomes, tickets) is None:
            with self.mixture.transaction():
                self.mixture.settle(Table(forecasts, outcomes, weights, dates), tickets)
        self._track(issued, outcomes, weights)

    def _track(self, issued: Issued, outcomes: Any, weights: Floats | None) -> None:
        if self.intervals:
            self.intervals.learn(outcomes, weights, self.predictions(issued), scales=issued.scales)

    def add(self, name: str, rule: Any) -> None:
        names = [*self.mixture.names, name]
        check_names(names)
        self._resize(names, [*range(len(names) - 1), -1], rule)

    def remove(self, name: str, rule: Any) -> None:
        names = self.mixture.names
        if name not in names:
            raise ValueError(f"There is no expert called {name!r}. The pool has {names}.")
        if len(names) == 1:
            raise ValueError(f"{name!r} is the only expert. Add another before you remove it.")
        kept = [k for k, other in enumerate(names) if other != name]
        self._resize([names[k] for k in kept], kept, rule)
        self.reporter.warned.pop(name, None)

    def _resize(self, names: list[str], kept: Sequence[int], rule: Any) -> None:
        plan = self.mixture.plan
        self.mixture.resize(names, kept, rule)
        self.ledger.revise(lambda issued: issued.resized(plan, kept))

    def checked(self, mixed: Mixed, known: Sequence[Failure]) -> Floats:
        """Report the failures, and return the predictions."""
        if known or mixed[1] is not NOTHING:
            self.report(mixed[1], known)
        return mixed[0]

    def report(self, found: Found, known: Sequence[Failure] = ()) -> None:
        """Warn of the failures that the mixture and the pool found, or refuse the call."""
        failures = list(known)
        explained = {name for name, _, _ in known}
        for k, (invalid, wild) in enumerate(() if found.alarms is None else found.alarms.T):
            name = self.mixture.names[k]
            if invalid and name not in explained:
                failures.append((name, "invalid", ValueError(f"{invalid:g} cannot be mixed")))
            if wild:
                cause = ValueError(f"{wild:.3g} is far beyond every outcome so far")
                failures.append((name, "wild", cause))
        self.reporter.report(failures, all_failed=found.failed_row is not None)
