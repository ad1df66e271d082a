"""The size of error that each of our own candidates expects in a row.

By size:  the usual error · size · horizon^c · exp(the context's effect).
Fitted:   the usual error · factor.
Recent:   the recent mean of |error| / factor, times the factor.

The factor is exp(a + the context's effect) · spread^b · horizon^c · size^d. The experts' spread,
the horizon and the size of the point are each relative to the usual one.
"""

import math

from sqensemble._support._compile import Floats, step
from sqensemble._support._views import Struct
from sqensemble.mixing._constants._intervals import (
    DRIFT_MEMORY,
    LARGEST_EXPONENT,
    PRIOR_OUTCOMES,
    RECENT_MEMORY,
    SURPRISE,
    USUAL_MEMORY,
)
from sqensemble.mixing._noise import follow
from sqensemble.mixing.intervals._row import clipped, relative
from sqensemble.mixing.intervals._state import (
    BY_SIZE,
    CONSTANT,
    FITTED,
    HORIZON,
    N_TERMS,
    RECENT,
    SIZE,
    SPREAD,
    State,
    Ticket,
)


@step
def _context_effect(sizes: Struct, state: State, row: Struct) -> float:
    return state.contexts[int(row.context)].effect if sizes.n_contexts > 0 else 0.0


@step
def _factor(sizes: Struct, state: State, ticket: Ticket) -> float:
    exponent = _context_effect(sizes, state, ticket.row)
    for i in range(N_TERMS):
        exponent += state.powers[i] * ticket.terms[i]
    return math.exp(clipped(exponent, LARGEST_EXPONENT))


@step
def note_scales(sizes: Struct, state: State, ticket: Ticket) -> None:
    """Write the terms, the factor and the scales of a row."""
    usual, row, terms = state.usual, ticket.row, ticket.terms
    terms[CONSTANT] = 1.0
    terms[SPREAD] = math.log(relative(row.spread, usual.spread))
    terms[HORIZON] = math.log(row.horizon / usual.horizon) if usual.horizon > 0 else 0.0
    size = relative(abs(row.point), usual.magnitude)
    terms[SIZE] = math.log(size)
    row.factor = _factor(sizes, state, ticket)
    exponent = state.powers[HORIZON] * terms[HORIZON] + _context_effect(sizes, state, row)
    ticket.scales[BY_SIZE] = usual.error * size * math.exp(clipped(exponent, LARGEST_EXPONENT))
    ticket.scales[FITTED] = usual.error * row.factor
    ticket.scales[RECENT] = state.recent.scale * row.factor


@step
def learn_factor(
    sizes: Struct, state: State, ticket: Ticket, error: float, share: float, room: Floats
) -> None:
    """Take a Newton step of a gamma regression of |error| on the terms, as a Kalman filter does.

    The step starts from the present fit. From the issued one, a batch of outcomes would keep
    pushing after the need is gone.
    """
    expected = state.usual.error * _factor(sizes, state, ticket)
    if expected == 0:
        return
    excess = min(abs(error), SURPRISE * expected) / expected - 1

    direction, doubt = room, 1 / share
    for i in range(N_TERMS):
        direction[i] = 0.0
        for j in range(N_TERMS):
            direction[i] += state.covariance[i * N_TERMS + j] * ticket.terms[j]
        doubt += direction[i] * ticket.terms[i]
    for i in range(N_TERMS):
        state.powers[i] += direction[i] * excess / doubt
        for j in range(N_TERMS):
            state.covariance[i * N_TERMS + j] -= direction[i] * direction[j] / doubt
        state.covariance[i * N_TERMS + i] += share / USUAL_MEMORY**2  # the powers may wander

    if sizes.n_contexts > 0:
        context = state.contexts[int(ticket.row.context)]
        context.count += share
        context.effect += share * excess / min(context.count + PRIOR_OUTCOMES, USUAL_MEMORY)


@step
def learn_recent(state: State, row: Struct, error: float, share: float, is_repeat: bool) -> None:
    """Follow the size of the latest errors, and their side."""
    recent, usual = state.recent, state.usual
    scaled = error / row.factor
    if recent.scale > 0:
        side = clipped(scaled, 2 * recent.scale) / (2 * recent.scale)
        usual.drift += share * (side - usual.drift) / DRIFT_MEMORY
        if is_repeat:
            # `follow` believes a large error that comes twice, but this is the same outcome again.
            scaled = clipped(scaled, SURPRISE * recent.scale)
    follow(recent, abs(scaled), RECENT_MEMORY / share)
    if usual.count < RECENT_MEMORY:
        # So far all errors are recent, and `follow` recovers from a glitch among the first.
        usual.error = recent.scale
    # A rise that `follow` believes reaches the usual error too, which alone would take too long.
    usual.error = max(usual.error, recent.scale / SURPRISE)
