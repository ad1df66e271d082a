"""The guard: forecasts are seen before the outcome, so a wild one is damped before it hurts.

A forecast is judged by its distance from the last two outcomes, and not from the other forecasts,
so the guard also works in a pool of two, and when most of the pool or its leader goes wild. With
two outcomes, one glitch among them misleads nothing.
"""

import math

from sqensemble._support._compile import Floats, step
from sqensemble.mixing._state import BEFORE, CEILING, FLOOR, LAST, MOVE
from sqensemble.rules._update import GROWTH

_DECAY = 0.999  # of the move and of the band, per round
_COLD = 1000.0  # before any outcome, only a forecast this many spreads away is suspect


@step
def damp(
    guard: Floats, n_rounds: float, x: Floats, counted: Floats, confidence: Floats, work: Floats
) -> float:
    """Lower the confidences for one output's forecasts, and return the scale that was used.

    Confidence is full up to two scales away, and falls to zero at four. The nearest of the
    `counted` forecasts is within one scale, so somebody is always left.
    """
    if n_rounds == 0:
        last, scale = _centre_and_scale(x, counted, work)
        before = last
        if scale == 0:
            return 0.0
    else:
        last, before = guard[LAST], guard[BEFORE]
        # A forecast for many rows ahead may rightly lie anywhere in the band.
        scale = max(guard[MOVE], (guard[CEILING] - guard[FLOOR]) / 2)
        nearest = math.inf
        for k in range(len(x)):
            if counted[k] > 0:
                nearest = min(nearest, abs(x[k] - last), abs(x[k] - before))
                if nearest <= scale:
                    break
        scale = max(scale, nearest)
    steepness = 0.5 / max(scale, 1e-300)
    for k in range(len(x)):
        distance = min(abs(x[k] - last), abs(x[k] - before))
        confidence[k] = min(confidence[k], max(2 - distance * steepness, 0.0))
    return scale


@step
def observe(
    guard: Floats, n_rounds: float, x: Floats, awake: Floats, y: float, scale: float
) -> None:
    """Take note of one output's outcome."""
    if n_rounds >= 2:
        move = min(abs(y - guard[LAST]), abs(y - guard[BEFORE]))
        if move > GROWTH * scale > 0:  # a leap counts in full only if an expert foresaw it
            foreseen = False
            for k in range(len(x)):
                foreseen |= awake[k] > 0 and abs(x[k] - y) <= move / 2
            move = move if foreseen else GROWTH * scale
        guard[MOVE] = max(_DECAY * guard[MOVE], move)
        level = max(min(y, guard[LAST]), min(max(y, guard[LAST]), guard[BEFORE]))  # their median
        decay = _DECAY if n_rounds > 2 else 0.0
        guard[FLOOR] = level + decay * min(guard[FLOOR] - level, 0.0)
        guard[CEILING] = level + decay * max(guard[CEILING] - level, 0.0)
    guard[BEFORE] = guard[LAST] if n_rounds > 0 else y
    guard[LAST] = y


@step
def _centre_and_scale(x: Floats, counted: Floats, work: Floats) -> tuple[float, float]:
    """Judge by the median forecast; of two middle ones, by that nearer to zero."""
    n = 0
    for k in range(len(x)):
        if counted[k] > 0:
            work[n] = x[k]
            n += 1
    low, high = _select(work, n, (n - 1) // 2), _select(work, n, n // 2)
    centre = low if abs(low) <= abs(high) else high
    for k in range(n):
        work[k] = abs(work[k] - centre)
    return centre, _COLD * (_select(work, n, (n - 1) // 2) or abs(centre))


@step
def _select(values: Floats, n: int, rank: int) -> float:
    """Quickselect among the first n values. Numba's `partition` allocates, and compiles slowly."""
    first, last = 0, n - 1
    while first < last:
        pivot, i, j = values[rank], first, last
        while i <= j:
            while values[i] < pivot:
                i += 1
            while pivot < values[j]:
                j -= 1
            if i <= j:
                values[i], values[j] = values[j], values[i]
                i, j = i + 1, j - 1
        first, last = (i if j < rank else first), (j if rank < i else last)
    return values[rank]
