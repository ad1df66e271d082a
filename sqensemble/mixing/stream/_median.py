"""The middle of a pool's forecasts, and how far they spread around it."""

from typing import NamedTuple

from sqensemble._support._compile import Floats, routine, step
from sqensemble._support._select import select


class Middle(NamedTuple):
    """The two middle values, which are the same one if the number is odd."""

    low: float
    high: float


@step
def gather(n: int, x: Floats, trust: Floats, out: Floats) -> int:
    """Copy the forecasts whose trust is positive, and return their number."""
    size = 0
    for k in range(n):
        if trust[k] > 0:
            out[size] = x[k]
            size += 1
    return size


@routine
def middle_of(values: Floats, n: int) -> Middle:
    """Return the middle of the first n values, which are reordered."""
    high = select(values, n, n // 2)
    if n % 2 == 1:
        return Middle(high, high)
    low = values[0]
    for i in range(n // 2):
        low = max(low, values[i])
    return Middle(low, high)


@step
def halfway(middle: Middle) -> float:
    return (middle.low + middle.high) / 2


@step
def spread_of(values: Floats, n: int, centre: float) -> Middle:
    """Return the middle distances from the centre. The values are overwritten."""
    for i in range(n):
        values[i] = abs(values[i] - centre)
    return middle_of(values, n)


@routine
def middle_among(n: int, x: Floats, trust: Floats, scratch: Floats) -> Middle:
    """Return the middle of the forecasts whose trust is positive."""
    return middle_of(scratch, gather(n, x, trust, scratch))


@routine
def hand_to(value: float, share: float, n: int, x: Floats, trust: Floats, shares: Floats) -> None:
    """Divide a share equally among the trusted experts that forecast this value."""
    n_tied = 0
    for k in range(n):
        if trust[k] > 0 and x[k] == value:
            n_tied += 1
    for k in range(n):
        if trust[k] > 0 and x[k] == value:
            shares[k] += share / n_tied
