"""Noticing forecasts that start one row late, as river's `evaluate` asks for them.

The features that come with an outcome then belong to the forecast before the latest one.
"""

from collections.abc import Mapping
from numbers import Real
from typing import Any

# A feature speaks for one row if it is this many times nearer to it than to the other.
_CLEARLY_NEARER = 5
# Each row's vote gets this share of the running mean, which must pass the level below. That takes
# 18 votes in a row, and votes that fall by chance are above it once in 10,000 rows.
_VOTE_SHARE = 0.05
_CONVINCED = 0.6


def starts_late(
    x: Any, previous: Any, latest: Any, was_late: bool, mean_vote: float
) -> tuple[bool, float]:
    """Tell whether forecasts start one row late, and return the running mean of the rows' votes.

    `previous` and `latest` are the first rows of the last two forecasts. Equal rows decide at once.
    A transformer before the ensemble changes as it learns, so behind one no rows are quite equal.
    """
    if not (x and previous and latest):
        return False, mean_vote
    if vote := _vote(x, previous, latest):
        mean_vote += _VOTE_SHARE * (vote - mean_vote)
    if _are_equal(x, previous):
        return was_late or not _are_equal(x, latest), mean_vote
    return mean_vote > _CONVINCED and not _are_equal(x, latest), mean_vote


def _vote(x: Mapping[Any, Any], previous: Mapping[Any, Any], latest: Mapping[Any, Any]) -> int:
    """Return 1 if more features speak for the previous row, -1 if for the latest, or else 0."""
    votes = 0
    for name, value in x.items():
        to_previous = _distance(value, previous.get(name))
        to_latest = _distance(value, latest.get(name))
        if _CLEARLY_NEARER * to_previous < to_latest:
            votes += 1
        elif _CLEARLY_NEARER * to_latest < to_previous:
            votes -= 1
    return max(-1, min(votes, 1))


def _distance(one: Any, other: Any) -> float:
    if isinstance(one, Real) and isinstance(other, Real):
        return abs(float(one) - float(other))
    return 0.0 if _are_equal(one, other) else 1.0


def _are_equal(one: Any, other: Any) -> bool:
    try:
        return bool(one == other)
    except (TypeError, ValueError):  # they hold arrays, or pandas' missing value
        return False
