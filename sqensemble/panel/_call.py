"""A call's way from the user's arguments and table to the engine. A refused one changes nothing."""

from collections.abc import Callable
from dataclasses import fields, replace
from functools import partial
from itertools import islice
from typing import Any

import narwhals.stable.v2 as nw

from sqensemble._support._checks import check_count
from sqensemble._support._messages import warn
from sqensemble._support._undo import keep_attributes
from sqensemble.ensemble._contexts import columns_of
from sqensemble.mixing._settings import Settings
from sqensemble.mixing._stage import PoolChange
from sqensemble.panel._engine import PanelEngine
from sqensemble.panel._explain import explanation
from sqensemble.panel._memory import check_room
from sqensemble.panel._run import run
from sqensemble.panel._stages import panel_stages
from sqensemble.panel._states import SeriesStates, bytes_a_series
from sqensemble.panel._tasks import Issuing, Job, Settling, Task, read_actuals
from sqensemble.panel._withdraw import read_withdrawal
from sqensemble.tables._contexts import context_columns
from sqensemble.tables._frames import as_frame
from sqensemble.tables.long._curve import Curve
from sqensemble.tables.long._formats import Forecasts, read_forecasts
from sqensemble.tables.long._ids import check_ids
from sqensemble.tables.long._roles import Roles, intervals

Arguments = Any  # a `PanelAggregator`, of which only the constructor's arguments are read


def combine(
    arguments: Arguments, engine: PanelEngine | None, df: Any, job: Job
) -> tuple[PanelEngine, Any]:
    """Return the engine after a table of forecasts, and the table with ours if it is wanted."""
    roles, dask = _roles(arguments, engine), _dask_for(arguments, df)
    source = read_forecasts(dask.sample_of(df, roles) if dask else df, roles, job.learns)
    table = source.table
    if table.cutoffs is not None and job.batch_size not in (1, None):
        raise ValueError("The cutoffs say when outcomes become known. Leave out batch_size.")
    if table.cutoffs is not None:  # the weights have been learned at the real distance
        job = replace(job, steadies=False)
    engine = _new_engine(arguments, source) if engine is None else _met(arguments, engine, source)
    if source.contexts is not None and job.remembers:
        engine = engine.with_contexts(source.contexts.values)
    job = _numbered(arguments, engine, job)
    if dask:
        combined = dask.combine(df, source, job, engine)
    else:
        task = Issuing(job, source, engine.stages)
        combined = _run_here(arguments, engine, lambda states: task, task.output)
    if job.remembers and str(table.frame.implementation) == engine.backend:
        keep_attributes(engine)
        engine.id_types = table.id_types  # an Enum may have grown
    return engine, combined


def settle(arguments: Arguments, engine: PanelEngine, actuals: Any) -> None:
    roles, dask = _roles(arguments, engine), _dask_for(arguments, actuals)
    sample = dask.sample_of(actuals) if dask else actuals
    if (frame := as_frame(sample)) is not None and not len(frame):
        return
    table = read_actuals(sample, roles)
    job = _numbered(arguments, engine, Job(learns=True, answers=False))
    engine.check_clock(table)
    if dask:
        dask.settle(actuals, table, job, engine)
    else:
        _run_here(arguments, engine, partial(Settling, job, table), lambda: None)
    if engine.n_calls == job.number:  # nothing was settled
        if dask and sample is not actuals:
            table = read_actuals(dask.one_row_a_series(actuals, table), roles)
        _warn_of_unknown_ids(engine, table.ids)


def explain(arguments: Arguments, engine: PanelEngine, df: Any) -> Any:
    source = read_forecasts(df, _roles(arguments, engine), learns=False)
    engine = _met(arguments, engine, source)
    job = _numbered(arguments, engine, Job(learns=False, answers=True, remembers=False))
    return explanation(engine, Issuing(job, source, engine.stages))


def withdraw(arguments: Arguments, engine: PanelEngine, df: Any) -> None:
    if nw.dependencies.is_dask_dataframe(df):
        df = df.compute()
    withdrawal = read_withdrawal(df, _roles(arguments, engine), engine.clock)
    if withdrawal.ids and not engine.withdraw(withdrawal):
        warn(
            "No pending forecast matches these rows, so none was withdrawn. Pass the ids, times "
            "and cutoffs that were issued."
        )


