"""What has been learned about many series, as one matrix."""

import copy
from collections.abc import Sequence
from typing import Any

import numpy as np

from sqensemble._support._compile import Floats
from sqensemble._support._saving import Saved
from sqensemble.ensemble._engine import Engine
from sqensemble.mixing._format1 import states_from
from sqensemble.mixing._mixture import Mixture
from sqensemble.mixing._selection import Selection
from sqensemble.panel._table import Table
from sqensemble.panel._times import NEVER, Ticks, ticks_of_floats


class SeriesStates(Saved, tag="series"):
    """A row per series: the flat state of a mixture that started as `blank`."""

    def __init__(self, blank: Mixture) -> None:
        self.blank = blank
        self.positions: dict[Any, int] = {}
        self.flats: Floats = np.empty((0, blank.plan.state_size))
        self.latest: Ticks = np.empty(0, np.int64)  # the time of the last outcome learned from
        self.selections: list[Selection | None] = []

    def __getstate__(self) -> dict[str, Any]:
        saved = dict(vars(self))
        saved["states"] = self.blank.plan.save(saved.pop("flats"))
        return dict(sorted(saved.items()))

    def __setstate__(self, saved: dict[str, Any]) -> None:
        vars(self).update(saved)
        plan = self.blank.plan
        named = states_from(plan, self.flats) if "flats" in saved else vars(self).pop("states")
        self.flats, self.latest = plan.load(named), np.array(self.latest)

    def take(self, ids: Sequence[Any]) -> "SeriesStates":
        """Return a copy of these series' states. An unknown series starts afresh."""
        part = SeriesStates(self.blank)
        part.positions = {key: i for i, key in enumerate(ids)}
        part.flats, part.latest = (
            np.tile(self.blank.states, (len(ids), 1)),
            np.full(len(ids), NEVER),
        )
        part.selections = [self.blank.selection] * len(ids)
        for i, key in enumerate(ids):
            if (known := self.positions.get(key)) is not None:
                part.flats[i], part.latest[i] = self.flats[known], self.latest[known]
                part.selections[i] = self.selections[known]
        if self.blank.selection is not None:
            part.selections = [copy.deepcopy(selection) for selection in part.selections]
        return part

    def put(self, parts: Sequence["SeriesStates"]) -> None:
        """Store the states of some series, known or new."""
        if len(parts) == 1 and not self.positions:
            vars(self).update(vars(parts[0]), blank=self.blank)
            return
        if new := [key for part in parts for key in part.positions if key not in self.positions]:
            self.flats = np.pad(self.flats, [(0, len(new)), (0, 0)])
            self.latest = np.pad(self.latest, (0, len(new)))
            self.selections += [None] * len(new)
            self.positions |= {key: len(self.positions) + i for i, key in enumerate(new)}
        for part in parts:
            rows = [self.positions[key] for key in part.positions]
            self.flats[rows], self.latest[rows] = part.flats, part.latest
            for row, selection in zip(rows, part.selections, strict=True):
                self.selections[row] = selection

    def weights(self) -> Floats:
        return self.blank.plan.weights(self.flats)


class PanelEngine(Engine, tag="panel engine"):
    """The series' states, and what later frames must agree with."""

    def __init__(self, blank: Mixture, on_error: str, table: Table) -> None:
        super().__init__(blank, on_error)
        self.states = SeriesStates(blank)
        self.clock = table.clock
        self.backend = str(table.frame.implementation)
        self.id_types = table.id_types

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        if "id_types" not in state:  # format 1
            self.id_types = ["Categorical" if vars(self).pop("categorical") else None]
            self.states.latest = ticks_of_floats(self.states.latest, self.clock)

    def failures(self) -> dict[str, int]:
        books = self.mixture.plan.state_of(self.states.flats).books
        counts = (books.n_wild + books.n_invalid).sum(axis=0).astype(int).tolist()
        return dict(zip(self.mixture.names, counts, strict=True))
