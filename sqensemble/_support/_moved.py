"""The module paths that released pickles and programs name, and where their contents are now."""

import importlib
import sys

_MOVED = {
    "_engine": "ensemble._engine",
    "_persistence": "_support._saving",
    "_pool_engine": "ensemble._pool_engine",
    "estimators.panel": "panel.aggregator",
    "rules.component_learner": "rules.component_iprod._learner",
}


def keep_old_paths() -> None:
    for old, new in _MOVED.items():
        parent, _, name = f"sqensemble.{old}".rpartition(".")
        sys.modules[f"{parent}.{name}"] = module = importlib.import_module(f"sqensemble.{new}")
        setattr(sys.modules[parent], name, module)
