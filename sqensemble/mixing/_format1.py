"""Reading the mixtures of format 1, whose state was one array with numbered parts.

Such a model keeps the candidates that it was saved with, and goes on as it would have.
"""

from typing import Any, NamedTuple

import numpy as np

from sqensemble._support._compile import Floats
from sqensemble.mixing.stream._candidates import PLAIN, SUBSET, TOP, candidate
from sqensemble.mixing.stream._history import History
from sqensemble.mixing.stream._plan import Plan
from sqensemble.rules._format1 import STAKES, TOTALS, rule_from, state_from

_LOSSES = "squared absolute percentage pinball huber brier log zero_one custom"
_BOOKS = "trust chosen n_wild n_invalid awake own_loss ensemble_loss average_loss"
_TALLY = "n_rounds mass ensemble_loss average_loss largest_outcome last_date batched delayed"
_GUARD = "last before move floor ceiling"
_BOLD = ["slow", "quick", "quickest", "follower"]
_ORDER = [1, 2, 3, 4, 0]  # the plain Squint came before the bold ones


class Layout(NamedTuple):
    spec: Floats  # a row per mixture; for the default, then the blender's and the top's
    options: Floats
    n_experts: int
    n_guarded: int


def mixture_from(old: dict[str, Any]) -> dict[str, Any]:
    saved = dict(old)
    layout, flat = saved.pop("layout"), saved.pop("flat")
    plan = _plan_from(layout, saved["history"].stride > 0)
    history = _history_from(saved["history"], layout.n_experts)
    return saved | {"plan": plan, "state": states_from(plan, flat[None]), "history": history}


def _plan_from(layout: Layout, keeps_shares: bool) -> Plan:
    loss, parameter, n_linearized, hard, is_classes = layout.options.tolist()
    rules, linear = [rule_from(row) for row in layout.spec], n_linearized > 0
    candidates = [candidate(PLAIN, rules[0], linearized=linear)]
    if len(rules) > 1:
        candidates = [
            *(candidate(n, rules[m], linearized=m < n_linearized) for m, n in enumerate(_BOLD, 1)),
            *candidates,
            candidate("blender", rules[5], over=("slow", PLAIN), linearized=linear),
            candidate(
                TOP, rules[6], over=(PLAIN, "blender"), prior=[0.001, 0.999], linearized=linear
            ),
        ]
    return Plan(
        candidates + [SUBSET | {"linearized": False}] * int(hard),
        layout.n_experts,
        loss=_LOSSES.split()[int(loss)],
        loss_parameter=parameter,
        is_classes=bool(is_classes),
        n_guarded=layout.n_guarded,
        hard_play=bool(hard),
        keeps_shares=keeps_shares,
    )


def states_from(plan: Plan, flats: Floats) -> dict[str, Floats]:
    """Name the parts of a matrix with a series in each row."""
    n, n_series, rest = plan.n_experts, len(flats), np.asarray(flats)
    n_planes = len(STAKES) + len(plan.candidates[0]["rule"]["etas"])

    def take(*shape: int) -> Floats:
        nonlocal rest
        head, rest = np.split(rest, [int(np.prod(shape))], axis=1)
        return head.reshape(n_series, *shape)

    tables, totals = [], []
    for n_learners, size in [(5, n), (1, 5), (1, 2)] if plan.top else [(1, n)]:
        tables.append(take(n_planes, n_learners, size))
        totals.append(take(n_learners, len(TOTALS)))
    books, tally, guard = take(8, n), take(8), take(plan.options["n_guarded"], 5)
    if plan.top:
        tables[0], totals[0] = tables[0][:, :, _ORDER], totals[0][:, _ORDER]
        tables[1] = tables[1][..., _ORDER]
    if plan.options["hard_play"]:  # as `Selection.publish` writes it
        subset, weight = tables[0].copy(), STAKES.index("weight")
        subset[:, weight, 0] = books[:, 1] + 1e-100 * subset[:, weight, 0]
        tables, totals = [*tables, subset], totals * 2
    flattened = [t.reshape(n_series, n_planes, t.shape[2] * t.shape[3]) for t in tables]
    state = state_from(np.concatenate(flattened, axis=2), np.concatenate(totals, axis=1))
    state |= {f"books.{name}": books[:, i] for i, name in enumerate(_BOOKS.split())}
    state |= {f"tally.{name}": tally[:, i] for i, name in enumerate(_TALLY.split())}
    return state | {f"guard.{name}": guard[..., i] for i, name in enumerate(_GUARD.split())}


def _history_from(old: History, n: int) -> History:
    certificate = [
        "prior",
        "regret",
        "variance",
        "scaled_variance",
        *(f"totals.{t}" for t in TOTALS),
    ]
    names = ["date", "outcome", "prediction", "low", "high"]
    names += [f"{whose}.{field}" for whose in ("leader", "top") for field in certificate]
    snapshots = {f"round.{name}": old.rows[:, i] for i, name in enumerate(names)}
    planes = np.split(old.rows[:, len(names) :], [n, 2 * n], axis=1)
    snapshots |= dict(zip(["weight", "regret", "usage"], planes, strict=True))
    history = object.__new__(History)
    history.__setstate__({"stride": old.stride, "bounded": old.bounded, "snapshots": snapshots})
    return history
