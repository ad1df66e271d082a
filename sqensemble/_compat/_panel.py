"""A panel's engine from formats 1 and 2, and the partitions of a saved folder."""

from functools import partial
from typing import Any

import numpy as np

from sqensemble._compat import _format1, _shared, _stream
from sqensemble._compat._old import Named, Old
from sqensemble._support._compile import Floats
from sqensemble._support._saving import new_object
from sqensemble.ensemble._scores import N_PEERS
from sqensemble.ensemble._stages import Stages
from sqensemble.mixing._losses import Loss
from sqensemble.mixing._stage import Stage
from sqensemble.panel._history import History
from sqensemble.tables.long._curve import Curve
from sqensemble.tables.long._order import starts
from sqensemble.tables.long._times import NEVER, ticks_of_floats

Saved = dict[str, Any]

_SUMS = ["failures", "mass", "loss", "ensemble_loss", "average_loss", "median_loss"]


def engine(saved: Saved) -> Saved:
    saved = dict(saved) if "pool" in saved else _from_format_1(saved)
    old = saved.pop("pool")
    stages = _stages(old)
    for unused in ("mixture", "intervals"):
        saved.pop(unused, None)
    upgrade = partial(series, old, stages.scorekeeper.curve_scores)
    by_horizon = _scores(saved.pop("books"), stages.scorekeeper.curve_scores)
    return saved | {
        "stages": stages,
        "states": upgrade(saved["states"]),
        "scores": by_horizon,
        "shares": any(part.options["share"] for part in (old.shared, old.intervals) if part),
        "upgrade_partition": upgrade,
    }


def _from_format_1(saved: Saved) -> Saved:
    blank, old = _stream.mixture(saved["mixture"]), saved["states"]
    rows = {
        "latest": ticks_of_floats(old.latest, saved["clock"]),
        "steps": np.full(len(old.positions), np.inf),
        "flats": _format1.states(blank.plan, old.flats),
        "selections": old.selections,
    }
    return {name: saved[name] for name in ("reporter", "clock", "backend")} | {
        "pool": Old(blank=blank, curve=Curve(), shared=None, intervals=None),
        "states": {"ids": list(old.positions), "rows": rows, "pending": {"series": []}},
        "id_types": ["Categorical" if saved["categorical"] else None],
        "history": History(),
        "books": np.zeros((0, len(_SUMS), len(blank.names) + N_PEERS)),
        "n_calls": 0,
        "reach": 1,
        "has_dropped": False,
        "latest": NEVER,
    }


def _stages(old: Old) -> Stages:
    stream, names = _stream.combiner(old.blank), old.blank.names
    by_name: dict[str, Stage] = {"combiner": stream}
    if old.shared is not None:
        state = _shared.combiner_state(vars(old.shared), names)
        by_name["combiner"] = new_object("shared combiner", state)
    if old.intervals is not None:
        state = _shared.intervals_state(vars(old.intervals), names)
        by_name["shared_intervals"] = new_object("shared intervals", state)
    return Stages(
        by_name, Loss("pinball", 0.5) if old.curve.is_quantiles else stream.loss, old.curve
    )


def _scores(sums: Floats, curve_scores: list[str]) -> Named:
    """Name sums that were saved by position. The rounds were not counted, only weighed."""
    names = [*_SUMS, *(f"{name}.{part}" for name in curve_scores for part in ("mass", "total"))]
    named = {name: sums[:, i] for i, name in enumerate(names)}
    return named | {"n_rounds": np.rint(named["mass"])}


def series(old: Old, curve_scores: list[str], saved: Saved) -> Saved:
    """Return the states and the pending rounds of all series, or of one partition."""
    rows = saved["rows"]
    states = {"latest": rows["latest"], "steps": rows["steps"]}
    if old.shared is not None:
        states["combiner"] = _shared.states(rows["flats"], vars(old.shared))
        states["scores"] = _scores(rows["books"], curve_scores)
    else:
        states["combiner"] = _stream.states(old.blank, rows["flats"], rows["selections"])
        states["scores"] = own = _stream.scores(rows["flats"])
        if old.intervals is not None:
            states["scores"] = _scores(rows["books"], curve_scores) | {"failures": own["failures"]}
    if old.intervals is not None:
        states["shared_intervals"] = _shared.states(rows["interval_flats"], vars(old.intervals))
    pages = [_page(old, saved["ids"], saved["pending"])] if len(saved["pending"]["series"]) else []
    return {
        "ids": saved["ids"],
        "states": states,
        "pending": {"pages": pages, "has_dropped": False},
    }


def _page(old: Old, ids: list[Any], pending: Saved) -> Saved:
    rounds, curve = dict(pending), old.curve
    tickets, interval_tickets = rounds.pop("tickets"), rounds.pop("interval_tickets")
    rounds["forecasts"] = pending["forecasts"][:, curve.main]
    rounds["predictions"] = pending["predictions"][:, curve.main]
    if old.shared is not None:
        rounds["combiner_tickets"] = _shared.tickets(tickets, vars(old.shared))
    else:
        rounds["combiner_tickets"] = _stream.tickets(old.blank, tickets)
    if old.intervals is not None:
        rounds["forecast_ends"] = pending["forecasts"][:, curve.bounds]
        rounds["ends"] = pending["predictions"][:, None, curve.bounds]
        rounds["shared_intervals_tickets"] = _shared.tickets(interval_tickets, vars(old.intervals))
    firsts = np.flatnonzero(starts(pending["series"]))
    keys = [ids[i] for i in pending["series"][firsts].tolist()]
    return {"rounds": rounds, "keys": keys, "sizes": np.diff(firsts, append=len(pending["series"]))}
