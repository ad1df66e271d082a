"""Which function reads each part of an older pickle.

Format 1 is first turned into format 2, and that into today's. A part whose class is gone, or whose
state cannot be understood alone, is kept as `Old` until the engine that holds it is read.
"""

import importlib
import sys
from collections.abc import Callable
from types import ModuleType
from typing import Any

from sqensemble._compat import _engines, _format1, _intervals, _panel, _stream
from sqensemble._compat._old import Old
from sqensemble._support._saving import FORMAT, OLDER, restore

_MOVED = {
    "_persistence": "_support._saving",
    "estimators.panel": "panel.aggregator",
    "mixing._selection": "mixing.stream._selection",
    "rules.component_learner": "rules.component_iprod._learner",
}
_KEPT_AS_OLD = [
    "history",
    "interval tracker",
    "intervals",
    "mixture",
    "panel pool",
    "plan",
    "shared mixture",
]
_UPGRADES: dict[str, Callable[[dict[str, Any]], dict[str, Any]]] = {
    "engine": _engines.engine,
    "pool engine": _engines.engine,
    "row engine": _engines.row_engine,
    "horizon engine": _engines.horizon_engine,
    "panel engine": _panel.engine,
    "learner": _stream.learner,
}


class _Upgrading:
    """Stands in for an object until pickle has read its state, and then becomes it."""

    tag: str

    def __setstate__(self, saved: dict[str, Any]) -> None:
        upgraded = _UPGRADES[self.tag](saved)
        self.__class__ = type(restore(self.tag, FORMAT))
        self.__setstate__(upgraded)


def open_older_formats() -> None:
    """Format 2 names a private class by its tag, and format 1 by its path."""
    readers = {tag: type("Upgrading", (_Upgrading,), {"tag": tag}) for tag in _UPGRADES}
    OLDER.update(dict.fromkeys(_KEPT_AS_OLD, Old) | readers)
    OLDER["step quantiles"] = _intervals.StepQuantiles
    for old, new in _MOVED.items():
        _register(old, importlib.import_module(f"sqensemble.{new}"))
    gone: dict[str, dict[str, type]] = {
        "_engine": {"Engine": readers["engine"]},
        "_pool_engine": {"PoolEngine": readers["pool engine"]},
        "mixing._history": {"History": Old},
        "mixing._mixture": {"Mixture": Old},
        "mixing._state": {"Layout": _format1.Layout},
        "panel._series": {"PanelEngine": readers["panel engine"], "SeriesStates": Old},
        "rules._bank": {"Bank": _format1.Bank},
    }
    for old, classes in gone.items():
        module = ModuleType(f"sqensemble.{old}")
        vars(module).update(classes)
        _register(old, module)


def _register(path: str, module: ModuleType) -> None:
    parent, _, name = f"sqensemble.{path}".rpartition(".")
    sys.modules[f"{parent}.{name}"] = module
    setattr(sys.modules[parent], name, module)
