"""Format 2's "mixture", which was the stream combiner, one series' state and its scores in one."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from sqensemble._compat import _format1
from sqensemble._compat._old import Named, Old
from sqensemble._support._compile import Floats
from sqensemble._support._saving import new_object
from sqensemble.mixing._losses import Loss
from sqensemble.mixing.stream._combiner import StreamCombiner

_SCORES = [
    *(f"books.{name}" for name in ("n_wild", "n_invalid", "awake", "own_loss")),
    *(
        f"{part}.{name}"
        for part in ("books", "tally")
        for name in ("ensemble_loss", "average_loss")
    ),
    "tally.delayed",
]


def learner(saved: dict[str, Any]) -> dict[str, Any]:
    """Return the state of a rule's learner."""
    if "_bank" in saved:
        saved = _format1.learner(saved)
    return {"rule": saved["rule"], "state": _renamed(saved["state"])}


def mixture(old: Old) -> Old:
    """Return a mixture of either format as one of format 2."""
    return _format1.mixture(old) if "flat" in vars(old) else old


def combiner(old: Old) -> StreamCombiner:
    """A new series starts from the mixture's state, which in a panel had seen nothing."""
    loss = Loss(old.plan.loss, old.plan.loss_parameter, *(old.custom_loss or ()))
    saved = {
        "names": old.names,
        "plan": new_object("plan", dict(vars(old.plan))),
        "loss": loss,
        "selection": old.selection,
        "history": new_object("history", vars(old.history)),
        "restarts": old.restarts,
        "blank": states(old, old.state, [old.selection]),
    }
    made: StreamCombiner = new_object("stream combiner", saved)
    return made


def states(old: Old, saved: Named, selections: Sequence[Any]) -> Named:
    """Return the combiner's part of some series' states. Each had a selection of its own."""
    named = _renamed({name: values for name, values in saved.items() if name not in _SCORES})
    if old.selection is not None and len(selections):
        flats = np.array([selection.learner._flat for selection in selections])
        named |= old.selection.name_learners(flats)
    return named


def _renamed(saved: Named) -> Named:
    return {
        name.replace("stakes.", "experts.").replace("books.", "standing."): values
        for name, values in saved.items()
    }


def tickets(old: Old, saved: Named) -> Named:
    return saved


def predictions(old: Old, saved: Named) -> Floats:
    """Return what was issued, given the tickets: what the last candidate said of each output."""
    n_candidates = len(old.plan.candidates)
    return np.array(saved["said"][:, n_candidates - 1 :: n_candidates])


def scores(saved: Named) -> Named:
    """Return the scorekeeper's part of some series' states.

    The plain median was not scored. It starts now, and cannot be set beside an earlier round.
    """
    mass, n_rounds, ours, average = (
        saved[f"tally.{name}"][:, None]
        for name in ("mass", "n_rounds", "ensemble_loss", "average_loss")
    )
    none = np.zeros_like(mass)
    awake = np.hstack([saved["books.awake"], mass, mass, none])
    return {
        "failures": np.hstack([saved["books.n_wild"] + saved["books.n_invalid"], none, none, none]),
        "n_rounds": np.rint(awake * n_rounds / np.where(mass > 0, mass, 1)),
        "mass": awake,
        "loss": np.hstack([saved["books.own_loss"], ours, average, none]),
        "ensemble_loss": np.hstack([saved["books.ensemble_loss"], ours, ours, none]),
        "average_loss": np.hstack([saved["books.average_loss"], average, average, none]),
        "median_loss": np.where(awake > 0, np.nan, 0.0),
    }
