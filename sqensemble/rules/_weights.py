"""From the learners' statistics to the weights of the next round."""

from typing import NamedTuple

from sqensemble._support._compile import Floats, call, kernel, routine, step
from sqensemble._support._sums import extremes, sum_of
from sqensemble._support._views import Struct, after, row_of
from sqensemble.rules._evidence import evidence, exp_down
from sqensemble.rules._record import weigh_by_record
from sqensemble.rules._state import EXTERNAL, RECORD, Learners, learners_of

LANES = 8  # loops run over whole vector registers: a scalar remainder is six times slower


class Work(NamedTuple):
    """Room for the experts and `LANES` more. An unnormalized weight is factor·exp(exponent)."""

    exponent: Floats
    factor: Floats


@routine
def reweigh(learners: Learners, work: Work) -> None:
    """Recompute every learner's weights: the prior times the evidence, normalized."""
    n = _gather_statistics(learners, work)
    padded = (n + LANES - 1) // LANES * LANES
    for i in range(n, padded):
        work.exponent[i] = work.factor[i] = 1.0
    if learners.sizes.evidence:
        call(learners.sizes.evidence, (learners.spec, learners.flat, work.exponent, work.factor))
    else:
        for i in range(padded):
            work.exponent[i], work.factor[i] = evidence(work.exponent[i], work.factor[i])
    _apply_priors(learners, work)
    for i in range(padded):
        work.factor[i] *= exp_down(work.exponent[i])
    _write_weights(learners, work)


@step
def _gather_statistics(learners: Learners, work: Work) -> int:
    """Line up R and V of all Squints, where their evidence will go. Return how many there are."""
    n = 0
    for m in range(learners.sizes.n_learners):
        rule = learners.rules[m]
        if _uses_evidence(rule):
            experts = after(learners.experts, rule.first)
            boldness = rule.boldness or 1.0
            for k in range(rule.n_experts):
                work.exponent[n + k] = boldness * experts.scaled_regret[k]
                work.factor[n + k] = boldness * experts.scaled_variance[k]
            n += rule.n_experts
    return n


@step
def _apply_priors(learners: Learners, work: Work) -> None:
    """Multiply by the prior, and divide by an own range. Each learner's top exponent becomes 0."""
    own = work
    for m in range(learners.sizes.n_learners):
        rule = learners.rules[m]
        if _uses_evidence(rule):
            experts = after(learners.experts, rule.first)
            widest = learners.totals[m].range
            _, highest = extremes(rule.n_experts, own.exponent, experts.prior)
            for k in range(rule.n_experts):
                narrower = widest / experts.own_range[k] if experts.own_range[k] > 0 else 1.0
                own.exponent[k] = min(own.exponent[k] - highest, 0.0)
                own.factor[k] *= experts.prior[k] * narrower
            own = after(own, rule.n_experts)


@step
def _write_weights(learners: Learners, work: Work) -> None:
    unnormalized = work.factor
    for m in range(learners.sizes.n_learners):
        rule = learners.rules[m]
        weights = after(learners.experts.weight, rule.first)
        if rule.kind == RECORD:
            weigh_by_record(learners, m, weights)
            _normalize(rule.n_experts, weights, weights)
        elif _uses_evidence(rule):
            _normalize(rule.n_experts, unnormalized, weights)
            unnormalized = after(unnormalized, rule.n_experts)


@step
def _uses_evidence(rule: Struct) -> bool:
    return bool(rule.kind != EXTERNAL and rule.kind != RECORD)


@step
def _normalize(n: int, values: Floats, out: Floats) -> None:
    scale = 1 / sum_of(n, values)
    for k in range(n):
        out[k] = values[k] * scale


@kernel
def reweigh_all(spec: Floats, flats: Floats, start: int, room: Floats) -> None:
    """Reweigh the learners that lie in the rows of `flats`, from column `start` on."""
    work = Work(row_of(room, 0), row_of(room, 1))
    for i in range(len(flats)):
        reweigh(learners_of(row_of(spec, 0), after(row_of(flats, i), start)), work)
