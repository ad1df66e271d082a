"""scikit-learn's name__parameter for river's models, which have no get_params or set_params."""

import inspect
from collections import defaultdict
from collections.abc import Mapping
from typing import Any

from sqensemble.experts._params import Params


def _arguments(model: Any) -> Params:
    """Return the steps of a pipeline or a union, or else the constructor's arguments."""
    if not hasattr(model, "clone") or isinstance(model, type):
        return {}
    for parts in ("steps", "transformers"):
        if isinstance(found := getattr(model, parts, None), Mapping):
            return dict(found)
    return {
        name: getattr(model, name)
        for name, parameter in inspect.signature(type(model)).parameters.items()
        if parameter.kind not in (parameter.VAR_POSITIONAL, parameter.VAR_KEYWORD)
        and hasattr(model, name)
    }


def river_params(model: Any) -> Params:
    """Return a model's parameters, and those of the models inside it."""
    params = _arguments(model)
    for name, value in list(params.items()):
        params.update({f"{name}__{key}": inner for key, inner in river_params(value).items()})
    return params


def with_params(model: Any, params: Params, path: str) -> Any:
    """Return an untrained copy with these parameters. `path` is what the user calls the model."""
    arguments = _arguments(model)
    changed: Params = {}
    nested = defaultdict[str, Params](dict)
    for key, value in params.items():
        name, _, rest = key.partition("__")
        if name not in arguments:
            valid = [f"{path}__{known}" for known in river_params(model)]
            raise ValueError(
                f"Invalid parameter '{path}__{key}' for {type(model).__name__}. Valid parameters "
                f"are: {valid}."
            )
        (nested[name] if rest else changed)[rest or name] = value
    for name, inner in nested.items():
        changed[name] = with_params(changed.get(name, arguments[name]), inner, f"{path}__{name}")
    return model.clone(changed)
