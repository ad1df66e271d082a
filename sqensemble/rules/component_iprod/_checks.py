"""Checks of what a Component iProd learner is given."""

from typing import Any

import numpy as np

from sqensemble._support._checks import as_floats
from sqensemble._support._compile import Floats
from sqensemble.concepts._hull import SLACK, Hull


def check_vector(name: str, values: Any, size: int) -> Floats:
    """Return one float for each expert."""
    vector = as_floats(name, values)
    if vector.shape != (size,):
        raise ValueError(
            f"{name} must have one entry for each of the {size} experts; got shape {vector.shape}."
        )
    return vector


def check_unit(name: str, values: Any, size: int, slack: float = 0.0) -> Floats:
    """Return one number in [0, 1] for each expert."""
    vector = check_vector(name, values, size)
    inside = (-slack <= vector) & (vector <= 1.0 + slack)
    if not inside.all():
        raise ValueError(f"{name} must lie in [0, 1]; got {vector[~inside][0]:g}.")
    return np.clip(vector, 0.0, 1.0)


def check_usage(v: Any, hull: Hull) -> Floats:
    """Return a comparator that the bounds speak of."""
    usage = check_unit("v", v, hull.size, SLACK)
    if not hull.contains(usage):
        raise ValueError(
            "v is neither a concept of this class nor a mixture of its concepts. Give a usage "
            "vector, such as best_in_hindsight()."
        )
    return usage


def check_peak(losses: Floats, loss_range: float | None) -> float:
    """Return the largest magnitude of losses that are finite and within the range."""
    peak = float(np.abs(losses).max(initial=0.0))
    if not peak < np.inf:
        raise ValueError(
            "losses must be finite; got NaN or infinity. Mark an expert that has no loss as "
            "asleep, with awake."
        )
    if loss_range is not None and peak > loss_range * (1.0 + 1e-12):
        raise ValueError(
            f"losses must lie in [-{loss_range:g}, {loss_range:g}]; got one of size {peak:g}. "
            "Raise loss_range, or let loss_range=None learn it."
        )
    return peak


def fill_asleep(losses: Floats, awake: Any, usage: Floats, loss_range: float | None) -> Floats:
    """Charge an expert, as far as it sleeps, the usage-weighted mean loss of those awake."""
    confidence = check_unit("awake", awake, len(usage))
    losses = np.where(confidence > 0, losses, 0.0)
    peak = check_peak(losses, loss_range)
    if not peak:
        return losses
    shares = confidence * usage if confidence @ usage > 0 else confidence
    mean = (shares / shares.sum()) @ losses
    return np.clip(confidence * losses + (1.0 - confidence) * mean, -peak, peak)
