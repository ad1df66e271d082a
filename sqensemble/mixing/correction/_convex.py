"""The members' weights for rows without an order: those whose mixture has the least loss."""

import numpy as np

from sqensemble._support._compile import Floats
from sqensemble.mixing._constants._correction import PRIOR_ROWS, PRIOR_SHARE
from sqensemble.mixing._losses import Loss
from sqensemble.mixing._rounds import Rounds
from sqensemble.mixing.correction._batch_losses import batch_loss
from sqensemble.mixing.correction._least_loss import awake_in, least_loss
from sqensemble.mixing.correction._usable import rounds_to_fit, without_mistyped

_TRACE = 1e-9  # of the least weight: that of a member which was never awake


def convex_weights(
    rounds: Rounds,
    loss: Loss,
    prior: Floats,
    *,
    is_classes: bool = False,
    is_multilabel: bool = False,
    is_corrected: bool = False,
) -> Floats:
    """Return weights that sum to one, from the rounds' forecasts, outcomes and sample weights.

    A member whose prior is zero gets none. Every other gets at least a trace, so that it can carry
    a row in which it is alone. `is_corrected` says that a correction will be fitted to the mixture,
    so the weights need not do its work.
    """
    prior = prior / prior.sum()
    rounds = rounds_to_fit(rounds, awake_in(rounds.forecasts)[:, prior > 0].any(axis=1))
    if not len(rounds.outcomes):
        return prior

    is_probability = is_classes or is_multilabel
    if not is_probability:
        usable = awake_in(rounds.forecasts) & (prior > 0)
        medians = np.nanmedian(np.where(usable[:, None], rounds.forecasts, np.nan), axis=2)
        rounds = without_mistyped(rounds, medians)

    is_used = awake_in(rounds.forecasts).any(axis=0) & (prior > 0)
    rounds = rounds.replace(forecasts=rounds.forecasts[:, :, is_used])
    n_prior_rows = PRIOR_ROWS
    if is_probability and is_corrected:
        loss = Loss("log")  # by which the recalibration is fitted
        n_prior_rows = max(PRIOR_ROWS, PRIOR_SHARE * len(rounds.outcomes))
    prior_rows = n_prior_rows * prior[is_used] if loss.name == "log" else 0.0
    with_line = is_corrected and not is_probability
    found = least_loss(rounds, batch_loss(loss, is_multilabel), with_line, prior_rows).weights

    weights = _TRACE * found.min() * prior
    weights[is_used] = found
    return weights / weights.sum()


def mixed(forecasts: Floats, weights: Floats) -> Floats:
    """Return the weighted mean of the members that are awake in each row; NaN if none is."""
    awake = awake_in(forecasts)
    masses = awake @ weights
    totals = np.where(awake[:, None], forecasts, 0.0) @ weights
    return np.asarray(totals / np.where(masses > 0, masses, np.nan)[:, None])
