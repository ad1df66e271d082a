"""Series that each have a mixture of their own, run in one call of the compiled loop."""

import copy
from collections.abc import Collection, Iterator, Sequence
from typing import Any

import numpy as np

from sqensemble._support._arrays import Arrays
from sqensemble._support._compile import Floats
from sqensemble.mixing.stream._mixture import Mixture
from sqensemble.mixing.stream._rounds import Rounds, RowError, run_rounds
from sqensemble.panel._schedule import events
from sqensemble.tables.long._order import Integers, Mask, stable_order
from sqensemble.tables.long._refusals import ALL_FAILED, Refusals


def run_alone(
    blank: Mixture,
    states: Arrays,
    rounds: Arrays,
    points: Floats,
    moments: Integers | None,
    pauses: tuple[Collection[int], Mask],
    alarms: Floats,
    refusals: Refusals,
) -> Iterator[int]:
    """Issue and settle the rounds, whose forecasts are `points`, and fill in their tickets.

    `pauses` are some times and some series. Each time is yielded when those series have reached it.
    """
    order, times = events(rounds, moments, ~np.isnan(rounds.y))
    stops, paused = sorted(pauses[0]), pauses[1]
    legs = [order]
    if stops:
        leg = np.searchsorted(stops, times) * paused[rounds.series[np.maximum(order, ~order)]]
        sizes = np.bincount(leg, minlength=len(stops) + 1)
        legs = np.split(order[stable_order(leg)], np.cumsum(sizes)[:-1])
    given = Rounds(points, rounds.tickets, rounds.y[:, None], rounds.weights, series=rounds.series)
    for i, order in enumerate(legs):
        try:
            found = run_rounds(blank, states.flats, order, given, list(states.selections))
        except RowError as error:
            raise ValueError(error.at(refusals.describe(rounds, error.row))) from None
        if found.failed_row is not None:
            raise ValueError(f"The {refusals.describe(rounds, found.failed_row)} {ALL_FAILED}")
        if found.alarms is not None:
            np.copyto(alarms, found.alarms, where=alarms == 0)
        if i < len(stops):
            yield stops[i]


def resized_alone(
    blank: Mixture, states: Arrays, names: list[str], kept: Sequence[int], rule: Any
) -> Arrays:
    """Return the states for a changed pool, given the blank mixture of the old one."""
    plan, flats = blank.plan.resized(states.flats, kept)
    selections = copy.deepcopy(states.selections)
    if blank.selection is not None:
        concepts = getattr(rule, "concepts", None)
        for i, selection in enumerate(selections):
            selection.learner = selection.learner._resized(names, kept, concepts)
            selection.publish(plan, flats[i])
    return states.replace(flats=flats, selections=selections)
