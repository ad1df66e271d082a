"""From the learners' statistics to the weights of the next round."""

import math

import numpy as np

from sqensemble._support._compile import Extended, Floats, kernel, step
from sqensemble.rules._bank import (
    BOLDNESS,
    CONJUGATE,
    CV,
    ETAS,
    EXTERNAL,
    IMPROPER,
    KIND,
    OWN_RANGE,
    PRIOR,
    RANGE,
    SCALED_REGRET,
    SCALED_VARIANCE,
    WEALTH,
    WEIGHT,
    A,
    B,
    Bank,
)
from sqensemble.rules._evidence import evidence, exp_down
from sqensemble.rules._quadrature import INVERSE_LOG_SQUARED, LINEAR, integral

_LANES = 8  # loops run over whole vector registers: a scalar remainder is six times slower


@step
def _padded(size: int) -> int:
    return (size + _LANES - 1) // _LANES * _LANES


@step
def workspace(size: int) -> Floats:
    """Return what `refresh` needs for banks of up to `size` learners times experts."""
    return np.zeros((2, _padded(size)))


@kernel
def refresh(bank: Bank, work: Floats, extended: Extended) -> None:
    """Recompute every learner's weights: the prior times the evidence, normalized."""
    spec, table, totals = bank
    _, n_learners, n_experts = table.shape
    kind = spec[0, KIND]
    if kind == EXTERNAL:
        return
    # Each branch leaves an exponent in work[0] and a factor in work[1].
    if kind == IMPROPER:
        for m in range(n_learners):
            boldness = spec[m, BOLDNESS] or 1.0
            for k in range(n_experts):
                i = np.uint64(m * n_experts + k)
                work[0, i] = boldness * table[SCALED_REGRET, m, k]
                work[1, i] = boldness * table[SCALED_VARIANCE, m, k]
        for k in range(n_learners * n_experts, _padded(n_learners * n_experts)):
            work[0, k] = work[1, k] = 1.0
        for k in range(_padded(n_learners * n_experts)):
            work[0, k], work[1, k] = evidence(work[0, k], work[1, k])
    elif extended is not None:
        for k in range(n_experts):
            work[0, k], work[1, k] = _other_evidence(spec, table, k)

    for m in range(n_learners):
        highest = -math.inf
        for k in range(n_experts):
            if table[PRIOR, m, k] > 0:
                highest = max(highest, work[0, np.uint64(m * n_experts + k)])
        shared = totals[m, RANGE]
        for k in range(n_experts):
            i = np.uint64(m * n_experts + k)
            own = table[OWN_RANGE, m, k]
            work[0, i] = min(work[0, i] - highest, 0.0)
            work[1, i] *= table[PRIOR, m, k] * (shared / own if own > 0 else 1.0)
    for k in range(_padded(n_learners * n_experts)):
        work[1, k] *= exp_down(work[0, k])
    for m in range(n_learners):
        total = 0.0
        for k in range(n_experts):
            total += work[1, np.uint64(m * n_experts + k)]
        for k in range(n_experts):
            table[WEIGHT, m, k] = work[1, np.uint64(m * n_experts + k)] / total


@step
def _other_evidence(spec: Floats, table: Floats, k: int) -> tuple[float, float]:
    """The integral of η times the wealth under the prior on η, up to a constant."""
    kind = spec[0, KIND]
    if kind in (CONJUGATE, CV):
        regret, variance = table[SCALED_REGRET, 0, k], table[SCALED_VARIANCE, 0, k]
        density = LINEAR if kind == CONJUGATE else INVERSE_LOG_SQUARED
        return integral(regret, variance, spec[0, A], spec[0, B], density)
    highest = -math.inf
    for j in range(spec.shape[1] - ETAS):
        highest = max(highest, table[WEALTH + j, 0, k])
    total = 0.0
    for j in range(spec.shape[1] - ETAS):
        total += spec[0, ETAS + j] * math.exp(table[WEALTH + j, 0, k] - highest)
    return highest, total
