"""A mixture of forecasts, and what it has learned."""

import copy
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from sqensemble._support._compile import Extended, Floats
from sqensemble._support._saving import Saved
from sqensemble.mixing._blend import TOP_PRIOR
from sqensemble.mixing._driver import drive
from sqensemble.mixing._history import History
from sqensemble.mixing._losses import FOR_CLASSES, FOR_NUMBERS, LOG, ZERO_ONE
from sqensemble.mixing._rounds import ALARMED, ALL_FAILED, NEEDS_OTHERS, settle, shares
from sqensemble.mixing._selection import Selection
from sqensemble.mixing._settings import Settings
from sqensemble.mixing._state import (
    CHOSEN,
    HARD_PLAY,
    LOSS,
    N_INVALID,
    N_ROUNDS,
    N_WILD,
    TRUST,
    Layout,
    State,
    count_mixtures,
    flatten,
    new_ledger,
    new_state,
    state_of,
)
from sqensemble.rules import ComponentIProd
from sqensemble.rules._bank import (
    DECLARED_RANGE,
    IMPROPER,
    KIND,
    PRIOR,
    Bank,
    check_prior,
    new_bank,
    resized,
)
from sqensemble.rules._bounds import regret_and_bound
from sqensemble.rules._weights import workspace


class Mixed(NamedTuple):
    predictions: Floats  # (rows, outputs); NaN where nobody was awake
    alarms: Floats | None  # per expert, an invalid forecast and a wild one; zero for none
    all_failed: bool  # in some row, and the rows from there on were left undone
    needs_others: bool  # in some row, none of the chosen experts could be used


