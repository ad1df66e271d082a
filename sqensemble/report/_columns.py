"""The columns of a summary, and the order of its rows."""

from typing import NamedTuple

import numpy as np

from sqensemble._support._compile import Floats
from sqensemble.ensemble._scores import N_PEERS, Scorekeeper
from sqensemble.ensemble._scores._trend import Trend
from sqensemble.report._noise import gains_of, p_value

OURS, AVERAGE, MEDIAN = range(-N_PEERS, 0)  # their positions among the competitors
_ENOUGH_ROWS = 30


class OverTime(NamedTuple):
    """What a summary reads from the trends. There may be a leading axis of series."""

    recent_mass: Floats  # per competitor
    recent_loss: Floats  # likewise, as a weighted sum
    p_value: Floats


def over_time(trend: Trend) -> OverTime:
    return OverTime(
        trend.current.mass + trend.previous.mass,
        trend.current.loss + trend.previous.loss,
        p_value(gains_of(trend), trend.tally["n_rounds"]),
    )


def columns_of(
    scorekeeper: Scorekeeper, sums: Floats, weights: Floats, mean_weights: Floats, trend: OverTime
) -> dict[str, Floats]:
    """Each column has an entry per competitor. There may be a leading axis of series."""
    for_peers = np.full((*weights.shape[:-1], N_PEERS), np.nan)
    p_values = np.full(trend.recent_mass.shape, np.nan)
    p_values[..., OURS] = trend.p_value
    with np.errstate(invalid="ignore"):
        recent_loss = trend.recent_loss / trend.recent_mass
    return {
        "weight": np.concatenate([weights, for_peers], axis=-1),
        **scorekeeper.columns(sums),
        "mean_weight": np.concatenate([mean_weights, for_peers], axis=-1),
        "recent_loss": recent_loss,
        "p_value": p_values,
    }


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


def counted(count: float, noun: str) -> str:
    """Write "1 round" or "1,200 rounds"."""
    return f"1 {noun}" if count == 1 else f"{count:,.0f} {noun}s"
