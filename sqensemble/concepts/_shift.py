"""The projection onto limits on a group's total usage: one shift of the group's logits."""

import math

import numpy as np
from numpy.typing import NDArray

from sqensemble._support._compile import Floats, kernel, step

_CERTAIN = 750.0  # the logit at which a usage rounds to exactly 0 or 1


@step
def _fill(usage: Floats, logits: Floats, members: NDArray[np.int64], shift: float) -> float:
    total = 0.0
    for i in range(len(members)):
        usage[i] = 1.0 / (1.0 + math.exp(-logits[members[i]] - shift))
        total += usage[i]
    return total


@step
def _solve(usage: Floats, logits: Floats, members: NDArray[np.int64], target: float) -> float:
    """Find λ with Σ σ(θ + λ) = target, by Newton steps inside a shrinking bracket."""
    n = len(members)
    least, most = math.inf, -math.inf
    for k in members:
        least, most = min(least, logits[k]), max(most, logits[k])
    even = math.log(target / (n - target))
    low, high = even - most - 1.0, even - least + 1.0
    shift = base = 0.0
    for _ in range(200):
        if abs(shift - base) > 1.0:
            base = shift
            _fill(usage, logits, members, base)
        # Near the base a shift only multiplies the odds, which saves an exponential an expert.
        factor = math.exp(shift - base)
        total = slope = 0.0
        for i in range(n):
            u = usage[i] * factor / (1.0 + usage[i] * (factor - 1.0))
            total += u
            slope += u * (1.0 - u)
        excess = total - target
        if abs(excess) <= 1e-13 * target:
            break
        if excess > 0.0:
            high = min(high, shift)
        else:
            low = max(low, shift)
        newton = shift - excess / slope
        if abs(newton - shift) < 1e-7:  # the error left is the square of this
            return newton
        shift = newton if low < newton < high else 0.5 * (low + high)
    return shift


@kernel
def shift_groups(
    logits: Floats,
    order: NDArray[np.int64],
    starts: NDArray[np.int64],
    limits: NDArray[np.int64],
    usage: Floats,
) -> None:
    """Project each row. Group g is order[starts[g]:starts[g + 1]]; `usage` is scratch space."""
    for row in logits:
        for g in range(len(limits)):
            members = order[starts[g] : starts[g + 1]]
            least, most = limits[g, 0], limits[g, 1]
            if most == 0 or least == len(members):
                for k in members:
                    row[k] = -_CERTAIN if most == 0 else _CERTAIN
                continue
            total = _fill(usage, row, members, 0.0)
            if not least <= total <= most:
                shift = _solve(usage, row, members, float(least if total < least else most))
                for k in members:
                    row[k] += shift
