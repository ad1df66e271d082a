"""From format 1, whose states were arrays with numbered parts, to format 2, which named them.

The names here are those of format 2. Such a model keeps the candidates that it was saved with.
"""

from typing import Any, NamedTuple

import numpy as np

from sqensemble._compat._old import Named, Old
from sqensemble._support._compile import Floats

_KINDS = ("improper", "conjugate", "cv", "iprod", "external")
_CONSTANTS = ("loss_range", "forgetting", "boldness", "range_floor", "a", "b")
_PLANES = ("prior", "weight", "regret", "variance", "scaled_regret", "scaled_variance", "own_range")
_TOTALS = ("range", "first_range", "rounds")
_LOSSES = "squared absolute percentage pinball huber brier log zero_one custom"
_PER_EXPERT = "trust chosen n_wild n_invalid awake own_loss ensemble_loss average_loss"
_TALLY = "n_rounds mass ensemble_loss average_loss largest_outcome last_date batched delayed"
_GUARD = "last before move floor ceiling"
_BOLD = ["slow", "quick", "quickest", "follower"]
_ORDER = [1, 2, 3, 4, 0]  # the plain Squint came before the bold ones


class Bank(NamedTuple):
    """The state of a rule's learner."""

    spec: Floats  # (learners, kind and constants and learning rates)
    table: Floats  # (planes and wealth, learners, experts)
    totals: Floats  # (learners, totals)


class Layout(NamedTuple):
    """The constants of a mixture."""

    spec: Floats  # a row per learner; for the default, the last are the blender's and the top's
    options: Floats
    n_experts: int
    n_guarded: int


def learner(saved: dict[str, Any]) -> dict[str, Any]:
    spec, table, totals = saved["_bank"]
    return {"rule": _rule(spec[0]), "state": _learners_state(table[:, 0], totals)}


def mixture(old: Old) -> Old:
    saved = dict(vars(old))
    layout, flat = saved.pop("layout"), saved.pop("flat")
    plan = _plan(layout, keeps_shares=old.history.stride > 0)
    history = _history(old.history, layout.n_experts)
    return Old(**saved | {"plan": plan, "state": states(plan, flat[None]), "history": history})


def _rule(row: Floats) -> dict[str, Any]:
    kind, *values = row.tolist()
    constants = dict(zip(_CONSTANTS, values, strict=False))
    return {"kind": _KINDS[int(kind)], **constants, "etas": values[len(_CONSTANTS) :]}


def _learners_state(table: Floats, totals: Floats) -> Named:
    """Name an array of shape (..., planes, entries), and totals of shape (..., learners, 3)."""
    state = {f"stakes.{name}": table[..., i, :] for i, name in enumerate(_PLANES)}
    state |= {f"totals.{name}": totals[..., i] for i, name in enumerate(_TOTALS)}
    wealth = table[..., len(_PLANES) :, :]
    return state | {"wealth": wealth.reshape(*table.shape[:-2], wealth.shape[-2] * table.shape[-1])}


def _candidate(
    name: str, rule: dict[str, Any], linearized: bool, over: Any = None, prior: Any = None
) -> dict[str, Any]:
    given = {"name": name, "rule": rule, "over": over, "prior": prior, "linearized": linearized}
    return given | {"robust": False, "tempered": False, "patience": 0.0, "bias_memory": 0.0}


def _plan(layout: Layout, keeps_shares: bool) -> Old:
    loss, parameter, n_linearized, hard, is_classes = layout.options.tolist()
    rules, linear = [_rule(row) for row in layout.spec], n_linearized > 0
    candidates = [_candidate("plain", rules[0], linear)]
    if len(rules) > 1:
        candidates = [
            *(_candidate(name, rules[m], m < n_linearized) for m, name in enumerate(_BOLD, 1)),
            *candidates,
            _candidate("blender", rules[5], linear, ("slow", "plain")),
            _candidate("top", rules[6], linear, ("plain", "blender"), [0.001, 0.999]),
        ]
    if hard:
        candidates.append(_candidate("subset", rules[0], linearized=False))
    return Old(
        candidates=candidates,
        n_experts=layout.n_experts,
        loss=_LOSSES.split()[int(loss)],
        loss_parameter=parameter,
        is_classes=bool(is_classes),
        n_guarded=layout.n_guarded,
        hard_play=bool(hard),
        keeps_shares=keeps_shares,
    )


def states(plan: Old, flats: Floats) -> Named:
    """Name the parts of a matrix with a series in each row."""
    n, n_series, rest = plan.n_experts, len(flats), np.asarray(flats)
    n_planes = len(_PLANES) + len(plan.candidates[0]["rule"]["etas"])
    is_default = plan.candidates[-1]["name"] == "top"

    def take(*shape: int) -> Floats:
        nonlocal rest
        head, rest = np.split(rest, [int(np.prod(shape))], axis=1)
        return head.reshape(n_series, *shape)

    tables, totals = [], []
    for n_learners, size in [(5, n), (1, 5), (1, 2)] if is_default else [(1, n)]:
        tables.append(take(n_planes, n_learners, size))
        totals.append(take(n_learners, len(_TOTALS)))
    per_expert, tally, guard = take(8, n), take(8), take(plan.n_guarded, 5)
    if is_default:
        tables[0], totals[0] = tables[0][:, :, _ORDER], totals[0][:, _ORDER]
        tables[1] = tables[1][..., _ORDER]
    if plan.hard_play:  # the subset's weights, as `Selection.publish` writes them
        subset, weight = tables[0].copy(), _PLANES.index("weight")
        subset[:, weight, 0] = per_expert[:, 1] + 1e-100 * subset[:, weight, 0]
        tables, totals = [*tables, subset], totals * 2
    flattened = [t.reshape(n_series, n_planes, t.shape[2] * t.shape[3]) for t in tables]
    state = _learners_state(np.concatenate(flattened, axis=2), np.concatenate(totals, axis=1))
    state |= {f"books.{name}": per_expert[:, i] for i, name in enumerate(_PER_EXPERT.split())}
    state |= {f"tally.{name}": tally[:, i] for i, name in enumerate(_TALLY.split())}
    return state | {f"guard.{name}": guard[..., i] for i, name in enumerate(_GUARD.split())}


def _history(old: Old, n: int) -> Old:
    certificate = ["prior", "regret", "variance", "scaled_variance"]
    certificate += [f"totals.{name}" for name in _TOTALS]
    names = ["date", "outcome", "prediction", "low", "high"]
    names += [f"{whose}.{field}" for whose in ("leader", "top") for field in certificate]
    snapshots = {f"round.{name}": old.rows[:, i] for i, name in enumerate(names)}
    planes = np.split(old.rows[:, len(names) :], [n, 2 * n], axis=1)
    snapshots |= dict(zip(["weight", "regret", "usage"], planes, strict=True))
    return Old(stride=old.stride, bounded=old.bounded, snapshots=snapshots)
