"""A mixture of forecasts, and what it has learned."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from sqensemble._support._compile import Floats
from sqensemble._support._saving import Saved
from sqensemble.mixing import _format1
from sqensemble.mixing._settings import Settings
from sqensemble.mixing.stream._history import History
from sqensemble.mixing.stream._rounds import NOTHING, Found, Rounds, run_rounds
from sqensemble.mixing.stream._schedule import (
    Progress,
    Table,
    as_block,
    as_one_batch,
    events_of,
    in_batches,
)
from sqensemble.mixing.stream._selection import Selection
from sqensemble.mixing.stream._shortcut import Shortcut
from sqensemble.mixing.stream._state import State
from sqensemble.rules import ComponentIProd
from sqensemble.rules._bounds import regret_and_bound

Mixed = tuple[Floats, Found]  # predictions of shape (rows, outputs); NaN where nobody was awake


class Mixture(Saved, tag="mixture"):
    """Takes tables of shape (rows, experts) or (rows, outputs, experts), with NaN for asleep.

    Call `learn` and `settle` inside `transaction`.
    """

    def __init__(self, names: Sequence[str], settings: Settings, n_outputs: int | None = 1) -> None:
        """`n_outputs` is None for classes, whose number may change."""
        self.names = list(names)
        self.plan = settings.plan(len(names), n_outputs)
        self.custom_loss = settings.custom_loss()
        chooses = isinstance(settings.rule, ComponentIProd)
        self.history = History.new(settings.history, len(names), chooses)
        self.states = self.plan.fresh(settings.prior_over(names))[None]  # as for one series
        # The top restarts when an expert joins. Per restart: the round, and the top's regret and
        # bound summed up to there.
        self.restarts: list[tuple[int, float, float]] = []
        self.selection = Selection(settings, names) if chooses else None
        self._publish()

    @cached_property
    def state(self) -> State:
        return self.plan.state_of(self.states[0])

    @cached_property
    def _shortcut(self) -> Shortcut:
        return Shortcut()

    @property
    def n_rounds(self) -> int:
        return int(self.states.item(0))  # the tally's first field; by name it takes a microsecond

    @property
    def loss_name(self) -> str:
        return str(self.plan.options["loss"])

    @property
    def everyone(self) -> list[bool]:
        return [True] * len(self.names)

    @property
    def asked(self) -> list[bool]:
        """Marks the experts whose forecasts the next prediction needs."""
        if self.selection is None:
            return self.everyone
        return list((self.state.books.chosen > 0).tolist())

    @property
    def weights(self) -> Floats:
        return self.plan.weights(self.states)[0]

    def predict(self, forecasts: Any) -> Mixed:
        if len(forecasts) == 1 and (out := self._shortcut.run(self, forecasts)) is not None:
            return out, NOTHING
        table = Table(forecasts)
        out = np.empty((len(forecasts), table.n_outputs))
        return out, as_one_batch(self, table, 0, len(out), out)

    def learn(
        self, table: Table, batch_size: int, delay: int = 0, progress: Progress = None
    ) -> Mixed:
        """Predict each batch, then learn from the rows that lie `delay` or more behind its end."""
        n_rows = len(table.outcomes)
        self.history = self.history.reserved(self.n_rounds, n_rows)
        out = np.empty((n_rows, table.n_outputs))
        return out, in_batches(self, table, batch_size, min(delay, n_rows), out, progress)

    def learn_row(self, forecasts: Any, y: Any, ticket: Any = None) -> Floats | None:
        """As `learn` or `settle` for one row, quickly and with no transaction. None: call those."""
        if self.custom_loss or self.selection:
            return None
        before = self.history
        self.history = before.reserved(self.n_rounds, 1)
        if (out := self._shortcut.run(self, forecasts, y, ticket)) is None:
            self.history = before
        return out

    def issue(self, forecasts: Any) -> tuple[Rounds, Found]:
        """Return rounds with their tickets. Their forecasts may be a view of these."""
        n, n_outputs, _ = (block := as_block(forecasts, 3)).shape
        rounds = Rounds(block, self.plan.new_tickets(n, n_outputs))
        return rounds, run_rounds(self, self.states, events_of(0, n, 0, n, 0), rounds)

    def settle(self, table: Table, tickets: Floats) -> None:
        """Learn from rounds that were issued earlier, in this order."""
        n = len(tickets)
        self.history = self.history.reserved(self.n_rounds, n)
        rounds = table.rounds(self.plan, tickets)
        run_rounds(self, self.states, events_of(n, 0, n, n, 0), rounds, [self.selection])

    def transaction(self) -> "_Transaction":
        """Return a context that undoes what was learned if it is left by an exception."""
        return _Transaction(self)

    def hold_steady(self, only_if_strayed: bool = False) -> None:
        self.plan.hold_steady(self.states, only_if_strayed)

    def distrust(self, name: str) -> None:
        """Show no weight for an expert until it has been awake again."""
        self.state.books.trust[self.names.index(name)] = 0

    def resize(self, names: Sequence[str], kept: Sequence[int], rule: Any) -> None:
        """Change the pool. `kept` gives each expert's old position, or −1 for a newcomer.

        A structure of subsets is read anew from `rule`, since the old one may no longer fit.
        """
        plan, states = self.plan.resized(self.states, kept)
        if self.selection is not None:
            concepts = getattr(rule, "concepts", None)
            self.selection.learner = self.selection.learner._resized(names, kept, concepts)
        if min(kept) < 0 and plan.top:
            self.restarts.append((self.n_rounds, *self.top_regret_and_bound()))
        self.names, self.plan, self.states = list(names), plan, states
        self.history = self.history.resized(kept)
        vars(self).pop("state", None)
        vars(self).pop("_shortcut", None)
        self._publish()

    def _publish(self) -> None:
        if self.selection is not None:
            self.selection.publish(self.plan, self.states[0])

    def top_regret_and_bound(self) -> tuple[float, float]:
        """Return the top's regret against the plain candidate, and its bound; zeros if no top."""
        plan = self.plan
        if not plan.top:
            return 0.0, 0.0
        plain = plan.n_experts + plan.plain - self.state.candidates[plan.top].inputs
        regret, bound = regret_and_bound(self.state.learners, plan.top, [plain])
        _, earlier_regret, earlier_bound = self.restarts[-1] if self.restarts else (0, 0.0, 0.0)
        return earlier_regret + regret, earlier_bound + bound

    def __getstate__(self) -> dict[str, Any]:
        saved: dict[str, Any] = vars(self) | {"history": self.history.used(self.n_rounds)}
        saved["state"] = self.plan.save(saved.pop("states"))
        saved.pop("_shortcut", None)
        return dict(sorted(saved.items()))

    def __setstate__(self, saved: dict[str, Any]) -> None:
        saved = _format1.mixture_from(saved) if "flat" in saved else dict(saved)
        self.states = saved["plan"].load(saved.pop("state"))
        vars(self).update(saved)


class _Transaction:
    def __init__(self, mixture: Mixture) -> None:
        self.mixture = mixture
        self.states = mixture.states.copy()
        self.history = mixture.history
        self.chooser: Any = mixture.selection and mixture.selection.learner._flat  # never rewritten

    def __enter__(self) -> None:
        pass

    def __exit__(self, kind: Any, error: Any, traceback: Any) -> None:
        if kind is not None:
            self.mixture.states[:], self.mixture.history = self.states, self.history
            if self.mixture.selection:
                self.mixture.selection.learner._flat = self.chooser
