"""Whether the ensemble's gain over the plain median is more than noise.

This is Student's t-test on the gain's totals in 9 to 16 consecutive blocks of rounds, which is
known as the method of batch means. Errors that run together within a block do it no harm. Those
that run on into the next block make the totals look steadier than they are. They also make the
gains within a block more alike than the gains overall, so the variance is multiplied by

    inflation = variance of all gains / variance of the gains within their blocks.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from sqensemble._support._compile import Floats
from sqensemble.ensemble._scores._trend import N_BLOCKS, Trend

_FEWEST_ROUNDS = 2 * N_BLOCKS  # with fewer, some blocks have no variance within them
_LARGEST_INFLATION = 100.0  # for gains that hardly vary within a block
# Above this inflation errors run together for about a block or longer, and the test has no power.
_LONG_RUNS = 2.0


class Gains(NamedTuple):
    """The gains of a series, or of each along a leading axis."""

    totals: Floats  # per block
    counts: Floats  # of rounds, per block
    # Sums of squared deviations, each with its degrees of freedom: from the mean of all rounds, and
    # from the mean of the round's own block.
    overall: Floats
    overall_freedom: Floats
    within: Floats
    within_freedom: Floats


def gains_of(trend: Trend) -> Gains:
    """Return the gains of each series, in its own blocks."""
    n_rounds, squares = trend.tally["n_rounds"], trend.tally["squared_gains"]
    length = trend.tally["block_length"][:, None]
    counts = np.clip(n_rounds[:, None] - length * np.arange(N_BLOCKS), 0, length)
    totals = trend.gains
    with np.errstate(over="ignore", invalid="ignore"):
        overall = squares - totals.sum(axis=1) ** 2 / np.maximum(n_rounds, 1)
        within = squares - (totals**2 / np.maximum(counts, 1)).sum(axis=1)
    n_used = np.count_nonzero(counts, axis=1)
    return Gains(totals, counts, overall, np.maximum(n_rounds - 1, 0), within, n_rounds - n_used)


def summed_over_series(gains: Gains, longest: Floats) -> Gains:
    """Add up the series' gains in common blocks. `longest` has the counts of the longest series.

    Series that err at the same time must meet in a block, so they are lined up at their last
    rounds. Their own blocks end at different times, and each goes where its middle lies. A common
    block is two of the longest series', so that few of them lie across its edges.
    """
    common_ends = (np.cumsum(longest) - longest.sum())[1::2]  # the last round is at zero
    ends = np.cumsum(gains.counts, axis=1) - gains.counts.sum(axis=1, keepdims=True)
    places = np.searchsorted(common_ends, ends - gains.counts / 2).ravel()
    totals = np.bincount(places, gains.totals.ravel(), len(common_ends)).astype(float)
    counts = np.bincount(places, gains.counts.ravel(), len(common_ends)).astype(float)
    return Gains(totals, counts, *(part.sum() for part in gains[2:]))


def inflation(gains: Gains) -> Floats:
    with np.errstate(all="ignore"):
        ratio = (gains.overall / gains.overall_freedom) / (gains.within / gains.within_freedom)
    return np.clip(np.nan_to_num(ratio, nan=1.0), 1.0, _LARGEST_INFLATION)


def has_long_runs(gains: Gains) -> bool:
    return bool(inflation(gains).max() > _LONG_RUNS)


def p_value(gains: Gains, n_rounds: Floats | float) -> Floats:
    """Return the chance of so large a gain or loss if there is truly none. NaN for too few rounds.

    `n_rounds` is that of each series, or of the longest among those that were summed. The rounds
    are also too few if, divided by the inflation, they would not give one to each block.
    """
    with np.errstate(all="ignore"):
        size = np.abs(gains.totals).max(axis=-1, keepdims=True)
        totals = gains.totals / size  # so that their squares stay finite
        total = totals.sum(axis=-1)
        shares = gains.counts / gains.counts.sum(axis=-1, keepdims=True)
        n_blocks = 1 / (shares**2).sum(axis=-1)  # of equal size, that would tell as much
        deviations = totals - shares * total[..., None]
        variance = (deviations**2).sum(axis=-1) * n_blocks / (n_blocks - 1) * inflation(gains)
        chance = 2 * special.stdtr(n_blocks - 1, -np.abs(total) / np.sqrt(variance))
    chance = np.where(size[..., 0] == 0, 1.0, chance)
    is_too_short = np.less(n_rounds, _FEWEST_ROUNDS) | (n_rounds < N_BLOCKS * inflation(gains))
    return np.where(is_too_short, np.nan, chance)
