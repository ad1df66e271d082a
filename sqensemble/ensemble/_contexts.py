"""Numbering the contexts of a user's rows, and making room for new ones."""

from collections.abc import Hashable
from typing import NamedTuple

import numpy as np

from sqensemble._support._arrays import Arrays
from sqensemble._support._compile import Floats, Integers
from sqensemble._support._messages import warn
from sqensemble.ensemble._stages import Stages
from sqensemble.mixing.context._stage import ByContext
from sqensemble.tables._contexts import Contexts
from sqensemble.tables._frames import folded

MOST_CONTEXTS = 200  # each takes as much memory as the ensemble without them


class NewContexts(NamedTuple):
    values: list[Hashable]
    is_full: bool  # whether others found no room

    def added_to(self, stages: Stages, states: Arrays) -> tuple[Stages, Arrays]:
        stage, grown = by_context(stages).with_values(self.values, self.is_full, states.context)
        return stages.replacing(context=stage), states.replace(context=grown)


def by_context(stages: Stages) -> ByContext:
    stage = stages.by_name["context"]
    assert isinstance(stage, ByContext)
    return stage


def columns_of(stages: Stages) -> list[Hashable]:
    """Return the user's columns of context, if there are any."""
    return by_context(stages).columns if "context" in stages.by_name else []


def numbers_of(stages: Stages, contexts: Contexts) -> Integers:
    """Return each row's number. A value that has no weights of its own gets zero."""
    known = by_context(stages).values
    return np.array([known.get(value, 0) for value in contexts.values])[contexts.codes]


def new_contexts(stages: Stages, values: list[Hashable]) -> NewContexts | None:
    """Return those of the values that need room, or None if nothing changes."""
    stage = by_context(stages)
    new = [value for value in values if value not in stage.values]
    if not new or stage.is_full:
        return None
    room = MOST_CONTEXTS - len(stage.values)
    _warn_of_look_alikes(list(stage.values), new[:room])
    if len(new) > room:
        warn(
            f"The context {stage.columns} has more than {MOST_CONTEXTS} values. Further ones, such "
            f"as {new[room]!r}, use the overall weights. Group the values, or cut them into a few "
            "bins. This is said once."
        )
    return NewContexts(new[:room], is_full=len(new) > room)


def _warn_of_look_alikes(known: list[Hashable], new: list[Hashable]) -> None:
    by_spelling = {folded(str(value)): value for value in known}
    for value in new:
        if (other := by_spelling.setdefault(folded(str(value)), value)) != value:
            warn(
                f"The context has the values {other!r} and {value!r}, which learn apart. If they "
                "are the same, spell them alike."
            )
            return


def summed_weights(stages: Stages, states: Arrays) -> tuple[Floats, Floats]:
    """Return per context the outcomes of all series, and their weights times those counts."""
    overall = stages.combiner.weights(states.combiner)
    counts, weights = by_context(stages).weights(states.context, overall)
    return counts.sum(axis=0), (counts[:, :, None] * weights).sum(axis=0)


def by_label(stages: Stages, counts: Floats, totals: Floats) -> dict[str, tuple[int, Floats]]:
    """Turn `summed_weights` into the number of rounds and the mean weights, by sorted label."""
    found = {}
    for value, number in sorted(by_context(stages).values.items(), key=_order):
        if count := int(counts[number - 1]):
            label = ", ".join("(missing)" if cell is None else str(cell) for cell in _cells(value))
            found[label] = count, totals[number - 1] / count
    return found


def _cells(value: Hashable) -> tuple[Hashable, ...]:
    return value if isinstance(value, tuple) else (value,)


def _order(entry: tuple[Hashable, int]) -> list[tuple[bool, bool, Hashable]]:
    """Numbers come first, then texts, and then a missing value."""
    return [(cell is None, isinstance(cell, str), cell) for cell in _cells(entry[0])]
