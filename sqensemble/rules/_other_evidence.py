"""The evidence of the rules that have no closed form: the conjugate and CV priors, and iProd."""

import math

from sqensemble._support._compile import Floats
from sqensemble.rules._quadrature import INVERSE_LOG_SQUARED, LINEAR, integral
from sqensemble.rules._state import CONJUGATE, IPROD, learners_of


def other_evidence(spec: Floats, flat: Floats, exponents: Floats, factors: Floats) -> int:
    """Write the integral of η times the wealth under the prior on η, up to a constant.

    Expert k's is factors[k]·exp(exponents[k]). This is a `hook`, and returns zero for success.
    """
    learners = learners_of(spec, flat)
    rule = learners.rules[0]  # a learner with such a rule is always alone
    n_etas = learners.sizes.n_etas
    for k in range(rule.n_experts):
        if rule.kind == IPROD:
            exponents[k], factors[k] = -math.inf, 0.0
            for j in range(n_etas):
                exponents[k] = max(exponents[k], learners.wealth[j * rule.n_experts + k])
            for j in range(n_etas):
                wealth = learners.wealth[j * rule.n_experts + k]
                factors[k] += learners.etas[j] * math.exp(wealth - exponents[k])
        else:
            regret = learners.experts.scaled_regret[k]
            variance = learners.experts.scaled_variance[k]
            density = LINEAR if rule.kind == CONJUGATE else INVERSE_LOG_SQUARED
            exponents[k], factors[k] = integral(regret, variance, rule.a, rule.b, density)
    return 0
