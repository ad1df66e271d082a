"""The regret bounds. docs/guarantees.md states them, and derives those for a learned range."""

import math

import numpy as np

from sqensemble._support._views import Struct, fields
from sqensemble.rules._quadrature import FLAT, integral
from sqensemble.rules._state import (
    CONJUGATE,
    CV,
    IMPROPER,
    IPROD,
    TOTALS,
    Learners,
    Rule,
    experts_of,
)

# What a bound against one expert, or against a set of them, depends on.
CERTIFICATE = fields(
    prior=float,
    regret=float,
    variance=float,
    scaled_variance=float,
    totals=TOTALS,
    bound=float,  # only under Component iProd, whose bound does not follow from the rest
)


def why_no_bound(rule: Rule) -> str | None:
    """Say why no theorem covers a learner with this rule, if none does."""
    if rule["forgetting"] > 0:
        return "no theorem covers a rule that forgets; use memory=None"
    return None


def regret_and_bound(learners: Learners, m: int, positions: list[int]) -> tuple[float, float]:
    """Return learner `m`'s regret against a set of experts, averaged by prior, and its bound."""
    experts = experts_of(learners, m)
    allowed = [k for k in positions if experts.prior[k] > 0]
    if not allowed:
        return float(experts.regret[positions].mean()), math.inf
    mass = experts.prior[allowed].sum()
    planes = experts.regret, experts.variance, experts.scaled_variance
    means = [(plane[allowed] * (experts.prior[allowed] / mass)).sum() for plane in planes]
    totals = learners.totals[m].item()
    certificate = np.rec.array([(mass, *means, totals, math.nan)], CERTIFICATE)[0]
    return certified(learners, m, certificate)


def certified(learners: Learners, m: int, certificate: Struct) -> tuple[float, float]:
    """Return the regret and the bound that a certificate of learner `m` stands for."""
    rule, totals = learners.rules[m], certificate.totals
    scale = float(totals.range)
    if scale == 0:
        return 0.0, 0.0
    variance = float(certificate.variance) / scale / scale
    if rule.kind == IPROD:
        variance = float(certificate.scaled_variance)
    growth = math.log(scale) - math.log(totals.first_range)
    clipping = 0.0 if rule.loss_range else 1.0
    bound = _unit_bound(learners, m, variance, -math.log(certificate.prior), totals.rounds, growth)
    return float(certificate.regret), scale * float(bound + clipping)


def _unit_bound(
    learners: Learners, m: int, variance: float, cost: float, rounds: float, growth: float
) -> float:
    """The bound in units of the range. `cost` is −ln π, and `growth` is ln(B_T / B_first)."""
    rule = learners.rules[m]
    if rule.kind == IMPROPER:
        cost += math.log(0.5 + math.log(rounds + 1) + growth)
        second_order = math.sqrt(2 * variance) * (1 + math.sqrt(2 * max(cost, 0.0)))
        return second_order + 5 * np.logaddexp(0, math.log(2) + cost)

    if rule.kind == CONJUGATE:
        a, b = rule.a, rule.b
        exponent, factor = integral(a, b, 0.0, 0.0, FLAT)  # Z(a, b)
        cost += exponent + math.log(factor) + growth * (1 + max(a, 0) / 2 + max(-b, 0) / 2)
        variance = max(variance + b, 1e-300)
        second_order = 2 * math.sqrt(variance * (0.5 + max(cost + math.log(2 * variance) / 2, 0)))
        return second_order + 5 * max(cost + math.log(2 * math.sqrt(5)), 0) - a

    if rule.kind == CV:
        cost += growth * 2 / math.log(2)
        log_rate = math.log(max(2 * math.sqrt(variance) / (2 - math.sqrt(2)), 1))
        tuning = max(math.log(log_rate**2 / math.log(2)) + cost, 0) if log_rate else 0
        return math.sqrt(2 * variance) * (1 + math.sqrt(2 * tuning)) + 5 * cost + 4

    etas = learners.etas  # ηR − η²V ≤ −ln(γ(η)·π) at every point of the grid
    return float(np.min((cost + math.log(len(etas))) / etas + etas * variance))
