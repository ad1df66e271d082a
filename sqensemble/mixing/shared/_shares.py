"""The weight that each forecast had in issued rounds, worked out from their details.

Every array of shares has the axes round, level and expert. For points, the shares times the
forecasts give the prediction, apart from the bias. For curves they leave out what is no weighted
mean: the calibration, and the shape of the candidates that make a whole curve at once.
"""

import numpy as np

from sqensemble._support._compile import Floats
from sqensemble.mixing._constants._shared import TRIM
from sqensemble.mixing.shared._candidates import MEDIAN_TRIM
from sqensemble.mixing.shared._plan import (
    BY_LONG_RECORD,
    CAREFUL,
    CLIPPED,
    ERRORS,
    N_WEIGHINGS,
    PLAIN_MEAN,
    PLAIN_MEDIAN,
    TRIMMED,
    TRUSTING,
    Plan,
)
from sqensemble.mixing.shared._state import Ticket
from sqensemble.mixing.shared._workspace import Details


def shares_of(plan: Plan, details: Details, ticket: Ticket) -> Floats:
    """`details` and `ticket` have a leading axis of rounds."""
    settings, n_rounds = plan.settings, len(details.kept)
    n_experts = settings.n_experts
    sound = details.sound.reshape(n_rounds, settings.n_levels, n_experts)
    kept = details.kept.reshape(sound.shape)
    by_weighing = details.weights.experts.reshape(n_rounds, N_WEIGHINGS, 1, n_experts)
    rivals = details.weights.rivals.T[:, :, None, None]
    median = median_shares(kept, np.ones(n_experts))

    blend = np.zeros(kept.shape)
    for c, candidate in enumerate(plan.candidates):
        # The curve of a series' own errors is centred on the trimmed mean.
        trim = TRIM if candidate.kind in (TRIMMED, ERRORS) else 0.0
        shares = _trimmed_shares(kept, by_weighing[:, candidate.weighing], trim)
        if candidate.kind == CLIPPED:
            shares = _after_clipping(shares, kept, median, ticket)
        blend += rivals[n_experts + c] * shares
    if settings.n_finalists == 0:
        return blend

    prior, by_long_record = plan.prior[:n_experts], by_weighing[:, BY_LONG_RECORD]
    mean = _trimmed_shares(kept, prior, TRIM)
    is_unguarded = (ticket.levels.unguarded != ticket.levels.guarded)[..., None]
    trust = np.where(is_unguarded, rivals[settings.ignore_guard], 0.0)
    trusting = (1 - trust) * _trimmed_shares(kept, by_long_record, TRIM)
    trusting += trust * _trimmed_shares(sound, by_long_record, TRIM)
    undamped = details.undamped.T[:, :, None, None]
    finalists = {
        PLAIN_MEDIAN: _plain_median_shares(sound, kept, prior),
        PLAIN_MEAN: undamped[PLAIN_MEAN] * mean + (1 - undamped[PLAIN_MEAN]) * median,
        CAREFUL: undamped[CAREFUL] * blend + (1 - undamped[CAREFUL]) * median,
        TRUSTING: trusting,
    }
    weighted = [rivals[settings.first_finalist + f] * shares for f, shares in finalists.items()]
    return np.sum(weighted, axis=0)


def median_shares(forecasts: Floats, prior: Floats) -> Floats:
    return _trimmed_shares(forecasts, prior, MEDIAN_TRIM)


def _trimmed_shares(forecasts: Floats, weights: Floats, trim: float) -> Floats:
    """Return the shares in a mean without `trim` of the weight at each end. NaN gets none."""
    order = np.argsort(forecasts, axis=-1, kind="stable")
    weights = np.take_along_axis(np.where(np.isnan(forecasts), 0.0, weights), order, axis=-1)
    above = np.cumsum(weights, axis=-1)
    total = above[..., -1:]
    inside = np.diff(np.clip(above, trim * total, (1 - trim) * total), prepend=trim * total)
    shares = np.zeros(forecasts.shape)
    np.put_along_axis(shares, order, inside / np.where(total > 0, (1 - 2 * trim) * total, 1), -1)
    return shares


def _after_clipping(shares: Floats, kept: Floats, median: Floats, ticket: Ticket) -> Floats:
    """A clipped forecast is a weighted mean of itself and the median, which takes the rest."""
    at = ticket.levels
    distance = kept - at.median[..., None]
    clipped = np.clip(kept, at.low[..., None], at.high[..., None]) - at.median[..., None]
    own = shares * np.divide(clipped, distance, out=np.ones(kept.shape), where=np.abs(distance) > 0)
    return own + np.sum(shares - own, axis=-1, keepdims=True) * median


def _plain_median_shares(sound: Floats, kept: Floats, prior: Floats) -> Floats:
    """Where the plain median lies beyond all kept forecasts, the nearest of them stands in."""
    shares = median_shares(sound, prior)
    value = np.sum(shares * np.nan_to_num(sound), axis=-1, keepdims=True)
    is_beyond = (value < np.fmin.reduce(kept, axis=-1, keepdims=True)) | (
        value > np.fmax.reduce(kept, axis=-1, keepdims=True)
    )
    nearest = np.argmin(np.where(np.isnan(kept), np.inf, np.abs(kept - value)), axis=-1)
    return np.where(is_beyond, np.arange(kept.shape[-1]) == nearest[..., None], shares)
