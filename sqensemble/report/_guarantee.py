"""Which theorem covers a mixture, and what it says now and at each snapshot."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sqensemble._support._compile import Floats
from sqensemble.mixing._history import CERTIFIED, LEADER, TOP
from sqensemble.mixing._losses import CUSTOM, ZERO_ONE
from sqensemble.mixing._mixture import Mixture
from sqensemble.mixing._state import BATCHED, DELAYED, LOSS, N_LINEARIZED
from sqensemble.report._books import best_first
from sqensemble.rules._bank import PRIOR, REGRET, VARIANCE, Bank, new_bank
from sqensemble.rules._bounds import regret_and_bound, why_no_bound


class Guarantee(NamedTuple):
    against: str
    experts: list[str]
    regret: float
    bound: float


def why_none(mixture: Mixture) -> str | None:
    """Say why no theorem covers the predictions that were issued, if none does."""
    state = mixture.state
    if not mixture.n_rounds:
        return "nothing has been learned yet"
    if state.tally[BATCHED]:
        return "the theorems cover row-by-row use, and some rows were predicted in batches"
    if state.tally[DELAYED]:
        return (
            "several rows were predicted between two outcomes, as with delayed labels. The losses "
            "above are of each row predicted anew when its outcome came, and may be too low"
        )
    if mixture.selection is not None and not mixture.selection.learner._proven:
        return "the pool has changed, and the theorem compares with one class of subsets"
    if len(state.top.spec) and mixture.layout.options[LOSS] in (ZERO_ONE, CUSTOM):
        return "the default's bound needs a loss that is known to be convex; rule=Squint() does not"
    return why_no_bound(state.mixtures.spec[0])


def meaning(mixture: Mixture) -> str:
    """Say which regret the theorem speaks of."""
    linear = mixture.layout.options[N_LINEARIZED]
    if mixture.selection is not None:
        losses = "linearized losses" if linear else "own losses"
        text = f"This is the usage's regret in the sum of a subset's {losses}."
        return text + " The subset that play='best' picks has no bound." * (
            mixture.selection.play == "best"
        )
    what = "the linearized loss" if linear else "the weighted mean of the experts' losses"
    text = (
        f"This regret is in {what}, and counts a round as far as the expert was awake and trusted."
    )
    return (
        text
        + " It adds the blend's regret against its plain Squint to that Squint's own."
        * len(mixture.state.top.spec)
    )


def guarantees(mixture: Mixture) -> list[Guarantee]:
    """Return regret and bound for the best expert and the best tenth, or for the best subset."""
    if why_none(mixture):
        return []
    if mixture.selection is not None:
        best = np.flatnonzero(mixture.selection.learner.best_in_hindsight())
        names = [mixture.names[k] for k in best]
        return [Guarantee("best subset", names, *mixture.selection.regret_and_bound())]
    prior, found = mixture.state.mixtures.table[PRIOR, 0], []
    ranked = [k for k in best_first(mixture.state.ledger) if prior[k]]  # the others have no bound
    top_regret, top_bound = mixture.top_regret_and_bound()
    for against, size in [("best expert", 1), ("best tenth", math.ceil(len(ranked) / 10))]:
        regret, bound = regret_and_bound(mixture.state.mixtures, 0, ranked[:size])
        names = [mixture.names[k] for k in ranked[:size]]
        found.append(Guarantee(against, names, regret + top_regret, bound + top_bound))
    return found


def over_time(mixture: Mixture, rounds: NDArray[np.intp], rows: Floats) -> Floats | None:
    """Return the theorem's largest regret and its bound, for each snapshot and then for now."""
    if why_none(mixture):
        return None
    if mixture.selection is not None:
        found = rows[:, [LEADER + CERTIFIED.index(plane) for plane in (REGRET, VARIANCE)]]
        return np.vstack([found, mixture.selection.regret_and_bound()])
    state = mixture.state
    found = np.array([_certified(state.mixtures, row[LEADER:]) for row in rows])
    if len(state.top.spec):
        restarts = np.array([(0, 0.0, 0.0), *mixture.restarts])
        found += restarts[np.searchsorted(restarts[:, 0], rounds, side="right") - 1, 1:]
        found += [_certified(state.top, row[TOP:]) for row in rows]
    table = state.mixtures.table
    leader = int(np.where(table[PRIOR, 0] > 0, table[REGRET, 0], -np.inf).argmax())
    now = np.add(regret_and_bound(state.mixtures, 0, [leader]), mixture.top_regret_and_bound())
    return np.vstack([found, now])


def _certified(bank: Bank, row: Floats) -> tuple[float, float]:
    then = new_bank(bank.spec[:1], np.ones(1))
    then.table[list(CERTIFIED), 0, 0] = row[: len(CERTIFIED)]
    then.totals[0] = row[len(CERTIFIED) :][:3]
    return regret_and_bound(then, 0, [0])
