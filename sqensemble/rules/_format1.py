"""Reading the banks of format 1, which were arrays with numbered columns."""

from typing import NamedTuple

from sqensemble._support._compile import Floats
from sqensemble.rules._state import Rule

_KINDS = ("improper", "conjugate", "cv", "iprod", "external")
_CONSTANTS = ("loss_range", "forgetting", "boldness", "range_floor", "a", "b")
STAKES = ("prior", "weight", "regret", "variance", "scaled_regret", "scaled_variance", "own_range")
TOTALS = ("range", "first_range", "rounds")


class Bank(NamedTuple):
    spec: Floats  # (learners, kind and constants and learning rates)
    table: Floats  # (stakes and wealth, learners, experts)
    totals: Floats  # (learners, totals)


def rule_from(row: Floats) -> Rule:
    kind, *values = row.tolist()
    constants = dict(zip(_CONSTANTS, values, strict=False))
    return {"kind": _KINDS[int(kind)], **constants, "etas": values[len(_CONSTANTS) :]}


def state_from(table: Floats, totals: Floats) -> dict[str, Floats]:
    """Name a table of shape (..., planes, stakes), and totals of shape (..., learners, 3)."""
    state = {f"stakes.{name}": table[..., i, :] for i, name in enumerate(STAKES)}
    state |= {f"totals.{name}": totals[..., i] for i, name in enumerate(TOTALS)}
    wealth = table[..., len(STAKES) :, :]
    return state | {"wealth": wealth.reshape(*table.shape[:-2], wealth.shape[-2] * table.shape[-1])}
