"""Format 2's "mixture", which was the stream combiner, one series' state and its scores in one."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from sqensemble._compat import _format1
from sqensemble._compat._old import Named, Old
from sqensemble._support._compile import Floats
from sqensemble._support._saving import new_object
from sqensemble.mixing._constants._stream import GROWTH, LONG_SHOT
from sqensemble.mixing._losses import Loss
from sqensemble.mixing.stream._candidates import (
    PLAIN,
    REFEREE,
    TOP,
    Candidate,
    candidate,
    choice,
    with_referee,
)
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
    history = dict(vars(old.history))
    if old.selection is not None:  # its bound was kept in the place of the variance
        history["snapshots"] = snapshots = dict(history["snapshots"])
        snapshots["round.leader.bound"] = snapshots.pop("round.leader.variance")
    saved = {
        "names": old.names,
        "plan": new_object("plan", vars(old.plan) | {"candidates": _candidates(old.plan)}),
        "loss": loss,
        "selection": old.selection,
        "history": new_object("history", history),
        "restarts": old.restarts,
        "blank": states(old, old.state, [old.selection]),
    }
    made: StreamCombiner = new_object("stream combiner", saved)
    return made


def states(old: Old, saved: Named, selections: Sequence[Any]) -> Named:
    """Return the combiner's part of some series' states. Each had a selection of its own."""
    named = _renamed({name: values for name, values in saved.items() if name not in _SCORES})
    if _has_records(old.plan):
        named = _with_records_apart(old.plan, named)
        # It is not known whether anything was negative, so nothing is held above zero.
        named["tally.seen_negative"] = np.ones_like(named["tally.mass"])
    if _gets_referee(old.plan):
        named = _with_fresh_referee(named)
    if old.selection is not None and len(selections):
        flats = np.array([selection.learner._flat for selection in selections])
        named |= old.selection.name_learners(flats)
    return named


def _renamed(saved: Named) -> Named:
    return {
        name.replace("stakes.", "experts.").replace("books.", "standing."): values
        for name, values in saved.items()
    }


def _has_records(plan: Old) -> bool:
    """Say whether this is format 2's default. That of format 1 had only Squints."""
    return bool(plan.candidates[0]["rule"]["kind"] == "record")


def _gets_referee(plan: Old) -> bool:
    """Format 2's guard let a leader go further. The referee has taken over that task."""
    return _has_records(plan) and plan.n_guarded > 0


def _candidates(plan: Old) -> list[Candidate]:
    """Return the candidates that a model was saved with, as they are described today."""
    found = []
    for old in plan.candidates:
        given = dict(old)
        if given.pop("robust"):
            given["trust"] = "closeness"
        if old["rule"]["kind"] == "record":
            given["tempered"] = False
        elif old["rule"]["boldness"] > 0:
            given["rule"] = old["rule"] | {"growth": GROWTH}
        found.append(candidate(**given))
    if not _gets_referee(plan):
        return found
    top, found = found[-1], with_referee(found[:-1])
    prior = dict(zip([PLAIN, REFEREE], top["prior"], strict=True))
    found.append(choice(TOP, top["rule"], prior, found))
    return [each | {"linearized": top["linearized"]} for each in found]


def _with_records_apart(plan: Old, named: Named) -> Named:
    """Move the records, which came first, out of the planes of Squint's statistics.

    A record kept the usual loss as its range, and its sums in the same unit.
    """
    n_records = len([each for each in plan.candidates if each["rule"]["kind"] == "record"])
    usual, ranges = named["tally.usual_loss"][:, None], named["totals.range"]
    units = np.divide(usual, ranges, out=np.ones_like(ranges), where=ranges > 0)
    units = np.repeat(units[:, :n_records], plan.n_experts, axis=1)
    n_entries = n_records * plan.n_experts
    return named | {
        "losses.own": named["experts.scaled_regret"][:, :n_entries] * units,
        "losses.reference": named["experts.scaled_variance"][:, :n_entries] * units,
        "usual_loss": usual,
    }


def _with_fresh_referee(named: Named) -> Named:
    """Make room for "trusting" and the referee. At the top, the referee follows the blender."""
    found = dict(named)
    for name, values in named.items():
        zeros = np.zeros((len(values), 2))
        if name.startswith("totals."):
            found[name] = np.hstack([values[:, :-1], zeros, values[:, -1:]])
        elif name.startswith("experts."):
            referee = zeros
            if name in ("experts.prior", "experts.weight"):
                referee = np.tile([1 - LONG_SHOT, LONG_SHOT], (len(values), 1))
            below, plain, blender = np.hsplit(values, [-2, -1])
            found[name] = np.hstack([below, referee, plain, zeros, blender])
    return found


def tickets(old: Old, saved: Named) -> Named:
    """Return tickets on which the two new candidates, if any, said what the blender did."""
    if not _gets_referee(old.plan):
        return saved
    n_candidates, n_columns = len(old.plan.candidates), saved["said"].shape[1]
    repeats = np.ones(n_columns, int)
    repeats[n_candidates - 2 :: n_candidates] = 3
    said = np.repeat(saved["said"], repeats, axis=1)
    return saved | {"said": said, "stamp.in_blender": np.ones(len(said))}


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
