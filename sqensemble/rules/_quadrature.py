"""Integrals of f(η)·exp(ηR − η²V) over η in [0, ½], by quadrature that follows the peak.

The CV prior has no closed form. The conjugate prior's cancels, and its V may be negative.
"""

import math

import numpy as np

from sqensemble._support._compile import kernel, step

FLAT, LINEAR, INVERSE_LOG_SQUARED = range(3)  # f(η) is 1, η or 1/ln²η

_DROP = 40.0  # the integrand counts until its exponent has fallen this far

# Tanh-sinh nodes on [0, 1]. They crowd towards the ends, where the peak and 1/ln²η's cusp are.
_SPACING = 1 / 12
_GRID = np.arange(-36, 37) * _SPACING
_NODES = 1 / (1 + np.exp(-np.pi * np.sinh(_GRID)))
_WEIGHTS = _SPACING * np.pi * np.cosh(_GRID) * _NODES * _NODES[::-1]


@step
def _vertex(x: float, y: float) -> float:
    """Return the point of [0, ½] that is nearest to the vertex of xη − yη²."""
    return min(max(x / (2 * y), 0.0), 0.5) if y != 0 else 0.0


@kernel
def integral(
    regret: float, variance: float, a: float, b: float, density: int
) -> tuple[float, float]:
    """Return the integral at R + a and V + b as (exponent, factor), for factor·exp(exponent).

    It is divided by the peak of exp(aη − bη²), so that a large `a` costs R none of its digits.
    """
    higher_end = 0.5 if a > b / 2 else 0.0
    mode = _vertex(a, b) if b > 0 else higher_end  # where aη − bη² peaks
    x, y = regret + a, variance + b
    vertex = _vertex(x, y)
    exponent, factor = -math.inf, 0.0
    # On each side of the parabola's vertex the exponent is monotone: start from its high end.
    for edge in (0.0, 0.5):
        length = abs(edge - vertex)
        if length == 0:
            continue
        from_vertex = (x - (edge + vertex) * y) * (edge - vertex) < 0
        start, end = (vertex, edge) if from_vertex else (edge, vertex)
        slope = abs(x - 2 * start * y)
        discriminant = slope * slope + 4 * _DROP * y
        if discriminant > 0:
            length = min(length, 2 * _DROP / (slope + math.sqrt(discriminant)))
        total = 0.0
        for i in range(len(_NODES)):
            distance = length * _NODES[i]
            eta = start + distance if end > start else start - distance
            term = _WEIGHTS[i] * math.exp(-distance * (slope + distance * y))
            if density == LINEAR:
                term *= eta
            elif density == INVERSE_LOG_SQUARED:
                term /= np.log(eta) ** 2
            total += term
        height = start * (regret - start * variance) + (start - mode) * (a - (start + mode) * b)
        highest = max(exponent, height)
        factor = factor * math.exp(exponent - highest) + length * total * math.exp(height - highest)
        exponent = highest
    return exponent, factor
