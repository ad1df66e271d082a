"""The columns of a summary, from the books of one mixture or of many."""

import numpy as np

from sqensemble._support._compile import Floats
from sqensemble._support._views import Struct
from sqensemble.mixing.stream._state import Books

OURS, AVERAGE = "(ensemble)", "(plain average)"
_ENOUGH_ROWS = 30


def columns_of(books: Books, tally: Struct, weights: Floats, failures: Floats) -> dict[str, Floats]:
    """Each column has an entry per expert, then one for the ensemble and one for the average.

    The arguments may have a leading axis of series.
    """
    mass, ours, plain = (
        np.asarray(tally[name])[..., None] for name in ("mass", "ensemble_loss", "average_loss")
    )

    def extended(*parts: Floats) -> Floats:
        return np.concatenate(parts, axis=-1)

    awake, own = extended(books.awake, mass, mass), extended(books.own_loss, ours, plain)
    ensemble, blank = extended(books.ensemble_loss, ours, ours), np.full_like(mass, np.nan)
    with np.errstate(invalid="ignore", divide="ignore"):
        return {
            "weight": np.concatenate([weights, blank, blank], axis=-1),
            "mean_loss": own / awake,
            "ensemble_loss": ensemble / awake,
            "average_loss": extended(books.average_loss, plain, plain) / awake,
            "regret": ensemble - own,
            "awake": awake / mass,
            "failures": np.concatenate([failures, 0 * mass, 0 * mass], axis=-1).astype(int),
        }


def best_first(books: Books) -> list[int]:
    """Rank the experts by their mean loss beyond the ensemble's. Those seldom awake come last."""
    with np.errstate(invalid="ignore"):
        excess = (books.own_loss - books.ensemble_loss) / books.awake
    seldom = books.awake < min(books.awake.max() / 10, _ENOUGH_ROWS)
    return list(np.lexsort((excess, seldom)).tolist())


def number(value: float, digits: int = 4) -> str:
    """Write a loss for people: 12,345 and not 1.235e+04."""
    return format(value, ",.0f" if 999.5 <= abs(value) < 1e7 else f".{digits}g")
