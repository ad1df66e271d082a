"""The regret bounds. docs/guarantees.md states them, and derives those for a learned range."""

import math

import numpy as np

from sqensemble._support._compile import Floats
from sqensemble.rules._bank import (
    CONJUGATE,
    CV,
    DECLARED_RANGE,
    ETAS,
    FIRST_RANGE,
    FORGETTING,
    IMPROPER,
    IPROD,
    KIND,
    PRIOR,
    RANGE,
    REGRET,
    ROUNDS,
    SCALED_VARIANCE,
    VARIANCE,
    A,
    B,
    Bank,
)
from sqensemble.rules._quadrature import FLAT, integral


def why_no_bound(spec: Floats) -> str | None:
    """Say why no theorem covers a learner with these settings, if none does."""
    if spec[FORGETTING] > 0:
        return "no theorem covers a rule that forgets; use memory=None"
    return None


def regret_and_bound(bank: Bank, m: int, experts: list[int]) -> tuple[float, float]:
    """Return learner `m`'s regret against a set of experts, averaged by prior, and its bound."""
    spec, totals = bank.spec[m], bank.totals[m]
    columns = bank.table[:, m, experts]
    columns = columns[:, columns[PRIOR] > 0]
    mass = columns[PRIOR].sum()
    if mass == 0:
        return float(bank.table[REGRET, m, experts].mean()), math.inf
    mean = (columns * (columns[PRIOR] / mass)).sum(axis=1).tolist()
    scale = float(totals[RANGE])
    if scale == 0:
        return 0.0, 0.0
    variance = mean[SCALED_VARIANCE] if spec[KIND] == IPROD else mean[VARIANCE] / scale / scale
    growth = math.log(scale) - math.log(totals[FIRST_RANGE])
    clipping = 0.0 if spec[DECLARED_RANGE] else 1.0
    bound = _unit_bound(spec, variance, -math.log(mass), totals[ROUNDS], growth)
    return mean[REGRET], scale * float(bound + clipping)


def _unit_bound(spec: Floats, variance: float, cost: float, rounds: float, growth: float) -> float:
    """The bound in units of the range. `cost` is −ln π, and `growth` is ln(B_T / B_first)."""
    if spec[KIND] == IMPROPER:
        cost += math.log(0.5 + math.log(rounds + 1) + growth)
        second_order = math.sqrt(2 * variance) * (1 + math.sqrt(2 * max(cost, 0.0)))
        return second_order + 5 * np.logaddexp(0, math.log(2) + cost)

    if spec[KIND] == CONJUGATE:
        a, b = spec[A], spec[B]
        exponent, factor = integral(a, b, 0.0, 0.0, FLAT)  # Z(a, b)
        cost += exponent + math.log(factor) + growth * (1 + max(a, 0) / 2 + max(-b, 0) / 2)
        variance = max(variance + b, 1e-300)
        second_order = 2 * math.sqrt(variance * (0.5 + max(cost + math.log(2 * variance) / 2, 0)))
        return second_order + 5 * max(cost + math.log(2 * math.sqrt(5)), 0) - a

    if spec[KIND] == CV:
        cost += growth * 2 / math.log(2)
        log_rate = math.log(max(2 * math.sqrt(variance) / (2 - math.sqrt(2)), 1))
        tuning = max(math.log(log_rate**2 / math.log(2)) + cost, 0) if log_rate else 0
        return math.sqrt(2 * variance) * (1 + math.sqrt(2 * tuning)) + 5 * cost + 4

    etas = spec[ETAS:]  # ηR − η²V ≤ −ln(γ(η)·π) at every point of the grid
    return float(np.min((cost + math.log(len(etas))) / etas + etas * variance))
