"""Sums and extremes over a pool, in an order that the processor can vectorize."""

import math

from sqensemble._support._compile import Floats, reduction


@reduction
def sum_of(n: int, values: Floats) -> float:
    total = 0.0
    for k in range(n):
        total += values[k]
    return total


@reduction
def sums_around(
    n: int, weights: Floats, factors: Floats, values: Floats, origin: float
) -> tuple[float, float]:
    """Return the sums of weight·factor, and of that times value − origin."""
    mass = total = 0.0
    for k in range(n):
        share = weights[k] * factors[k]
        mass += share
        total += share * (values[k] - origin)
    return mass, total


@reduction
def largest_size(n: int, values: Floats) -> float:
    largest = 0.0
    for k in range(n):
        size = abs(values[k])
        largest = size if size > largest else largest
    return largest


@reduction
def extremes(n: int, values: Floats, counts: Floats) -> tuple[float, float]:
    """Return the least and the largest of the values whose count is positive."""
    low, high = math.inf, -math.inf
    for k in range(n):
        value, is_in = values[k], counts[k] > 0
        for_low = value if is_in else math.inf
        for_high = value if is_in else -math.inf
        low = for_low if for_low < low else low
        high = for_high if for_high > high else high
    return low, high
