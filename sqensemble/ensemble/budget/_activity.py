"""Who ran when, for the report. Its size does not grow with the stream."""

import copy
from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from sqensemble._support._arrays import with_experts
from sqensemble._support._compile import Floats, Integers
from sqensemble._support._saving import Saved

MOST_MARKS = 127


class Mark(NamedTuple):
    """The pool after some row. The arrays have an entry per member."""

    n_rows: int
    rows_run: Integers
    weights: Floats
    regret: Floats  # the ensemble's, against the member, in the rows that it ran


class Activity(Saved, tag="activity"):
    """The rows that each member has run, now and at some earlier marks. It never changes in place.

    When there are too many marks, every other one goes, and new ones are set twice as far apart.
    """

    def __init__(self, n_members: int) -> None:
        self.n_rows = 0
        self.rows_run = np.zeros(n_members, dtype=np.int64)
        self.marks: tuple[Mark, ...] = ()
        self.spacing = 1  # the least number of rows between marks

    def __getstate__(self) -> dict[str, object]:
        return vars(self) | {"marks": [mark._asdict() for mark in self.marks]}

    def __setstate__(self, saved: dict[str, object]) -> None:
        vars(self).update(saved)
        self.marks = tuple(Mark(**mark) for mark in vars(self)["marks"])

    def __copy__(self) -> Self:
        twin = object.__new__(type(self))
        vars(twin).update(vars(self))
        return twin

    def after(self, running: Integers, n_rows: int) -> Self:
        """Return the activity after these members have run for more rows."""
        new = copy.copy(self)
        new.n_rows += n_rows
        new.rows_run = self.rows_run.copy()
        new.rows_run[running] += n_rows
        return new

    @property
    def needs_mark(self) -> bool:
        last = self.marks[-1].n_rows if self.marks else 0
        return self.n_rows - last >= self.spacing

    def marked(self, weights: Floats, regret: Floats) -> Self:
        """Return the activity with a mark at the present row."""
        new = copy.copy(self)
        new.marks = (*self.marks, Mark(self.n_rows, self.rows_run, weights, regret))
        if len(new.marks) > MOST_MARKS:
            new.marks = new.marks[1::2]
            new.spacing = new.n_rows // len(new.marks)
        return new

    def timeline(self) -> tuple[Integers, Floats]:
        """Return the edges of spans of rows, and the share of each span that each member ran."""
        counts = {0: np.zeros_like(self.rows_run)}
        counts |= {mark.n_rows: mark.rows_run for mark in self.marks}
        counts[self.n_rows] = self.rows_run
        edges = np.array(list(counts))
        return edges, np.diff(list(counts.values()), axis=0) / np.diff(edges)[:, None]

    def resized(self, kept: Sequence[int]) -> Self:
        """Return the activity of a changed pool. `kept` has old positions, or −1."""
        new = copy.copy(self)
        new.rows_run = with_experts(self.rows_run, kept, 0)
        new.marks = tuple(
            Mark(n_rows, *(with_experts(values, kept, 0) for values in by_member))
            for n_rows, *by_member in self.marks
        )
        return new
