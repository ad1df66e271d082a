"""`fit` with `cv`: weights from out-of-fold forecasts, for rows without an order."""

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from sqensemble._support._compile import Floats, Integers
from sqensemble.experts._failures import Failure
from sqensemble.mixing._losses import Loss
from sqensemble.mixing.correction._convex import convex_weights, mixed
from sqensemble.mixing.correction._recalibration import Recalibration
from sqensemble.mixing.correction._rescaling import Rescaling

if TYPE_CHECKING:
    from sqensemble.ensemble._pool_engine import Batch, PoolEngine

_OUT_OF_FOLD = (
    "with cv the weights are fitted to all rows at once, and no theorem covers that. The scores, "
    "mean weights and plots are of one online pass over the out-of-fold forecasts, in random order"
)


class Folds(NamedTuple):
    splits: Sequence[tuple[Integers, Integers]]  # the rows to train on, and those to predict
    loss: Loss  # as the user gave it
    prior: dict[str, float]


def shuffled(n_rows: int) -> Integers:
    """Return an order of the rows that has nothing to do with the user's."""
    return np.random.default_rng(0).permutation(n_rows)


def learn_out_of_fold(
    engine: "PoolEngine",
    whole: "Batch",
    folds: Folds,
    n_jobs: int | None,
    progress: Callable[[int], Any],
) -> None:
    """Score throwaway copies of the members on each fold, and fit the stages to that."""
    parts, failures = [], list[Failure]()
    for train, test in folds.splits:
        pool, seen = engine.pool.untrained(engine.running), whole.part(train)
        # A member that cannot be trained on a fold sleeps in it.
        pool.learn(engine.running, seen.rows, seen.y, seen.params, n_jobs, seen=0)
        forecasts, found = pool.predict(whole.rows[test], engine.columns, n_jobs)
        parts.append(forecasts)
        failures += found
        progress(len(whole.y) // (len(folds.splits) + 1))
    forecasts = np.concatenate(parts)
    engine.pool.excuse(engine.running, forecasts)

    # One pass in a random order gives the scores, the intervals, and a state to go on from.
    order = shuffled(len(forecasts))
    rows = np.concatenate([test for _, test in folds.splits])[order]
    given = engine.given(forecasts[order], whole._replace(dates=None).part(rows))
    engine.learn(given, 1, known=failures)
    engine.hold_steady()
    engine.why_no_bound = _OUT_OF_FOLD
    if engine.combiner.plan.top:  # a named rule keeps the weights that it has learned
        _fit_weights(engine, given.rounds(engine.stages, with_ends=False), folds)


def _fit_weights(engine: "PoolEngine", rounds: Any, folds: Folds) -> None:
    target, correction = engine.pool.target, engine.stages.by_name.get("correction")
    prior = np.array([0.0 if name is None else folds.prior[name] for name in engine.columns])
    weights: Floats = convex_weights(
        rounds,
        folds.loss,
        prior,
        is_classes=target.is_classes,
        is_multilabel=target.is_multilabel,
        is_corrected=correction is not None,
    )
    engine.combiner.hold_weights(engine.states.combiner, weights)
    if isinstance(correction, Recalibration | Rescaling):
        rounds.predictions = mixed(rounds.forecasts, weights)
        correction.fit(engine.states.correction, rounds)
