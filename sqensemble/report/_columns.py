"""The columns of a summary, and the order of its rows."""

import numpy as np

from sqensemble._support._compile import Floats
from sqensemble.ensemble._scores import N_PEERS
from sqensemble.ensemble._stages import Stages

OURS, AVERAGE, MEDIAN = range(-N_PEERS, 0)  # their positions among the competitors
_ENOUGH_ROWS = 30


def columns_of(stages: Stages, scores: Floats, weights: Floats) -> dict[str, Floats]:
    """Each column has an entry per competitor. There may be a leading axis of series."""
    peers = np.full((*weights.shape[:-1], N_PEERS), np.nan)
    weight = np.concatenate([weights, peers], axis=-1)
    return {"weight": weight, **stages.scorekeeper.columns(scores)}


def best_first(sums: dict[str, Floats]) -> list[int]:
    """Rank the experts by their mean loss beyond the ensemble's. Those seldom awake come last."""
    mass = sums["mass"][:-N_PEERS]
    with np.errstate(invalid="ignore"):
        excess = (sums["loss"] - sums["ensemble_loss"])[:-N_PEERS] / mass
    seldom = mass < min(mass.max() / 10, _ENOUGH_ROWS)
    return list(np.lexsort((excess, seldom)).tolist())


def number(value: float, digits: int = 4) -> str:
    """Write a loss for people: 12,345 and not 1.235e+04."""
    return format(value, ",.0f" if 999.5 <= abs(value) < 1e7 else f".{digits}g")
