"""Calling `fit` and `partial_fit` on a model or a pipeline, each step with its own parameters."""

import functools
import inspect
from typing import Any

from sklearn import config_context, get_config
from sklearn.frozen import FrozenEstimator

from sqensemble.experts._params import Params
from sqensemble.experts._routing import declares
from sqensemble.experts._steps import named_steps
from sqensemble.experts._traits import is_fixed


@functools.lru_cache(maxsize=256)
def _parameters(kind: type, method: str) -> frozenset[str]:
    found = inspect.signature(getattr(kind, method)).parameters.values()
    return frozenset("**" if p.kind is p.VAR_KEYWORD else p.name for p in found)


def _is_routed(step: Any, method: str) -> bool:
    return bool(get_config()["enable_metadata_routing"]) and declares(step, method)


def _accepted(step: Any, method: str, params: Params) -> Params:
    """Keep the parameters that a step's method takes."""
    if not hasattr(type(step), method):
        return params
    kind: type = type(step)
    names = _parameters(kind, method)
    # A wrapper's partial_fit takes any parameter, but hands weights on only under routing.
    if method == "partial_fit" and "sample_weight" not in names and not _is_routed(step, method):
        params = {name: value for name, value in params.items() if name != "sample_weight"}
    return {name: value for name, value in params.items() if name in names or "**" in names}


def _own(params: Params, prefix: str = "") -> Params:
    """Return the parameters of the step with this prefix; without one, those of the last."""
    split = {name: name.rpartition("__") for name in params}
    return {own: params[name] for name, (step, mark, own) in split.items() if step + mark == prefix}


def _call(step: Any, method: str, X: Any, y: Any, params: Params) -> Any:
    if not params:
        return getattr(step, method)(X, y)
    params = _accepted(step, method, params)
    with config_context(enable_metadata_routing=_is_routed(step, method)):
        return getattr(step, method)(X, y, **params)


def fit(model: Any, X: Any, y: Any, params: Params) -> None:
    """Fit a model. One that cannot hand weights on, and has not asked for them, goes without."""
    last = named_steps(model)[-1][1]
    try:
        _fit(model, X, y, params)
    except (TypeError, ValueError) as error:
        blames_weights = "sample_weight" in params and "sample_weight" in str(error)
        if not blames_weights or _is_routed(last, "fit"):
            raise
        _fit(model, X, y, {name: v for name, v in params.items() if name != "sample_weight"})


def _fit(model: Any, X: Any, y: Any, params: Params) -> None:
    *transformers, (last_prefix, last) = named_steps(model)
    own = _own(params)
    carried = getattr(model, "transform_input", None) or ()
    if not last_prefix:
        _call(model, "fit", X, y, own)
    elif not carried and len(own) == len(params) and not (own and _is_routed(last, "fit")):
        given = {last_prefix + name: v for name, v in _accepted(last, "fit", own).items()}
        with config_context(enable_metadata_routing=False):
            model.fit(X, y, **given)
    else:  # Pipeline.fit would route again what has been routed
        for prefix, step in transformers:
            if hasattr(step, "fit_resample"):  # imbalanced-learn's samplers
                X, y = _call(step, "fit_resample", X, y, _own(params, prefix))
                continue
            X = _fit_transform(step, X, y, _own(params, prefix))
            own |= {name: _transformed(step, own[name]) for name in carried if name in own}
        _call(last, "fit", X, y, own)


def _fit_transform(step: Any, X: Any, y: Any, params: Params) -> Any:
    if hasattr(step, "fit_transform"):
        return _call(step, "fit_transform", X, y, params)
    _call(step, "fit", X, y, params)
    return step.transform(X)


def _transformed(step: Any, value: Any) -> Any:
    return tuple(map(step.transform, value)) if isinstance(value, tuple) else step.transform(value)


def partial_fit(model: Any, X: Any, y: Any, params: Params) -> None:
    """Train each step in turn."""
    *transformers, (_, last) = named_steps(model)
    for prefix, step in transformers:
        if is_fixed(step):
            show_columns(step, X)
        else:
            _call(step, "partial_fit", X, y, params and _own(params, prefix))
        X = step.transform(X)
    if not is_fixed(last):
        _call(last, "partial_fit", X, y, params and _own(params))


def show_columns(step: Any, X: Any) -> None:
    """Fit a stateless step once: it learns nothing, but cannot name its output before."""
    shown = isinstance(step, FrozenEstimator) or hasattr(step, "n_features_in_")
    if not shown and hasattr(step, "fit") and hasattr(step, "get_feature_names_out"):
        step.fit(X)
