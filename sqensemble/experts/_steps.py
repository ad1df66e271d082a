"""Looking into models and pipelines, and training them step by step."""

import contextlib
import functools
import inspect
from collections.abc import Mapping
from typing import Any

from sklearn import get_config
from sklearn.exceptions import NotFittedError
from sklearn.frozen import FrozenEstimator
from sklearn.pipeline import Pipeline
from sklearn.utils import InputTags, Tags, TargetTags, get_tags
from sklearn.utils.validation import check_is_fitted

from sqensemble.experts._window import Params


def tags_of(model: Any) -> Tags:
    """Return a model's tags, or the usual ones if it declares none."""
    if hasattr(model, "__sklearn_tags__"):
        with contextlib.suppress(AttributeError):  # a mixin without BaseEstimator
            return get_tags(model)
    return Tags(None, TargetTags(required=True), input_tags=InputTags())


def named_steps(model: Any, prefix: str = "") -> list[tuple[str, Any]]:
    """Flatten a pipeline into its steps, each with the prefix of its fit parameters."""
    if not isinstance(model, Pipeline):
        return [(prefix, model)]
    return [
        inner
        for name, step in model.steps
        if step is not None and not isinstance(step, str)
        for inner in named_steps(step, f"{prefix}{name}__")
    ]


def steps_of(model: Any) -> list[Any]:
    return [step for _, step in named_steps(model)]


def is_river(model: Any) -> bool:
    return hasattr(model, "predict_one")


def final_model(model: Any) -> Any:
    """Return the model that predicts, inside any pipeline of either library or a frozen one."""
    if isinstance(model, FrozenEstimator):
        return final_model(model.estimator)
    if is_river(model) and isinstance(getattr(model, "steps", None), Mapping):
        return final_model(list(model.steps.values())[-1])
    last = (steps_of(model) or [model])[-1]
    return model if last is model else final_model(last)


def is_fixed(step: Any) -> bool:
    """Tell whether a step is frozen, stateless or cannot be trained at all."""
    # Asked before `partial_fit`, which a FrozenEstimator hands through to the model inside.
    if isinstance(step, FrozenEstimator):
        return True
    if hasattr(step, "partial_fit") and hasattr(step, "predict"):
        return False
    return not tags_of(step).requires_fit or not (
        hasattr(step, "fit") or hasattr(step, "partial_fit")
    )


def is_trained(model: Any) -> bool:
    try:
        check_is_fitted(model)
    except (NotFittedError, TypeError, AttributeError):
        return False
    return True


def takes_nan(model: Any) -> bool:
    steps = steps_of(model)
    return tags_of(steps[-1]).input_tags.allow_nan or any(
        hasattr(s, "missing_values") for s in steps
    )


def is_incremental(model: Any) -> bool:
    return all(is_fixed(step) or hasattr(step, "partial_fit") for step in steps_of(model))


@functools.lru_cache(maxsize=256)
def _parameters(kind: type, method: str) -> frozenset[str]:
    found = inspect.signature(getattr(kind, method)).parameters.values()
    return frozenset("**" if p.kind is p.VAR_KEYWORD else p.name for p in found)


def accepted(step: Any, method: str, params: Params) -> Params:
    """Keep the parameters that a step's method takes."""
    if not params or not hasattr(type(step), method):
        return params
    kind: type = type(step)
    names = _parameters(kind, method)
    # A wrapper's partial_fit takes any parameter, but hands weights on only under routing.
    if (
        method == "partial_fit"
        and "sample_weight" not in names
        and not get_config()["enable_metadata_routing"]
    ):
        params = {name: value for name, value in params.items() if name != "sample_weight"}
    return {name: value for name, value in params.items() if name in names or "**" in names}


def partial_fit(model: Any, X: Any, y: Any, params: Params) -> None:
    """Train each step in turn. Fit parameters go to the last one."""
    *transformers, last = steps_of(model)
    for step in transformers:
        if not is_fixed(step):
            step.partial_fit(X, y)
        X = step.transform(X)
    if not isinstance(last, FrozenEstimator):
        last.partial_fit(X, y, **accepted(last, "partial_fit", params))
