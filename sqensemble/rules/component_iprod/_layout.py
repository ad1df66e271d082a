"""What a Component iProd learner knows, by name: one array of constants, and one of state."""

from typing import NamedTuple

import numpy as np

from sqensemble._support._compile import Floats, step
from sqensemble._support._views import Struct, fields, take, take_one, width
from sqensemble.concepts._hull import Hull

SIZES = fields(
    n_experts=int,
    depth=int,  # the number of learning rates
    horizon=int,  # zero for none
    loss_range=float,  # zero if it is learned
    project=int,  # the addresses of the hull's two functions
    best=int,
)
TOTALS = fields(
    range=float,
    rounds=float,
    proven=float,  # 1 while the bound holds, and 0 after the pool has changed
)


class Components(NamedTuple):
    sizes: Struct
    etas: Floats
    gamma: Floats  # their prior
    hull: Floats  # the hull's `packed` constants
    totals: Struct
    prior: Floats  # logits
    weights: Floats  # the usage that is played
    regret: Floats  # against never and always choosing each expert, in units of the range
    variance: Floats
    wealth: Floats  # its logarithm, per rate
    logits: Floats  # a row per rate
    usages: Floats
    room: Floats  # two floats per expert


@step
def components_of(spec: Floats, flat: Floats) -> Components:
    sizes, rest = take_one(SIZES, spec)
    n, depth = sizes.n_experts, sizes.depth
    etas, rest = take(float, rest, depth)
    gamma, hull = take(float, rest, depth)
    totals, rest = take_one(TOTALS, flat)
    prior, rest = take(float, rest, n)
    weights, rest = take(float, rest, n)
    regret, rest = take(float, rest, 2 * n)
    variance, rest = take(float, rest, 2 * n)
    wealth, rest = take(float, rest, depth)
    logits, rest = take(float, rest, depth * n)
    usages, room = take(float, rest, depth * n)
    return Components(
        sizes,
        etas,
        gamma,
        hull,
        totals,
        prior,
        weights,
        regret,
        variance,
        wealth,
        logits,
        usages,
        room,
    )


def blank(
    hull: Hull, rates: Floats, horizon: int | None, loss_range: float | None
) -> tuple[Floats, Floats]:
    """Return the constants, without addresses, and zeros for the state."""
    spec = np.concatenate([np.zeros(width(SIZES)), *rates, hull.packed])
    depth = rates.shape[1]
    sizes, _ = take_one(SIZES, spec)
    sizes.n_experts = hull.size
    sizes.depth = depth
    sizes.horizon = min(horizon or 0, 2**62)
    sizes.loss_range = loss_range or 0
    # An expert has a prior, a weight, two regrets, two variances and two floats of room. At each
    # learning rate it also has a logit and a usage.
    return spec, np.zeros(width(TOTALS) + depth + (8 + 2 * depth) * hull.size)