def _warn_of_unknown_ids(engine: PanelEngine, ids: list[Any]) -> None:
    """Say so if forecasts wait, and the actuals seem to be of other series altogether."""
    if not engine.states.n_pending:
        return
    examples = engine.states.map(_waiting_id_unless_known, ids)
    if all(example is not None for example in examples):
        waiting = next(key for example in examples for key in example)
        warn(
            f"No outcome was settled: none of the given ids is known, such as {ids[0]!r}, while "
            f"forecasts wait for others, such as {waiting!r}. Use the ids that were issued."
        )


def _waiting_id_unless_known(states: SeriesStates, ids: list[Any]) -> list[Any] | None:
    if any(key in states.positions for key in ids):
        return None
    return list(islice(states.pending.places, 1))


def _run_here(
    arguments: Arguments,
    engine: PanelEngine,
    task_for: Callable[[SeriesStates], Task],
    output: Callable[[], Any],
) -> Any:
    states, stages = engine.states.gathered(engine.stages), engine.stages.copy()
    task = task_for(states)
    check_ids(states.comparable(task.table.ids), task.table.ids)
    check_room(len(task.ids), bytes_a_series(stages))
    ranks, options = engine.history.ranks(task.ids), (arguments.n_jobs, arguments.verbose)
    results = run(task, states, stages, ranks, engine.clock, *options)
    parts, reports, combined = [part for part, _ in results], [r for _, r in results], output()
    if task.doubt:
        warn(task.doubt)
    engine.accept(task.job, stages, reports, partial(states.put, parts))
    return combined


def _dask_for(arguments: Arguments, df: Any) -> Any:
    """Return the module that runs a call on Dask, which is an extra; None if it runs here."""
    if not nw.dependencies.is_dask_dataframe(df):
        if arguments.n_partitions is None:
            return None
        if not nw.dependencies.is_pandas_dataframe(df):
            raise TypeError(
                f"With n_partitions, pass a Dask or a pandas frame; got a {type(df).__name__}."
            )
    from sqensemble.panel.dask import _call

    return _call


def _roles(arguments: Arguments, engine: PanelEngine | None) -> Roles:
    if (arguments.model_col is None) != (arguments.value_col is None):
        raise ValueError(
            "A table with a row per model needs both model_col, for the model's name, and "
            "value_col, for its forecast."
        )
    if arguments.level is not None and (arguments.quantile_col or arguments.model_col):
        raise ValueError(
            "level= is for a table with columns such as 'ETS-lo-80'. With a row per level or per "
            "model, use quantile_col= alone."
        )
    names = [field.name for field in fields(Roles) if field.name != "learned"]
    learned = () if engine is None or arguments.model_col else tuple(engine.stages.names)
    return Roles(**{name: getattr(arguments, name) for name in names}, learned=learned)


def _numbered(arguments: Arguments, engine: PanelEngine, job: Job) -> Job:
    max_pending = check_count("max_pending", arguments.max_pending)
    if arguments.n_partitions is not None:
        job = replace(job, n_partitions=check_count("n_partitions", arguments.n_partitions))
    return replace(job, max_pending=max_pending, number=engine.n_calls, reach=engine.reach)


def _curve(arguments: Arguments, source: Forecasts) -> Curve:
    if arguments.level is not None:
        return Curve.around_point(arguments.level)
    return Curve(sorted(set(source.levels)))


def _new_engine(arguments: Arguments, source: Forecasts) -> PanelEngine:
    table, names = source.table, source.pool(())
    if arguments.quantile != 0.5 and arguments.models is None and intervals(table.frame.columns):
        warn(
            f"quantile={arguments.quantile} combines {names}, and no interval column. Say in "
            "models= which columns you mean."
        )
    settings = Settings.of(arguments, history=None)
    stages = panel_stages(
        names, settings, _curve(arguments, source), arguments.share, arguments.context_col
    )
    table.review()
    return PanelEngine(stages, arguments.on_error, table, shares=arguments.share is not False)


def _met(arguments: Arguments, engine: PanelEngine, source: Forecasts) -> PanelEngine:
    """Check a table against the earlier ones. Return the engine, with any models that join."""
    engine.check_clock(source.table)
    engine.stages.curve.check_same(_curve(arguments, source))
    if context_columns(arguments.context_col, "context_col") != columns_of(engine.stages):
        raise ValueError("context_col has changed since the first call. Call fit afresh.")
    known = engine.stages.names
    if (names := source.pool(known)) == known:
        return engine
    if back := [name for name in engine.removed if name in names]:
        warn(
            f"The removed models {back} have rows in this table, so they join again as newcomers. "
            "Drop those rows to keep them out."
        )
    kept = [known.index(name) if name in known else -1 for name in names]
    return engine.resized(PoolChange(names, kept, arguments.rule))
