"""The guard: forecasts are seen before the outcome, so a wild one is damped before it hurts.

A forecast is judged by its distance from the last two outcomes, and not from the other forecasts,
so the guard also works in a pool of two, and when most of the pool or its leader goes wild. With
two outcomes, one glitch among them misleads nothing.
"""

import math

from sqensemble._support._compile import Floats, step
from sqensemble._support._select import select
from sqensemble._support._views import Record, fields
from sqensemble.rules._update import GROWTH

# Per output: the last two outcomes, their largest recent move, and the band that they lately kept.
WATCH = fields(last=float, before=float, move=float, floor=float, ceiling=float)

_DECAY = 0.999  # of the move and of the band, per round
_COLD = 1000.0  # before any outcome, only a forecast this many spreads away is suspect


@step
def damp(
    watch: Record,
    n_rounds: float,
    n: int,
    x: Floats,
    counted: Floats,
    confidence: Floats,
    work: Floats,
) -> float:
    """Lower the confidences for one output's forecasts, and return the scale that was used.

    Confidence is full up to two scales away, and falls to zero at four. The nearest of the
    `counted` forecasts is within one scale, so somebody is always left.
    """
    if n_rounds == 0:
        last, scale = _centre_and_scale(n, x, counted, work)
        before = last
        if scale == 0:
            return 0.0
    else:
        last, before = watch.last, watch.before
        # A forecast for many rows ahead may rightly lie anywhere in the band.
        scale = max(watch.move, (watch.ceiling - watch.floor) / 2)
        nearest = math.inf
        for k in range(n):
            if counted[k] > 0:
                nearest = min(nearest, min(abs(x[k] - last), abs(x[k] - before)))
                if nearest <= scale:
                    break
        scale = max(scale, nearest)
    steepness = 0.5 / max(scale, 1e-300)
    for k in range(n):
        distance = min(abs(x[k] - last), abs(x[k] - before))
        confidence[k] = min(confidence[k], max(2 - distance * steepness, 0.0))
    return scale


@step
def observe(
    watch: Record, n_rounds: float, n: int, x: Floats, awake: Floats, y: float, scale: float
) -> None:
    """Take note of one output's outcome."""
    if n_rounds >= 2:
        move = min(abs(y - watch.last), abs(y - watch.before))
        if move > GROWTH * scale > 0:  # a leap counts in full only if an expert foresaw it
            foreseen = False
            for k in range(n):
                foreseen |= awake[k] > 0 and abs(x[k] - y) <= move / 2
            move = move if foreseen else GROWTH * scale
        watch.move = max(_DECAY * watch.move, move)
        level = max(min(y, watch.last), min(max(y, watch.last), watch.before))  # their median
        decay = _DECAY if n_rounds > 2 else 0.0
        watch.floor = level + decay * min(watch.floor - level, 0.0)
        watch.ceiling = level + decay * max(watch.ceiling - level, 0.0)
    watch.before = watch.last if n_rounds > 0 else y
    watch.last = y


@step
def _centre_and_scale(
    n_experts: int, x: Floats, counted: Floats, work: Floats
) -> tuple[float, float]:
    """Judge by the median forecast; of two middle ones, by that nearer to zero."""
    n = 0
    for k in range(n_experts):
        if counted[k] > 0:
            work[n] = x[k]
            n += 1
    low, high = select(work, n, (n - 1) // 2), select(work, n, n // 2)
    centre = low if abs(low) <= abs(high) else high
    for k in range(n):
        work[k] = abs(work[k] - centre)
    return centre, _COLD * (select(work, n, (n - 1) // 2) or abs(centre))
