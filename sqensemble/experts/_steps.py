"""Looking into pipelines and other models that hold models."""

import contextlib
import copy
from collections.abc import Iterator, Mapping
from typing import Any

from sklearn.base import clone
from sklearn.frozen import FrozenEstimator
from sklearn.pipeline import Pipeline
from sklearn.utils import InputTags, Tags, TargetTags, get_tags


def tags_of(model: Any) -> Tags:
    """Return a model's tags, or the usual ones if it declares none."""
    if hasattr(model, "__sklearn_tags__"):
        with contextlib.suppress(AttributeError):  # a mixin without BaseEstimator
            return get_tags(model)
    return Tags(None, TargetTags(required=True), input_tags=InputTags())


def comes_from(model: Any, library: str, *classes: str) -> bool:
    """Tell whether a model derives from a library's class, without importing that library."""
    return any(
        kind.__module__.partition(".")[0] == library and (not classes or kind.__name__ in classes)
        for kind in type(model).__mro__
    )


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


def parameters_of(model: Any) -> dict[str, Any]:
    """Return a model's own constructor arguments, if it tells them."""
    with contextlib.suppress(AttributeError, TypeError):
        return dict(model.get_params(deep=False))
    return {}


def inner_models(model: Any) -> list[Any]:
    """Return the models among a model's arguments, bare or in lists of named ones."""
    found = []
    for value in parameters_of(model).values():
        for entry in value if isinstance(value, list | tuple) else [value]:
            part = entry[1] if isinstance(entry, list | tuple) and len(entry) > 1 else entry
            if hasattr(part, "fit") and not isinstance(part, type):
                found.append(part)
    return found


def parts_of(model: Any) -> Iterator[Any]:
    """Yield a model and every model inside it."""
    yield model
    for inner in inner_models(model):
        yield from parts_of(inner)


def unwrapped(model: Any) -> Any:
    """Return what a frozen model or a search hands X and y to, as they are."""
    if isinstance(model, FrozenEstimator) or comes_from(model, "sklearn", "BaseSearchCV"):
        return unwrapped(model.estimator)
    return model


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


def core_model(model: Any) -> Any:
    """As `final_model`, and inside any search too."""
    inner = unwrapped(final_model(model))
    return model if inner is model else core_model(inner)


def untrained(model: Any) -> Any:
    """Return scikit-learn's clone of a model, or the nearest thing for one that has none."""
    try:
        return clone(model, safe=False)
    except (TypeError, RuntimeError):  # its constructor copies or renames its arguments
        if comes_from(model, "catboost", "CatBoostClassifier", "CatBoostRegressor"):
            return type(model)(**model.get_params())
        if comes_from(model, "catboost", "CatBoost"):
            return type(model)(model.get_params())
        if isinstance(model, Pipeline):
            twin = copy.copy(model)
            twin.steps = [(name, untrained(step)) for name, step in model.steps]
            return twin
        return copy.deepcopy(model)
