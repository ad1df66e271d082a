"""The module paths that released pickles and programs name, and where their contents are now."""

import importlib
import sys

_MOVED = {
    "_engine": "ensemble._engine",
    "_persistence": "_support._saving",
    "_pool_engine": "ensemble._pool_engine",
    "estimators.panel": "panel.aggregator",
    "mixing._history": "mixing.stream._history",
    "mixing._mixture": "mixing.stream._mixture",
    "mixing._selection": "mixing.stream._selection",
    "mixing._state": "mixing.stream._state",
    "panel._series": "panel._engine",
    "rules._bank": "rules._format1",
    "rules.component_learner": "rules.component_iprod._learner",
}
_MOVED_CLASSES = {"mixing._state.Layout": "mixing._format1"}


def keep_old_paths() -> None:
    for old, new in _MOVED.items():
        parent, _, name = f"sqensemble.{old}".rpartition(".")
        sys.modules[f"{parent}.{name}"] = module = importlib.import_module(f"sqensemble.{new}")
        setattr(sys.modules[parent], name, module)
    for old, new in _MOVED_CLASSES.items():
        parent, _, name = f"sqensemble.{old}".rpartition(".")
        found = getattr(importlib.import_module(f"sqensemble.{new}"), name)
        setattr(sys.modules[parent], name, found)
