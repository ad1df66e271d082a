"""Noticing that the experts' forecasts cannot reach the level of the pinball loss."""

import math
from typing import Any

import numpy as np

from sqensemble._support._compile import Floats
from sqensemble._support._messages import warn
from sqensemble._support._undo import keep_attributes
from sqensemble.ensemble._scores._keeper import Scorekeeper
from sqensemble.ensemble._scores._line_up import N_PEERS

ROUNDS_BETWEEN_CHECKS = 128

_FEWEST_ROUNDS = 100
# The level is missed if the share of outcomes below is off by more than
#     _LEAST_MISS + _STANDARD_ERRORS · √(level · (1 − level) / rounds).
_LEAST_MISS = 0.02
_STANDARD_ERRORS = 4


def out_of_reach(scorekeeper: Scorekeeper, sums: Floats) -> str | None:
    """Say so, if the ensemble misses the level, and every expert does on the same side."""
    if not scorekeeper.is_quantile:
        return None
    named, level = scorekeeper.name_sums(sums), scorekeeper.loss.parameter
    mass = named["below"] + named["tied"] + named["above"]
    with np.errstate(invalid="ignore"):
        n_rounds = named["n_rounds"] * mass / named["mass"]  # an older model has counted only some
        below = named["below"] / mass
        not_above = 1 - named["above"] / mass
    ours = scorekeeper.n_experts
    if not n_rounds[ours] >= _FEWEST_ROUNDS:
        return None
    slack = _LEAST_MISS + _STANDARD_ERRORS * math.sqrt(level * (1 - level) / n_rounds[ours])
    judged = np.flatnonzero(n_rounds[:-N_PEERS] >= _FEWEST_ROUNDS)
    if not_above[ours] < level - slack and (not_above[judged] < level).all():
        share, side = not_above[ours], "high"
    elif below[ours] > level + slack and (below[judged] > level).all():
        share, side = below[ours], "low"
    else:
        return None
    return (
        f"The outcome stayed below the prediction in {share:.0%} of the rounds, where "
        f"quantile={level:g} asks for {100 * level:g}%. No expert forecasts {side} enough. Use "
        "experts that forecast this quantile, or debias=True, which lets the prediction leave "
        "their range."
    )


def warn_if_out_of_reach(engine: Any, sums: Floats) -> None:
    """Warn once for each engine. `sums` has a row per group."""
    if engine.has_missed_quantile:
        return
    if message := out_of_reach(engine.stages.scorekeeper, sums.sum(axis=0)):
        keep_attributes(engine)
        engine.has_missed_quantile = True
        warn(f"{message} This is said once.")
