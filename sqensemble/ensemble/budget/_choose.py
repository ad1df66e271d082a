"""From a pool's arguments to its engine, with a budget or without."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

from sqensemble._support._checks import check_choice, check_count
from sqensemble.ensemble._pool_engine import PoolEngine
from sqensemble.ensemble._row_engine import RowEngine
from sqensemble.ensemble._stages import Stages
from sqensemble.ensemble.budget._engine import BudgetEngine, BudgetRowEngine, concepts_of
from sqensemble.ensemble.budget._policy import Policy
from sqensemble.experts._pool import Pool
from sqensemble.mixing._settings import Settings
from sqensemble.mixing.stream._selection import seed_of
from sqensemble.rules import ComponentIProd

NewStages = Callable[[Sequence[str], Settings], Stages]  # given the names of their columns


def pool_engine(
    pool: Pool, budget: Any, settings: Settings, on_error: str, new_stages: NewStages
) -> PoolEngine:
    """Return the engine for scikit-learn's batches."""
    pool.use_margins(bool(settings.debias))
    if not binds(budget, pool):
        return PoolEngine(new_stages(list(pool.members), settings), on_error, pool)
    stages = _stages_of_slots(budget, settings, new_stages)
    return BudgetEngine(stages, on_error, pool, _policy(pool, budget, settings))


def row_engine(
    pool: Pool, budget: Any, settings: Settings, on_error: str, new_stages: NewStages
) -> RowEngine:
    """Return the engine for river's rows."""
    pool.use_margins(bool(settings.debias))
    if not binds(budget, pool):
        return RowEngine(new_stages(list(pool.members), settings), on_error, pool)
    stages = _stages_of_slots(budget, settings, new_stages)
    return BudgetRowEngine(stages, on_error, pool, _policy(pool, budget, settings))


def binds(budget: Any, pool: Pool) -> bool:
    """Check a budget, and tell whether it keeps some of the pool from running."""
    if budget is None or check_count("budget", budget) >= len(pool.members):
        return False
    if budget == 1:
        raise ValueError(
            "budget=1 is too small: one slot must carry the prediction while another tries the "
            "other members. Use a budget of at least 2."
        )
    return True


def within_budget(engine: Any, budget: Any, new_engine: Callable[[Pool], Any]) -> Any:
    """Return the engine with which to go on after a member has joined. It may be the same."""
    if isinstance(engine, BudgetEngine) or not binds(budget, engine.pool):
        return engine
    successor = new_engine(engine.pool)
    successor.succeed(engine)
    return successor


def _stages_of_slots(budget: int, settings: Settings, new_stages: NewStages) -> Stages:
    """The prior and a structure are about members, so they go to the policy instead."""
    settings = replace(settings, prior=None)
    if isinstance(settings.rule, ComponentIProd):
        check_choice("play", settings.play, ("mean", "best", "sample"))
        settings = replace(settings, rule="auto", play="mean")
    return new_stages([f"slot {i + 1}" for i in range(budget)], settings)


def _policy(pool: Pool, budget: int, settings: Settings) -> Policy:
    names = list(pool.members)
    if isinstance(settings.rule, ComponentIProd):
        settings.rule.start(len(names), names=names)  # which checks its arguments
    prior, seed = settings.prior_over(names), seed_of(settings.random_state)
    return Policy(names, int(budget), concepts_of(settings.rule), prior, seed)