class Mixture(Saved, tag="mixture"):
    """Takes tables of shape (rows, experts) or (rows, outputs, experts), with NaN for asleep.

    A table needs only a length and slicing by rows; it is read block by block.
    """

    def __init__(self, names: Sequence[str], settings: Settings, n_outputs: int | None = 1) -> None:
        """`n_outputs` is None for classes, whose number may change."""
        self.names = list(names)
        self.layout = layout = settings.layout(len(names), n_outputs)
        self.custom_loss = settings.custom_loss()
        chooses = isinstance(settings.rule, ComponentIProd)
        self.history = History.new(settings.history, len(names), chooses)
        prior = settings.prior_over(names)
        mixtures = new_bank(layout.spec[: count_mixtures(layout)], prior)
        self.flat = flatten(new_state([mixtures, *_upper_levels(layout)], layout.n_guarded))
        # The top restarts when an expert joins. Per restart: the round, and the top's regret and
        # bound summed up to there.
        self.restarts: list[tuple[int, float, float]] = []
        self.selection: Selection | None = None
        if chooses:
            self.selection = Selection(settings, names)
            self.selection.publish(self.state, 0)

    @cached_property
    def state(self) -> State:
        return state_of(self.flat, self.layout)

    @cached_property
    def extended(self) -> Extended:
        first, loss = self.layout.spec[0], self.layout.options[LOSS]
        usual = (
            first[KIND] == IMPROPER and not first[DECLARED_RANGE] and loss not in (LOG, ZERO_ONE)
        )
        return None if usual else True

    @property
    def n_rounds(self) -> int:
        return int(self.state.tally[N_ROUNDS])

    @property
    def loss_name(self) -> str:
        names = {code: name for name, code in (FOR_NUMBERS | FOR_CLASSES).items()}
        return names.get(int(self.layout.options[LOSS]), "custom")

    @property
    def n_wild(self) -> Floats:
        return self.state.ledger[N_WILD]

    @property
    def n_invalid(self) -> Floats:
        return self.state.ledger[N_INVALID]

    @property
    def everyone(self) -> list[bool]:
        return [True] * len(self.names)

    @property
    def asked(self) -> list[bool]:
        """Marks the experts whose forecasts the next prediction needs."""
        if self.selection is None:
            return [True] * len(self.names)
        return list((self.state.ledger[CHOSEN] > 0).tolist())

    @property
    def weights(self) -> Floats:
        ledger, allowed = self.state.ledger, self.state.mixtures.table[PRIOR, 0] > 0
        trust = ledger[TRUST] * allowed
        if self.layout.options[HARD_PLAY] and (chosen := trust * ledger[CHOSEN]).any():
            return chosen / chosen.sum()
        return shares(self.flat, *self.layout, trust if trust.any() else allowed * 1.0)

    def predict(self, forecasts: Any) -> Mixed:
        return _mixed(*drive(self, forecasts))

    def learn(
        self,
        forecasts: Any,
        y: Any,
        weights: Floats | None,
        batch_size: int,
        dates: Any = None,
        progress: Callable[[int], Any] | None = None,
        schedule: Floats | None = None,
    ) -> Mixed:
        """Predict each batch, then learn from it. Call this inside `transaction`."""
        if self.history.stride:
            self.history = self.history.reserved(self.n_rounds, len(y))
        return _mixed(*drive(self, forecasts, y, weights, batch_size, dates, progress, schedule))

    def transaction(self) -> "_Transaction":
        """Return a context that undoes `learn` if it is left by an exception."""
        return _Transaction(self)

    def distrust(self, name: str) -> None:
        """Show no weight for an expert until it has been awake again."""
        self.state.ledger[TRUST, self.names.index(name)] = 0

    def resize(self, names: Sequence[str], kept: Sequence[int], rule: Any) -> None:
        """Change the pool. `kept` gives each expert's old position, or −1 for a newcomer.

        A structure of subsets is read anew from `rule`, since the old one may no longer fit.
        """
        old, layout = self.state, self.layout._replace(n_experts=len(names))
        mixtures, upper = resized(old.mixtures, kept), [old.blender, old.top]
        if self.selection is not None:
            concepts = getattr(rule, "concepts", None)
            self.selection.learner = self.selection.learner._resized(names, kept, concepts)
        if min(kept) < 0 and len(old.top.spec):
            # A long record would keep the upper levels from the mixtures that adopt a newcomer.
            upper = _upper_levels(layout)
            self.restarts.append((self.n_rounds, *self.top_regret_and_bound()))
        ledger = np.where(np.less(kept, 0), new_ledger(len(names)), old.ledger[:, kept])
        self.flat = flatten(State(mixtures, upper[0], upper[1], ledger, old.tally, old.guard))
        self.history = self.history.resized(len(self.names), kept)
        self.names, self.layout = list(names), layout
        del self.state
        settle(self.flat, *layout, workspace(mixtures.table[PRIOR].size))
        if self.selection is not None:
            self.selection.publish(self.state, self.n_rounds)

    def top_regret_and_bound(self) -> tuple[float, float]:
        """Return the blend's regret against its plain Squint, and its bound; zeros if no blend."""
        if not len(self.state.top.spec):
            return 0.0, 0.0
        regret, bound = regret_and_bound(self.state.top, 0, [0])
        _, earlier_regret, earlier_bound = self.restarts[-1] if self.restarts else (0, 0.0, 0.0)
        return earlier_regret + regret, earlier_bound + bound

    def __getstate__(self) -> dict[str, Any]:
        history = copy.copy(self.history)
        history.rows = history.used(self.n_rounds)
        kept = {name: v for name, v in vars(self).items() if name not in ("state", "extended")}
        return kept | {"history": history}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        # A memory-mapped load gives read-only arrays.
        spec, options = np.array(self.layout.spec), np.array(self.layout.options)
        self.flat, self.layout = (
            np.array(self.flat),
            self.layout._replace(spec=spec, options=options),
        )
        self.history.rows = np.array(self.history.rows)


def _upper_levels(layout: Layout) -> list[Bank]:
    n = count_mixtures(layout)
    return [
        new_bank(layout.spec[n : n + 1], check_prior(None, n)),
        new_bank(layout.spec[n + 1 :], TOP_PRIOR),
    ]


def _mixed(predictions: Floats, status: int, alarms: Floats) -> Mixed:
    if not status:
        return Mixed(predictions, None, False, False)
    found = alarms if status & ALARMED else None
    return Mixed(predictions, found, bool(status & ALL_FAILED), bool(status & NEEDS_OTHERS))


class _Transaction:
    def __init__(self, mixture: Mixture) -> None:
        self.mixture, self.flat, self.history = mixture, mixture.flat.copy(), mixture.history
        # Component iProd replaces its arrays when it learns, so a shallow copy keeps them.
        self.learner = mixture.selection and dict(vars(mixture.selection.learner))

    def __enter__(self) -> None:
        pass

    def __exit__(self, kind: Any, error: Any, traceback: Any) -> None:
        if kind is not None:
            self.mixture.flat[:], self.mixture.history = self.flat, self.history
            if self.mixture.selection and self.learner:
                vars(self.mixture.selection.learner).update(self.learner)
