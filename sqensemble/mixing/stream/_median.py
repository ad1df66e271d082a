"""The middle of a pool's forecasts, and how far they spread around it."""

from typing import NamedTuple

from sqensemble._support._compile import Floats, routine, step
from sqensemble._support._select import select


class Middle(NamedTuple):
    """The two middle values, which are the same one if the number is odd."""

    low: float
    high: float


@step
def gather(n: int, x: Floats, counted: Floats, out: Floats) -> int:
    """Copy the forecasts that count, and return their number."""
    size = 0
    for k in range(n):
        out[size] = x[k]
        size += counted[k] > 0
    return size


@routine
def middle_of(values: Floats, n: int) -> Middle:
    """The first n values are reordered."""
    high = select(values, n, n // 2)
    low = high if n % 2 else values[0]
    for i in range(0 if n % 2 else n // 2):
        low = max(low, values[i])
    return Middle(low, high)


@step
def spread_of(values: Floats, n: int, centre: float) -> Middle:
    """Return the middle distances from the centre. The values are overwritten."""
    for i in range(n):
        values[i] = abs(values[i] - centre)
    return middle_of(values, n)
