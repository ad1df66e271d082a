"""One row through the loop, in arrays that are kept between calls.

A stream that comes row by row would otherwise spend most of its time on making small arrays.
"""

from typing import Any

import numpy as np

from sqensemble._support._compile import Floats
from sqensemble.mixing.stream._loop import run
from sqensemble.mixing.stream._plan import Plan
from sqensemble.mixing.stream._rounds import Rounds
from sqensemble.mixing.stream._schedule import Stream

_ISSUE, _SETTLE, _BOTH = (np.array(events, np.int64) for events in ([0], [~0], [0, ~0]))


class _Room:
    def __init__(self, plan: Plan, shape: tuple[int, ...]) -> None:
        n_outputs = shape[1] if len(shape) == 3 else 1
        self.shape, self.cells = shape, plan.new_cells(n_outputs)
        self.forecasts, self.outcomes = np.zeros(shape), np.zeros((1, n_outputs))
        self.said = plan.predictions(tickets := plan.new_tickets(1, n_outputs))
        self.rounds = Rounds(self.forecasts.reshape(1, n_outputs, -1), tickets, self.outcomes)


class Shortcut:
    def __init__(self) -> None:
        # By the number of axes. A room is taken out while in use, as threads may predict at once.
        self._spare: dict[int, _Room] = {}

    def run(
        self, mixture: Stream, forecasts: Any, y: Any = None, ticket: Any = None
    ) -> Floats | None:
        """Predict, and learn from any `y`. With anything to report, do neither and give None.

        Given a `ticket`, the row was issued earlier, and is only settled.
        """
        if type(forecasts) is not np.ndarray:
            return None
        room = self._spare.pop(forecasts.ndim, None)
        if room is None or room.shape != forecasts.shape:
            room = _Room(mixture.plan, forecasts.shape)
        states, history, events, before = mixture.states, mixture.history, _ISSUE, None
        room.forecasts[...] = forecasts
        if y is not None:
            room.outcomes[...], events, before = y, _BOTH, states.copy()
        if ticket is not None:
            room.rounds.tickets[...], events = ticket, _SETTLE
        packed = mixture.plan.packed
        if run(packed, states, room.cells, history.rows, history.stride, events, *room.rounds):
            if before is not None:
                states[...] = before
            return None
        prediction = room.said.copy()
        self._spare[forecasts.ndim] = room
        return prediction
