"""Rows that have been predicted, with all that is needed to learn from them later."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sqensemble._support._compile import Floats
from sqensemble.experts._rows import Rows, stack
from sqensemble.mixing.stream._plan import Plan

_NO_DATE = np.datetime64("NaT", "us")


class Issued(NamedTuple):
    forecasts: Floats  # (rows, outputs, experts)
    tickets: Floats
    scales: Floats | None = None  # from `Intervals.scales`
    dates: Any = None
    rows: Rows | None = None  # the features, for members
    labels: Sequence[Any] = ()  # the outputs, where classes may still appear

    def part(self, rows: NDArray[np.intp]) -> "Issued":
        """Return a copy of some rows."""
        parts = (None if field is None else field[rows] for field in self[:-1])
        return Issued._make([*parts, self.labels])

    def resized(self, plan: Plan, kept: Sequence[int]) -> "Issued":
        """Follow a change of the pool, from `plan`."""
        forecasts, tickets = plan.resized_rounds(self.forecasts, self.tickets, kept)
        return self._replace(forecasts=forecasts, tickets=tickets)

    def saved(self, plan: Plan) -> dict[str, Any]:
        rows = self.rows and {"data": self.rows.data, "keys": self.rows.keys}
        return self._asdict() | {"tickets": plan.save_tickets(self.tickets), "rows": rows}


def loaded(saved: dict[str, Any], plan: Plan) -> Issued:
    rows = saved["rows"] and Rows(**saved["rows"])
    forecasts, tickets = np.array(saved["forecasts"]), plan.load_tickets(saved["tickets"])
    return Issued(**saved)._replace(forecasts=forecasts, tickets=tickets, rows=rows)


def joined(parts: Sequence[Issued]) -> Issued:
    """Join rows that have the same outputs."""
    last = parts[-1]
    if len(parts) == 1:
        return last
    dates = None
    if any(part.dates is not None for part in parts):
        each = [np.full(len(p.tickets), _NO_DATE) if p.dates is None else p.dates for p in parts]
        dates = np.concatenate(each)
    features = [part.rows.data for part in parts if part.rows is not None]
    scales = [part.scales for part in parts if part.scales is not None]
    return Issued(
        np.concatenate([part.forecasts for part in parts]),
        np.concatenate([part.tickets for part in parts]),
        np.concatenate(scales) if scales else None,
        dates,
        last.rows and Rows(stack(features), keys=last.rows.keys),
        last.labels,
    )
