"""The state of several Squint or iProd learners over the same experts, as plain arrays.

A single rule is a bank of one learner. The default mixture keeps several side by side, so that
their weights come from one vectorized pass.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from sqensemble._support._checks import as_floats
from sqensemble._support._compile import Floats

# Kinds of learner. The weights of an EXTERNAL one are written from outside.
IMPROPER, CONJUGATE, CV, IPROD, EXTERNAL = range(5)

# Columns of `Bank.spec`. iProd's learning rates take the columns from ETAS on.
KIND, DECLARED_RANGE, FORGETTING, BOLDNESS, RANGE_FLOOR, A, B, ETAS = range(8)

# Planes of `Bank.table`. The scaled sums are in units of the range, which keeps them from
# overflowing. iProd's log-wealth at each learning rate takes the planes from WEALTH on.
PRIOR, WEIGHT, REGRET, VARIANCE, SCALED_REGRET, SCALED_VARIANCE, OWN_RANGE, WEALTH = range(8)

# Columns of `Bank.totals`. Rounds without any regret are not counted.
RANGE, FIRST_RANGE, ROUNDS = range(3)


class Bank(NamedTuple):
    spec: Floats  # (learners, settings); never changes
    table: Floats  # (planes, learners, experts)
    totals: Floats  # (learners, 3)


def settings(
    kind: int = IMPROPER,
    *,
    loss_range: float | None = None,
    memory: float | None = None,
    boldness: float = 0.0,
    range_floor: float = 1.0,
    a: float = 0.0,
    b: float = 0.0,
    etas: Sequence[float] = (),
) -> list[float]:
    """Return one row of `Bank.spec`.

    A bold learner multiplies R and V by `boldness`, and has no theorem. It gives each expert a
    range of its own, no smaller than `range_floor` times the widest.
    """
    return [
        kind,
        loss_range or 0.0,
        1 / memory if memory else 0.0,
        boldness,
        range_floor,
        a,
        b,
        *etas,
    ]


def new_bank(rows: Sequence[list[float]] | Floats, prior: Floats) -> Bank:
    """Return learners that have seen nothing."""
    spec = np.array(rows, dtype=float, ndmin=2)
    table = np.zeros((WEALTH + spec.shape[1] - ETAS, len(spec), len(prior)))
    table[PRIOR] = table[WEIGHT] = prior
    totals = np.zeros((len(spec), 3))
    totals[:, RANGE] = totals[:, FIRST_RANGE] = spec[:, DECLARED_RANGE]
    return Bank(spec, table, totals)


def resized(bank: Bank, kept: Sequence[int]) -> Bank:
    """Return the bank over another pool, with stale weights.

    `kept` gives each expert's old position, or −1 for a newcomer. A newcomer counts as having
    slept so far, and an expert that leaves as sleeping from now on. Its prior mass is therefore
    not handed to the others, and their bounds hold across the change.
    """
    new = np.less(kept, 0)
    table = np.ascontiguousarray(bank.table[:, :, kept])
    table[:, :, new] = 0
    average = bank.table[PRIOR].mean()
    table[PRIOR][:, new] = average
    table[PRIOR] /= 1 + average * new.sum()
    if not table[PRIOR].any():
        raise ValueError("That would leave only experts with a prior of zero. Add another first.")
    return Bank(bank.spec, table, bank.totals.copy())


def check_prior(prior: Any, n_experts: int) -> Floats:
    """Return the prior on experts as a distribution."""
    if prior is None:
        return np.full(n_experts, 1 / n_experts)
    values = as_floats("prior", prior)
    if values.shape != (n_experts,):
        raise ValueError(
            f"prior needs one number for each of the {n_experts} experts; got shape {values.shape}."
        )
    if not np.isfinite(values).all() or values.min() < 0 or values.max() == 0:
        raise ValueError(f"prior must be finite, not negative and not all zero; got {values}.")
    values = values / values.max()
    return values / values.sum()
