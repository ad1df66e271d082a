"""The engines of one stream and of the forecasters, from formats 1 and 2."""

from typing import Any

import numpy as np

from sqensemble._compat import _intervals, _stream
from sqensemble._compat._old import Old
from sqensemble.ensemble._batches import Given
from sqensemble.ensemble._engine import one_object
from sqensemble.ensemble._queue import Queue
from sqensemble.ensemble._row_engine import UNANNOUNCED_DELAY, UNMATCHED
from sqensemble.ensemble._stages import Stages, with_intervals
from sqensemble.tables.long._curve import Curve

Saved = dict[str, Any]


def _stages(mixture: Old) -> Stages:
    combiner = _stream.combiner(mixture)
    return Stages({"combiner": combiner}, combiner.loss, Curve(), mixture.plan.is_classes)


def engine(saved: Saved) -> Saved:
    saved = dict(saved)
    mixture, intervals = _stream.mixture(saved.pop("mixture")), saved.pop("intervals", None)
    stages = _stages(mixture)
    states = {
        "combiner": _stream.states(mixture, mixture.state, [mixture.selection]),
        "scores": _stream.scores(mixture.state),
    }
    if intervals is not None:
        stages = with_intervals(stages, intervals.percents, len(intervals.trackers))
        states["intervals"] = _intervals.states(intervals)
        states["scores"] |= _intervals.scores(intervals, len(mixture.names))
    if mixture.state["tally.delayed"].any():
        saved["why_no_bound"] = UNANNOUNCED_DELAY
    ledger = saved.pop("ledger", {"keys": [], "pages": [], "has_dropped": False})
    pages, n_keys = [], 0
    for page in ledger["pages"]:
        keys = ledger["keys"][n_keys : n_keys + len(page["forecasts"])]
        pages.append({"rounds": _rounds(mixture, page), "keys": keys, "sizes": None})
        n_keys += len(keys)
    pending = {"pages": pages, "has_dropped": ledger["has_dropped"]}
    return saved | {"stages": stages, "states": states, "pending": pending}


def _rounds(mixture: Old, page: Saved) -> Saved:
    predictions = _stream.predictions(mixture, page["tickets"])
    rounds = {
        "forecasts": page["forecasts"],
        "predictions": predictions,
        "combiner_tickets": _stream.tickets(mixture, page["tickets"]),
        **Given(None, dates=page["dates"]).columns(),
    }
    if page["scales"] is not None:
        rounds["intervals_tickets"] = _intervals.tickets(predictions)
        rounds["ends"] = _intervals.ends(page["scales"], predictions)
    if page["rows"] is not None:
        rounds["features"] = page["rows"]
    return rounds


def row_engine(saved: Saved) -> Saved:
    upgraded, queue = engine(saved), Queue()
    old_pages = saved.get("ledger", {"pages": []})["pages"]
    for page, old in zip(upgraded["pending"]["pages"], old_pages, strict=True):
        n_rounds = len(page["keys"])
        page["rounds"]["labels"] = one_object(list(old["labels"])).repeat(n_rounds)
        page["rounds"]["row"] = np.full(n_rounds, None)
        for key in page["keys"]:
            queue.take_up(key)
    if upgraded.pop("has_missed", False):
        upgraded |= {"why_no_bound": UNMATCHED, "doubts": (UNMATCHED,)}
    return upgraded | {"queue": queue}


def horizon_engine(saved: Saved) -> Saved:
    mixture, origins, steps = saved["mixture"], saved["origins"], saved["steps"]
    tickets = _stream.tickets(mixture, saved["tickets"])
    predictions = _stream.predictions(mixture, saved["tickets"])

    def rounds(rows: Any) -> Saved:
        return {
            "forecasts": saved["forecasts"][rows, None],
            "predictions": predictions[rows],
            "combiner_tickets": {name: values[rows] for name, values in tickets.items()},
            "series": np.zeros(len(rows), np.int64),
            "horizons": steps[rows],
        }

    # The origin −1 marked the latest forecasts. Those whose time had passed were still kept.
    latest = np.flatnonzero(origins < 0)
    waiting = np.flatnonzero((origins >= 0) & (origins + steps > saved["time"]))
    keys = list(zip((origins + steps)[waiting].tolist(), steps[waiting].tolist(), strict=True))
    pages = [{"rounds": rounds(waiting), "keys": keys, "sizes": None}] if keys else []
    states = saved["states"]
    return {name: saved[name] for name in ("reporter", "time", "unlearned")} | {
        "stages": _stages(mixture),
        "states": {
            "combiner": _stream.states(mixture, states, []),
            "scores": _stream.scores(states),
        },
        "pending": {"pages": pages, "has_dropped": False},
        "latest": rounds(latest) if len(latest) else None,
        "reach": int(steps.max(initial=0)),
    }
