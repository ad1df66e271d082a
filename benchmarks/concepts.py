"""What a round of Component iProd costs: OMP_NUM_THREADS=1 python benchmarks/concepts.py

Times are processor time. With --limits, each class is also run at its size limit.
"""

import argparse
import itertools
import time

import numpy as np

from sqensemble.concepts import (
    Custom,
    Explicit,
    Paths,
    Permutations,
    Polytope,
    Quotas,
    SpanningTrees,
    Subsets,
)
from sqensemble.rules.component_iprod import ComponentIProd

DEPTH = 16  # the number of learning rates without a horizon


def stream(rounds, size):
    """Losses in [−1, 1]: each expert has its own mean, under noise."""
    rng = np.random.default_rng(0)
    return rng.uniform(-0.3, 0.3, size) + rng.uniform(-0.7, 0.7, (rounds, size))


def seconds(function, *arguments):
    start = time.process_time()
    function(*arguments)
    return time.process_time() - start


def plain_numpy(losses, m):
    """Algorithm 1 for subsets, vectorized over the rates, with 40 halvings a projection."""
    i = np.arange(1.0, DEPTH + 1)[:, None]
    etas, tilde = 0.5**i, np.full((DEPTH, losses.shape[1]), 0.5)
    big_l, played = -np.log(etas / (i * (i + 1))), []
    for loss in losses:
        logits = np.log(tilde / (1 - tilde))
        low, high = np.full((DEPTH, 1), -20.0), np.full((DEPTH, 1), 20.0)
        for _ in range(40):
            middle = (low + high) / 2
            own = 1 / (1 + np.exp(-logits - middle))
            over = own.sum(axis=1, keepdims=True) > m
            low, high = np.where(over, low, middle), np.where(over, middle, high)
        shares = np.exp(big_l.min() - big_l)
        usage = (shares * own).sum(axis=0) / shares.sum()
        mixed = 1 + etas * (usage - own) * loss
        tilde = own * (1 + etas * (usage - 1) * loss) / mixed
        big_l = big_l - np.log(mixed).mean(axis=1, keepdims=True)
        played.append(usage)
    return np.array(played)


def start(concepts, size):
    return ComponentIProd(concepts, loss_range=1.0).start(size)


def against_numpy():
    losses = stream(200, 100)
    np.testing.assert_allclose(start(Subsets(10), 100).run(losses), plain_numpy(losses, 10), 1e-6)
    pairs = [
        (seconds(start(Subsets(10), 100).run, losses), seconds(plain_numpy, losses, 10))
        for _ in range(9)
    ]
    ours, theirs = np.median(pairs, axis=0) / len(losses) * 1e6
    print(f"Subsets(10) of 100: {ours:.0f} µs a round, NumPy {theirs:.0f}: {theirs / ours:.1f}x")


def growth():
    sizes = 100, 1000, 10_000
    streams = [stream(200, size) for size in sizes]
    times = [[seconds(start(Subsets(10), s.shape[1]).run, s) for s in streams] for _ in range(5)]
    each = np.median(times, axis=0) / 200
    for size, cost in zip(sizes, each, strict=True):
        ratio = cost / size / (each[0] / sizes[0])
        print(f"Subsets(10) of {size:,}: {cost * 1e6:.0f} µs a round, {ratio:.2f}x per expert")


def best_five(losses):
    return losses.argsort().argsort() < 5


def instances(large):
    """Yield a description, a class and the size of its pool."""
    size = 10_000 if large else 100
    yield "Subsets(10)", Subsets(10), size
    groups = {g: range(g, g + 10) for g in range(0, size, 10)}
    yield "Quotas, groups of 10", Quotas(groups), size
    stages, width = (199, 10) if large else (5, 4)
    edges = [(stage, stage + 1) for stage in range(stages) for _ in range(width)]
    yield f"Paths, {stages} stages of {width}", Paths(edges), len(edges)
    n = 40 if large else 5
    yield f"Permutations of {n}", Permutations(), n * n
    n = 14 if large else 6
    edges = list(itertools.combinations(range(n), 2))
    yield f"SpanningTrees, {n} nodes", SpanningTrees(edges), len(edges)
    count, size = (10_000, 100) if large else (50, 20)
    yield (
        f"Explicit, {count:,}",
        Explicit(np.random.default_rng(0).random((count, size)) < 0.2),
        size,
    )
    size = 200 if large else 20
    windows = [dict.fromkeys(range(k, k + 5), 1) for k in range(size - 4)]
    yield f"Polytope, {len(windows)} rows", Polytope(windows, [2] * len(windows)), size
    yield "Custom, any 5", Custom(best_five), 100 if large else 20


def costs(large):
    print(f"\n{'class':26}{'experts':>8}{'round, ms':>12}{'decompose, ms':>15}")
    for name, concepts, size in instances(large):
        learner, losses = start(concepts, size), stream(10 if large else 100, size)
        cost = seconds(learner.run, losses) / len(losses)
        listing = seconds(learner.decompose)
        members, probabilities = learner.decompose()
        mean = sum(p * member for p, member in zip(probabilities, members, strict=True))
        np.testing.assert_allclose(mean, learner.weights, rtol=0, atol=1e-8)
        print(f"{name:26}{size:8,}{cost * 1e3:12.3g}{listing * 1e3:15.3g}", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--limits", action="store_true")
    limits = parser.parse_args().limits
    against_numpy()
    growth()
    costs(large=False)
    if limits:
        costs(large=True)
