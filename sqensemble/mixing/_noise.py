"""The running size of some errors, which one glitch does not spoil."""

import math

from sqensemble._support._compile import step
from sqensemble._support._views import Struct, fields
from sqensemble.mixing._constants._intervals import NOISE_MEMORY, STALE, SURPRISE

LARGEST_ERROR = 1e150
NORMAL_SD = math.sqrt(math.pi / 2)  # in mean absolute errors

NOISE = fields(count=float, scale=float, peak=float, n_quiet=float)  # all zero at first


@step
def first_scale(noise: Struct, point: float, spread: float) -> float:
    """Guess the scale before the first error: the models' spread, or else a tenth of the point.

    The guess shrinks with each exact hit.
    """
    return (spread if 0 < spread < LARGEST_ERROR else 0.1 * abs(point)) / (1 + noise.n_quiet)


@step
def follow(noise: Struct, size: float, memory: float) -> None:
    """Add a size to a running mean that one glitch does not spoil. NaN is skipped."""
    if size > 0:  # exact hits would wear the scale down to nothing
        limit = max(SURPRISE * noise.scale, noise.peak) if noise.count else size
        noise.count += 1
        noise.scale += (min(size, limit) - noise.scale) / min(noise.count, memory)
        noise.peak = max(size, noise.peak * (1 - 1 / memory))
        noise.n_quiet = noise.n_quiet + 1 if noise.scale > STALE * size else 0.0
        if noise.n_quiet >= min(
            2 / 3 * noise.count, NOISE_MEMORY
        ):  # as after a glitch at the start
            noise.count, noise.scale, noise.peak, noise.n_quiet = 1.0, size, size, 0.0
    elif size == 0 and not noise.count:
        noise.n_quiet += 1


@step
def unsure(count: float, score: float) -> float:
    """Widen a scale that comes from few errors, by about as much as Student's t does."""
    n = max(count, 1.0)
    return 1 + (score * score + 1) * (n + 1) / (4 * n * n)
