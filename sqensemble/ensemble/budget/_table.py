"""Finding the carriers for `fit` on a table, by successive halving.

Throwaway copies of all members are fitted on the first few rows, and scored on the next. The better
part of them goes on to a rung with more rows, until few are left.
"""

import warnings

import numpy as np

from sqensemble._support._checks import LARGEST
from sqensemble._support._compile import Floats
from sqensemble.ensemble._pool_engine import Batch
from sqensemble.ensemble._scores import Scorekeeper
from sqensemble.ensemble._stages import Stages
from sqensemble.ensemble.budget._policy import Policy
from sqensemble.experts._pool import Pool
from sqensemble.mixing._constants._budget import (
    FEWEST_ROWS_TO_FIT,
    FEWEST_ROWS_TO_SCORE,
    LARGEST_SHARE_TO_FIT,
    PASSES_OF_SEARCH,
    SHRINKAGE_PER_RUNG,
)
from sqensemble.mixing._rounds import Rounds
from sqensemble.tables.long._curve import Curve


def searched(
    policy: Policy, pool: Pool, stages: Stages, whole: Batch, n_jobs: int | None
) -> Policy:
    """Return a policy that prefers the members that went furthest. The pool stays as it is."""
    names, n_rows = list(pool.members), len(whole.y)
    sizes = _rungs(len(names), len(policy.carriers))
    most_rows = int(LARGEST_SHARE_TO_FIT * n_rows)
    if not sizes or not most_rows:
        return policy
    # Each rung has the same share of the rows that the trial slots stand for.
    rows_a_rung = (policy.n_slots - len(policy.carriers)) * n_rows // len(sizes)
    affordable = max(PASSES_OF_SEARCH * rows_a_rung // FEWEST_ROWS_TO_FIT, policy.n_slots)
    for size in sizes:
        order = policy.in_order()
        tried = order[: min(size, affordable)]
        n_fitted = min(max(PASSES_OF_SEARCH * rows_a_rung // len(tried), 1), most_rows)
        n_scored = max(rows_a_rung // len(tried), FEWEST_ROWS_TO_SCORE)
        held_out = _held_out(
            pool.untrained([names[k] for k in tried]),
            whole.part(slice(n_fitted)),
            whole.part(slice(n_fitted, n_fitted + n_scored)),
            n_jobs,
        )
        order[: len(tried)] = tried[_ranked(held_out, stages, policy.n_slots)]
        policy = policy.preferring(order)
    return policy


def _rungs(n_members: int, n_carriers: int) -> list[int]:
    """Return the number of members on each rung."""
    sizes = []
    while n_members > max(n_carriers, 1):
        sizes.append(n_members)
        n_members = -(-n_members // SHRINKAGE_PER_RUNG)
    return sizes


def _held_out(pool: Pool, train: Batch, test: Batch, n_jobs: int | None) -> Rounds:
    """Fit on some rows, and forecast others. Failures go untold, since too few rows may be why."""
    names, target = list(pool.members), pool.target
    with warnings.catch_warnings(action="ignore"):
        pool.learn(names, train.rows, train.y, train.params, n_jobs, seen=0)
        forecasts, _ = pool.predict(test.rows, names, n_jobs)
    outcomes = target.one_hot(test.y) if target.is_classes else test.y
    outcomes = np.array(outcomes, dtype=float, order="C").reshape(len(outcomes), -1)
    weights = np.ones(len(outcomes)) if test.weights is None else np.array(test.weights)
    # There is no ensemble yet, so the outcomes stand in for its predictions.
    return Rounds(forecasts=forecasts, predictions=outcomes, outcomes=outcomes, weights=weights)


def _ranked(held_out: Rounds, stages: Stages, n_chosen: int) -> list[int]:
    """Rank the members. Each of the first few is the best addition to the mean of those before it.

    So near twins of the best one do not take all places. The rest follow by their own losses.
    """
    forecasts = held_out.forecasts
    left = np.argsort(_mean_losses(held_out, stages), kind="stable").tolist()
    chosen = [left.pop(0)]
    while left and len(chosen) < n_chosen:
        with np.errstate(all="ignore"):
            total = forecasts[:, :, chosen].sum(axis=2, keepdims=True)
            means = np.ascontiguousarray((total + forecasts[:, :, left]) / (len(chosen) + 1))
        losses = _mean_losses(held_out.replace(forecasts=means), stages)
        chosen.append(left.pop(int(losses.argmin())))
    return [*chosen, *left]


def _mean_losses(rounds: Rounds, stages: Stages) -> Floats:
    """Return the mean loss of each column of forecasts, and inf for one that has none."""
    n_columns = rounds.forecasts.shape[2]
    scorekeeper = Scorekeeper(n_columns, stages.loss, Curve(), stages.is_classes)
    sums = scorekeeper.new_sums(1)
    scorekeeper.enter(sums, rounds, np.full(len(rounds), LARGEST))
    losses = scorekeeper.columns(sums[0])["mean_loss"][:n_columns]
    return np.where(np.isnan(losses), np.inf, losses)
