"""`explain` for a panel: the lines of each round, at the rows of the user's table."""

from typing import Any

import narwhals.stable.v2 as nw
import numpy as np

from sqensemble.ensemble._experts import report
from sqensemble.ensemble._stages import Explanation
from sqensemble.panel._engine import PanelEngine
from sqensemble.panel._tasks import Issuing
from sqensemble.report._explanation import as_native, lines_of
from sqensemble.tables._frames import new_frame
from sqensemble.tables.long._order import stable_order
from sqensemble.tables.long._refusals import ALL_FAILED, Refusals


def explanation(engine: PanelEngine, task: Issuing) -> Any:
    stages, source, table = engine.stages, task.source, task.table
    some = engine.states.gathered(stages).take(task.ids, stages)
    refusals = Refusals(some.ids, some.rows.latest, engine.clock)
    rounds, _, store = task.open(stable_order(task.codes), 0, some, refusals)
    found, problems = stages.explain(some.rows, rounds)
    if problems.failed_row is not None:
        raise ValueError(f"The {refusals.describe(rounds, problems.failed_row)} {ALL_FAILED}")
    report(engine.reporter, engine.names, problems)

    # Storing the position of each round and level, as if it were a prediction, leads to the rows.
    n_rounds, n_levels, n_experts = found.forecasts.shape
    positions = np.zeros((n_rounds, stages.curve.size))
    positions[:, stages.curve.main] = np.arange(n_rounds * n_levels).reshape(n_rounds, n_levels)
    store(positions)
    assert task.out is not None
    of_row = task.out[len(stages.curve.percents)].astype(np.int64)
    rows, numbers = source.answered_rows(found.predictions.ravel()[of_row])
    at = of_row[rows]
    by_row = Explanation(
        found.forecasts.reshape(-1, 1, n_experts)[at],
        found.shares.reshape(-1, 1, n_experts)[at],
        found.usual[at // n_levels],
        found.predictions.reshape(-1, 1)[at],
    )
    lines = lines_of(by_row, engine.names)
    columns = {"row": numbers[lines["row"]]}
    columns |= {name: lines[name] for name in ("expert", "forecast", "weight", "note")}
    frame = new_frame(columns, str(table.frame.implementation))

    roles = "time_col", "cutoff_col", "quantile_col"
    headers = [table.roles.find(table.frame.columns, role, required=False) for role in roles]
    keys = [name for name in [*table.id_names, *headers] if name not in (None, *columns)]
    of_lines = nw.maybe_reset_index(table.frame[rows[lines["row"]]])
    return as_native(frame.with_columns(*map(of_lines.get_column, keys)))
