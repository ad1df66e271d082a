"""Limits on each group's total, compiled: the best concept, and the projection.

The projection is one shift of each group's logits.
"""

import math
from typing import Any

import numpy as np

from sqensemble._support._compile import Floats, step
from sqensemble._support._select import select
from sqensemble._support._views import after, fields, take, take_one

_CERTAIN = 750.0  # the logit at which a usage rounds to exactly 0 or 1

COUNTS = fields(n_experts=int, n_groups=int)
# A group's experts are `size` members in a row, from `first` on. `least` to `most` are chosen.
GROUP = fields(first=int, size=int, least=int, most=int)
MEMBER = fields(expert=int)


@step
def groups_of(packed: Floats) -> tuple[Any, Any, Any]:
    counts, rest = take_one(COUNTS, packed)
    groups, rest = take(GROUP, rest, counts.n_groups)
    return counts, groups, take(MEMBER, rest, counts.n_experts)[0]


@step
def _fill(usage: Floats, logits: Floats, n: int, shift: float) -> float:
    """Write the usages σ(θ + shift), and return their total."""
    total = 0.0
    for i in range(n):
        usage[i] = 1.0 / (1.0 + np.exp(-logits[i] - shift))
        total += usage[i]
    return total


@step
def _solve(usage: Floats, logits: Floats, n: int, target: float) -> float:
    """Find λ with Σ σ(θ + λ) = target, by Newton steps inside a shrinking bracket."""
    least, most = math.inf, -math.inf
    for k in range(n):
        least, most = min(least, logits[k]), max(most, logits[k])
    even = math.log(target / (n - target))
    low, high = even - most - 1.0, even - least + 1.0
    shift = base = 0.0
    for _ in range(200):
        if abs(shift - base) > 1.0:
            base = shift
            _fill(usage, logits, n, base)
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


def shift_groups(packed: Floats, n_rows: int, logits: Floats, room: Floats) -> int:
    """Project each row. `room` has two floats per expert."""
    counts, groups, members = groups_of(packed)
    own, usage = take(float, room, counts.n_experts)
    for i in range(n_rows):
        row = after(logits, i * counts.n_experts)
        for g in range(counts.n_groups):
            first, n = groups[g].first, groups[g].size
            least, most = groups[g].least, groups[g].most
            for j in range(n):
                own[j] = row[members[first + j].expert]
            shift = 0.0
            if most == 0 or least == n:
                for j in range(n):
                    own[j] = -_CERTAIN if most == 0 else _CERTAIN
            else:
                total = _fill(usage, own, n, 0.0)
                target = min(max(total, least), most)
                if target != total:
                    shift = _solve(usage, own, n, target)
            for j in range(n):
                row[members[first + j].expert] = own[j] + shift
    return 0


def best_of_groups(packed: Floats, losses: Floats, concept: Floats, room: Floats) -> int:
    """Take each group's least losses; of tied ones, the first."""
    counts, groups, members = groups_of(packed)
    for g in range(counts.n_groups):
        first, n = groups[g].first, groups[g].size
        n_negative = 0
        for j in range(n):
            room[j] = losses[members[first + j].expert]
            if room[j] < 0:
                n_negative += 1
        count = min(max(n_negative, groups[g].least), groups[g].most)
        worst = select(room, n, count - 1) if count else -math.inf
        places_for_ties = count  # what is left for the losses that equal the worst one taken
        for j in range(n):
            if room[j] < worst:
                places_for_ties -= 1
        for j in range(first, first + n):
            k = members[j].expert
            concept[k] = 1.0 if losses[k] < worst else 0.0
            if losses[k] == worst and places_for_ties > 0:
                concept[k] = 1.0
                places_for_ties -= 1
    return 0
