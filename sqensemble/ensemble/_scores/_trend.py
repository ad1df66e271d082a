"""How the scores of one series went over time, in a fixed amount of memory.

The *gain* of a round is the plain median's loss minus the ensemble's. Gains are summed in blocks of
equal length, from which the report tells a real gain from noise. When the blocks are full, each
pair becomes one.

The *recent* rounds are those of the current window and of the window before it.
"""

import math
from typing import NamedTuple

from sqensemble._support._compile import Floats, step
from sqensemble._support._views import Struct, fields, take, take_one, width

N_BLOCKS = 16
# A window is as long as a block, within these limits.
_SHORTEST_WINDOW = 8
_LONGEST_WINDOW = 128

TALLY = fields(
    n_rounds=float,
    block_length=float,
    squared_gains=float,  # summed over the rounds
    n_current=float,  # rounds in the current window
    n_previous=float,
)


class Window(NamedTuple):
    """An entry per competitor, over the rounds in which it was awake."""

    mass: Floats
    loss: Floats


class Trend(NamedTuple):
    tally: Struct
    gains: Floats  # per block
    current: Window
    previous: Window


def trend_size(n_competitors: int) -> int:
    return width(TALLY) + N_BLOCKS + 2 * width(Window) * n_competitors


@step
def trend_of(n_competitors: int, flat: Floats) -> Trend:
    tally, rest = take_one(TALLY, flat)
    gains, rest = take(float, rest, N_BLOCKS)
    current, rest = take(Window, rest, n_competitors)
    previous, _ = take(Window, rest, n_competitors)
    return Trend(tally, gains, current, previous)


@step
def open_round(trend: Trend, n_competitors: int) -> None:
    """Make room for the next round."""
    tally = trend.tally
    if tally.n_rounds == N_BLOCKS * tally.block_length:
        tally.block_length *= 2
        for i in range(N_BLOCKS // 2):
            trend.gains[i] = trend.gains[2 * i] + trend.gains[2 * i + 1]
        for i in range(N_BLOCKS // 2, N_BLOCKS):
            trend.gains[i] = 0.0
    if tally.n_current >= min(max(tally.block_length, _SHORTEST_WINDOW), _LONGEST_WINDOW):
        tally.n_previous = tally.n_current
        tally.n_current = 0.0
        for k in range(n_competitors):
            trend.previous.mass[k] = trend.current.mass[k]
            trend.previous.loss[k] = trend.current.loss[k]
            trend.current.mass[k] = trend.current.loss[k] = 0.0


@step
def add_to_window(
    window: Window, n_competitors: int, said: Floats, losses: Floats, weight: float
) -> None:
    for k in range(n_competitors):
        is_awake = not math.isnan(said[k])
        window.mass[k] += weight if is_awake else 0.0
        window.loss[k] += weight * losses[k] if is_awake else 0.0


@step
def close_round(trend: Trend, gain: float) -> None:
    tally = trend.tally
    trend.gains[int(tally.n_rounds / tally.block_length)] += gain
    tally.squared_gains += gain * gain
    tally.n_rounds += 1
    tally.n_current += 1
