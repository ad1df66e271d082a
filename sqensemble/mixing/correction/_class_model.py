"""The model that recalibrates a mixture of probabilities.

With m the mixture and p₁, p₂, … the members that are awake, the score of output c is

    z = log m + a₁·log m + a₂·m + a₃·mean(dₖ) + Σ bₖ·dₖ / √(members awake) + constant of c,

where dₖ = log pₖ − log m. Each logarithm has a floor. The coefficients are shared by all outputs,
and are all zero at first. Classes get the softmax of the scores, and labels each one's sigmoid.

Every term is taken relative to the output's alternative. For a label that is its absence. For a
class it is the first class, which leaves the softmax as it is and saves that class's logarithms.
The inputs are multiplied by their coefficients' prior spreads, so all those start with variance 1.
"""

import math
from typing import NamedTuple

from sqensemble._support._checks import LARGEST
from sqensemble._support._compile import Floats, routine, step
from sqensemble._support._views import after, take
from sqensemble.mixing._constants._correction import (
    CLASS_SPREAD,
    CONSENSUS_SPREAD,
    LINEAR_SPREAD,
    MEMBER_FLOOR,
    MEMBER_SPREAD,
    MIXTURE_FLOOR,
    SHARPNESS_SPREAD,
)
from sqensemble.mixing.correction._newton import dot

# The coefficients lie in this order: these three, one per member, and one per output.
SHARPNESS, LINEAR, CONSENSUS = range(3)
N_SHARED = 3


class Row(NamedTuple):
    """What the model works out for one round."""

    is_multilabel: bool
    n_outputs: int
    n_experts: int
    n_inputs: int  # of one output, without the constants
    awake: Floats  # per member: its prior weight if it can be used, or else zero
    offsets: Floats  # per output: log m
    inputs: Floats  # a row of inputs per output
    corrected: Floats  # per output: the model's probability


@step
def row_size(n_outputs: int, n_experts: int) -> int:
    """Count the floats in a `Row`."""
    return n_experts + n_outputs * (N_SHARED + n_experts + 2)


@step
def new_row(is_multilabel: bool, n_outputs: int, n_experts: int, room: Floats) -> Row:
    """Lay a `Row` out in some room, which holds zeros."""
    n_inputs = N_SHARED + n_experts
    awake, rest = take(float, room, n_experts)
    offsets, rest = take(float, rest, n_outputs)
    inputs, corrected = take(float, rest, n_outputs * n_inputs)
    return Row(is_multilabel, n_outputs, n_experts, n_inputs, awake, offsets, inputs, corrected)


@step
def _log_ratio(probability: float, alternative: float, floor: float) -> float:
    return math.log((max(probability, 0.0) + floor) / (max(alternative, 0.0) + floor))


@routine
def read_inputs(row: Row, prior: Floats, forecasts: Floats, mixture: Floats) -> None:
    """Fill in who is awake, the offsets and the inputs. A sleeper's input is zero."""
    n = row.n_experts
    for k in range(n):
        row.awake[k] = prior[k]
    for c in range(row.n_outputs):
        for k in range(n):
            if not abs(forecasts[c * n + k]) <= LARGEST:
                row.awake[k] = 0.0
    n_awake = 0
    for k in range(n):
        if row.awake[k] > 0:
            n_awake += 1
    n_awake = max(n_awake, 1)
    member_spread = MEMBER_SPREAD / math.sqrt(n_awake)

    floor = MIXTURE_FLOOR / (2 if row.is_multilabel else row.n_outputs)
    first = 0 if row.is_multilabel else 1
    for c in range(first, row.n_outputs):
        inputs = after(row.inputs, c * row.n_inputs)
        alternative = 1 - mixture[c] if row.is_multilabel else mixture[0]
        row.offsets[c] = _log_ratio(mixture[c], alternative, floor)
        inputs[SHARPNESS] = SHARPNESS_SPREAD * row.offsets[c]
        inputs[LINEAR] = LINEAR_SPREAD * (mixture[c] - alternative)

        centre = _log_ratio(mixture[c], alternative, MEMBER_FLOOR)
        total = 0.0
        for k in range(n):
            deviation = 0.0
            if row.awake[k] > 0:
                own = forecasts[c * n + k]
                other = 1 - own if row.is_multilabel else forecasts[k]
                deviation = _log_ratio(own, other, MEMBER_FLOOR) - centre
            inputs[N_SHARED + k] = member_spread * deviation
            total += deviation
        inputs[CONSENSUS] = CONSENSUS_SPREAD * total / n_awake


@routine
def recalibrate(row: Row, coefficients: Floats, n_constants: int) -> None:
    """Fill in the corrected probabilities. An output beyond the known ones has no constant."""
    scores = row.corrected
    highest = -math.inf
    for c in range(row.n_outputs):
        inputs = after(row.inputs, c * row.n_inputs)
        scores[c] = row.offsets[c] + dot(row.n_inputs, coefficients, inputs)
        if c < n_constants:
            scores[c] += CLASS_SPREAD * coefficients[row.n_inputs + c]
        highest = max(highest, scores[c])

    if row.is_multilabel:
        for c in range(row.n_outputs):
            odds = math.exp(-abs(scores[c]))
            row.corrected[c] = 1 / (1 + odds) if scores[c] > 0 else odds / (1 + odds)
    else:
        total = 0.0
        for c in range(row.n_outputs):
            row.corrected[c] = math.exp(scores[c] - highest)
            total += row.corrected[c]
        for c in range(row.n_outputs):
            row.corrected[c] /= total


@routine
def find_gradient(row: Row, outcome: Floats, n_constants: int, gradient: Floats) -> None:
    """Write the gradient of the corrected probabilities' log loss in the coefficients."""
    for i in range(row.n_inputs + n_constants):
        gradient[i] = 0.0
    for c in range(row.n_outputs):
        inputs = after(row.inputs, c * row.n_inputs)
        error = row.corrected[c] - outcome[c]
        for i in range(row.n_inputs):
            gradient[i] += error * inputs[i]
        if c < n_constants:
            gradient[row.n_inputs + c] = error * CLASS_SPREAD
