"""Which theorem covers an ensemble, and what it says now and at each snapshot."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sqensemble._support._compile import Floats
from sqensemble._support._views import Struct
from sqensemble.ensemble._engine import Engine
from sqensemble.report._columns import best_first, number
from sqensemble.rules._bounds import certified, regret_and_bound, why_no_bound
from sqensemble.rules._state import experts_of


class Guarantee(NamedTuple):
    against: str
    experts: list[str]
    regret: float
    bound: float


def _subset_learner(engine: Engine) -> Any:
    combiner = engine.combiner
    assert combiner.selection is not None
    return combiner.selection.learner_of(combiner.plan, engine.states.combiner[0])


def _subset_regret_and_bound(engine: Engine) -> tuple[float, float]:
    learner = _subset_learner(engine)
    best = learner.best_in_hindsight()
    return learner.regret_against(best), learner.bound(best)


def why_none(engine: Engine) -> str | None:
    """Say why no theorem covers the predictions that were issued, if none does."""
    state, plan = engine.state, engine.combiner.plan
    if not engine.n_rounds:
        return "nothing has been learned yet"
    if engine.why_no_bound:
        return engine.why_no_bound
    if state.tally.batched:
        return (
            "the theorems cover row-by-row use, and some rows were predicted in batches or settled "
            "late"
        )
    if engine.combiner.selection is not None and not _subset_learner(engine)._proven:
        return "the pool has changed, and the theorem compares with one class of subsets"
    if plan.top and not engine.stages.loss.is_convex:
        return "the default's bound needs a loss that is known to be convex; rule=Squint() does not"
    if plan.candidates[plan.plain].get("bias_memory"):
        return "no theorem covers a named rule with debias=True; the default keeps its bound"
    return why_no_bound(plan.candidates[plan.plain]["rule"])


def meaning(engine: Engine) -> str:
    """Say which regret the theorem speaks of."""
    linear = engine.combiner.plan.candidates[engine.combiner.plan.plain]["linearized"]
    if engine.combiner.selection is not None:
        losses = "linearized losses" if linear else "own losses"
        text = f"This is the usage's regret in the sum of a subset's {losses}."
        if engine.combiner.selection.play == "best":
            text += " The subset that play='best' picks has no bound."
        return text
    what = "the linearized loss" if linear else "the weighted mean of the experts' losses"
    text = (
        f"This regret is in {what}, and counts a round as far as the expert was awake and trusted."
    )
    if engine.combiner.plan.top:
        text += " It includes what the default's choice among its candidates has cost."
    if _is_rescaled(engine):
        text += " It is that of the prediction before debias=True corrects its scale."
    return text


def _is_rescaled(engine: Engine) -> bool:
    return "correction" in engine.stages.by_name


def in_words(engine: Engine, guarantee: Guarantee) -> str:
    """Say what a bound means for the losses that the user sees."""
    bound, names = number(guarantee.bound), guarantee.experts
    if engine.combiner.selection is not None:
        some = ", ".join(names[:3])
        if len(names) > 3:
            some += f" and {len(names) - 3} more"
        return (
            f"Guarantee: the total regret against the best subset ({some}) is at most {bound}. "
            + meaning(engine)
        )
    # A convex loss makes the real regret at most the theorem's, linearized or not.
    convex = engine.stages.loss.is_convex
    ours = "the ensemble's total loss" if convex else "the experts' weighted total loss"
    if _is_rescaled(engine):
        ours += ", before debias=True corrects its scale,"
    return (
        f"Guarantee: a theorem limits {ours} to {bound} more than that of {names[0]}, counting "
        "the rounds as far as that expert was awake and trusted."
    )


def guarantees(engine: Engine) -> list[Guarantee]:
    """Return regret and bound for the best expert and the best tenth, or for the best subset."""
    if why_none(engine):
        return []
    if engine.combiner.selection is not None:
        best = np.flatnonzero(_subset_learner(engine).best_in_hindsight())
        names = [engine.names[k] for k in best]
        return [Guarantee("best subset", names, *_subset_regret_and_bound(engine))]
    learners, plain = engine.state.learners, engine.combiner.plan.plain
    prior, found = experts_of(learners, plain).prior, []
    ranked = [k for k in best_first(engine.sums) if prior[k]]  # the others have no bound
    top_regret, top_bound = engine.combiner.top_regret_and_bound(engine.states.combiner)
    for against, size in [("best expert", 1), ("best tenth", math.ceil(len(ranked) / 10))]:
        regret, bound = regret_and_bound(learners, plain, ranked[:size])
        names = [engine.names[k] for k in ranked[:size]]
        found.append(Guarantee(against, names, regret + top_regret, bound + top_bound))
    return found


def over_time(engine: Engine, rounds: NDArray[np.intp], rows: Struct) -> Floats | None:
    """Return the theorem's largest regret and its bound, for each snapshot and then for now."""
    if why_none(engine):
        return None
    if engine.combiner.selection is not None:
        found = np.column_stack([rows.leader.regret, rows.leader.bound])
        return np.vstack([found, _subset_regret_and_bound(engine)])
    learners, plan = engine.state.learners, engine.combiner.plan
    found = np.array([certified(learners, plan.plain, row.leader) for row in rows])
    if plan.top:
        restarts = np.array([(0, 0.0, 0.0), *engine.combiner.restarts])
        found += restarts[np.searchsorted(restarts[:, 0], rounds, side="right") - 1, 1:]
        found += [certified(learners, plan.top, row.top) for row in rows]
    experts = experts_of(learners, plan.plain)
    leader = int(np.where(experts.prior > 0, experts.regret, -np.inf).argmax())
    now = np.add(
        regret_and_bound(learners, plan.plain, [leader]),
        engine.combiner.top_regret_and_bound(engine.states.combiner),
    )
    return np.vstack([found, now])
