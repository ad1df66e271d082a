"""Describing a row by how it differs from the usual one, and learning what is usual."""

import math

from sqensemble._support._checks import LARGEST
from sqensemble._support._compile import Floats, step
from sqensemble._support._select import select
from sqensemble._support._views import Struct
from sqensemble.mixing._constants._intervals import (
    FARTHEST_EXPERT,
    LARGEST_RATIO,
    LEAST_SHARE,
    N_BINS,
    SURPRISE,
    USUAL_MEMORY,
)
from sqensemble.mixing.intervals._state import DRIFT, EVERY_ROW, LEAN, Ticket


@step
def clipped(value: float, limit: float) -> float:
    """Return the number in [−limit, limit] that is nearest to the value."""
    return min(max(value, -limit), limit)


@step
def relative(value: float, usual: float) -> float:
    """Return a size or a spread over the usual one. It is never zero, and never absurd."""
    if usual == 0:
        return 1.0
    return (min(value, LARGEST_RATIO * usual) / usual + LEAST_SHARE) / (1 + LEAST_SHARE)


@step
def read_forecasts(n_experts: int, forecasts: Floats, room: Floats, ticket: Ticket) -> None:
    """Note how far the usable forecasts lie from the point, to which side, and the least one."""
    row, n_usable = ticket.row, 0
    row.least = math.inf
    for k in range(n_experts):
        if abs(forecasts[k]) <= LARGEST:
            room[n_usable] = abs(forecasts[k] - row.point)
            row.least = min(row.least, forecasts[k])
            n_usable += 1

    distance = offset = 0.0
    if n_usable > 0:
        farthest = FARTHEST_EXPERT * select(room, n_usable, n_usable // 2)
        for k in range(n_experts):
            if abs(forecasts[k]) <= LARGEST:
                gap = clipped(forecasts[k] - row.point, farthest)
                distance += abs(gap)
                offset += gap
    row.spread = distance / max(n_usable, 1)
    ticket.traits[LEAN] = offset / distance if distance > 0 else 0.0


@step
def note_traits(usual: Struct, ticket: Ticket) -> None:
    """Share the row between the two bins next to its point, and add the other traits."""
    gap = ticket.row.point - usual.centre
    # The position runs from −1 to 1, much as the point's rank among the earlier ones would.
    position = gap / math.hypot(gap, usual.deviation) if usual.deviation > 0 else 0.0
    place = (position + 1) / 2 * (N_BINS - 1)
    for b in range(N_BINS):
        ticket.traits[b] = max(1 - abs(place - b), 0.0)
    ticket.traits[EVERY_ROW] = 1.0
    ticket.traits[DRIFT] = usual.drift


@step
def _towards(mean: float, size: float, rate: float) -> float:
    """Move a running mean towards a size. One glitch does not spoil it."""
    if mean == 0:
        return size
    return mean + rate * (min(size, SURPRISE * mean) - mean)


@step
def learn_usual(usual: Struct, row: Struct, error: float, share: float) -> None:
    """Add a round, which counts as `share` of an outcome, to the running means."""
    if usual.magnitude == 0:
        usual.centre = row.point
    usual.count += share
    rate = share / min(usual.count, USUAL_MEMORY)
    usual.error = _towards(usual.error, abs(error), rate)
    usual.magnitude = _towards(usual.magnitude, abs(row.point), rate)
    usual.spread = _towards(usual.spread, row.spread, rate)
    usual.horizon = _towards(usual.horizon, row.horizon, rate)
    gap = row.point - usual.centre
    usual.deviation = _towards(usual.deviation, abs(gap), rate)
    usual.centre += rate * clipped(gap, SURPRISE * usual.deviation)
