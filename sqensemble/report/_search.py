"""The exact searches behind the oracles. They take errors: forecast minus outcome."""

import math

import numpy as np
from numpy.typing import NDArray
from scipy import optimize

from sqensemble._support._compile import Floats, kernel
from sqensemble.mixing._losses import PINBALL, SQUARED, of_error


@kernel
def losses_of(kind: int, quantile: float, errors: Floats) -> Floats:
    """Return the loss of each of a vector of errors."""
    losses = np.empty_like(errors)
    for t in range(len(errors)):
        losses[t] = of_error(kind, quantile, 1.0, errors[t])
    return losses


def compressed(errors: Floats) -> Floats:
    """Return no more rows than columns, with the same sum of squares for every combination."""
    return np.asarray(np.linalg.qr(errors, mode="r"))


def convex_weights(kind: int, quantile: float, errors: Floats) -> Floats:
    """Return the distribution over the columns whose mean error has the least loss."""
    sizes = np.abs(errors).mean(axis=0)
    if not sizes.all():
        return np.eye(len(sizes))[sizes.argmin()]
    # Solve for v = w/c on columns of one size, so that a wild expert costs no accuracy.
    scaled, c = errors / sizes, sizes.min() / sizes
    if kind == SQUARED:
        # The loss is homogeneous, so a penalty on c·v − 1 changes only the solution's length.
        system = np.vstack([compressed(scaled) / math.sqrt(len(errors)), c])
        v = optimize.nnls(system, np.eye(len(system))[-1], maxiter=100 * len(c))[0]
    else:
        # The dual has a constraint per expert, not per row: the largest t with t·c ≤ scaledᵀ·a.
        level = quantile if kind == PINBALL else 0.5
        result = optimize.linprog(
            np.append(np.zeros(len(errors)), -1),
            A_ub=np.column_stack([-scaled.T, c]),
            b_ub=np.zeros(len(c)),
            bounds=[(-level, 1 - level)] * len(errors) + [(None, None)],
        )
        if not result.success:
            raise RuntimeError(f"The linear program was not solved: {result.message}")
        v = np.maximum(-result.ineqlin.marginals, 0)
    return v * c / (v @ c)


@kernel
def subset(kind: int, quantile: float, errors: Floats, size: int) -> NDArray[np.int64]:
    """Try each set of `size` rows of errors, in lexicographic order, and return the best."""
    n_experts, n_rows = errors.shape
    sums, chosen = np.zeros((size, n_rows)), np.zeros(size, np.int64)
    best, least, depth = np.arange(size), math.inf, 0
    while depth >= 0:
        k = chosen[depth]
        if k > n_experts - size + depth:
            depth -= 1
            chosen[max(depth, 0)] += 1
        elif depth < size - 1:
            for t in range(n_rows):
                sums[depth + 1, t] = sums[depth, t] + errors[k, t]
            depth += 1
            chosen[depth] = k + 1
        else:
            total = 0.0
            for t in range(n_rows):
                total += of_error(kind, quantile, 1.0, sums[depth, t] + errors[k, t])
            if total < least:
                best, least = chosen.copy(), total
            chosen[depth] += 1
    return best


@kernel
def sequence(losses: Floats, switches: int) -> NDArray[np.int64]:
    """Return an expert per row, with the least total loss among sequences of so many switches."""
    n_rows, n_experts = losses.shape
    # Per allowance of switches and expert: the least loss of a sequence that ends there, and the
    # row of its last switch. Only each row's leader is kept, since a switch always leaves it.
    total = np.zeros((switches + 1, n_experts))
    since = np.zeros((switches + 1, n_experts), np.int32)
    leaders = np.zeros((n_rows, switches + 1, 2), np.int32)
    for t in range(n_rows):
        for j in range(switches, -1, -1):
            arriving = total[j - 1, leaders[t - 1, j - 1, 0]] if t and j else math.inf
            leader = 0
            for k in range(n_experts):
                if arriving < total[j, k]:
                    total[j, k], since[j, k] = arriving, t
                total[j, k] += losses[t, k]
                leader = k if total[j, k] < total[j, leader] else leader
            leaders[t, j, 0], leaders[t, j, 1] = leader, since[j, leader]
    path, stop, j = np.zeros(n_rows, np.int64), n_rows, switches
    while stop:
        start = leaders[stop - 1, j, 1]
        path[start:stop] = leaders[stop - 1, j, 0]
        stop, j = start, j - 1
    return path
