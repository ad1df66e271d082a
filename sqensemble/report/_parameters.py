"""The parameters in which the members of a pool differ."""

import inspect
import numbers
import re
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from sklearn.pipeline import Pipeline

from sqensemble.experts._steps import comes_from, parameters_of, steps_of

_DEEPEST = 8  # models within models; it also stops one that holds itself
_LONGEST_VALUE = 32


class Place(NamedTuple):
    """Where a parameter stands in a model. Members are compared only in the same place."""

    path: tuple[str, ...]  # the names of the parameters that lead to it, its own last
    owner: str  # the class whose parameter it is

    def name(self) -> tuple[str, ...]:
        """Return the parts of its full name, from the outermost."""
        if self.owner == "Constant":  # the scheduler in which river wraps a plain learning rate
            return self.path[:-1]
        return (*self.path[:-1], self.owner, self.path[-1]) if self.path else ()


def differences(models: Sequence[Any]) -> list[str]:
    """Return for each model a text such as "alpha=0.1, penalty='l1'", which may be empty.

    A parameter is named if another model has another value for it.
    """
    settings = [dict(_settings(model, Place((), ""))) for model in models]
    values = defaultdict(set)
    for own in settings:
        for place, value in own.items():
            values[place].add(value)
    varied = {place for place, found in values.items() if len(found) > 1}
    texts = []
    for own in settings:
        places = [place for place in own if place in varied]
        paths = [place.name() for place in places]
        parts = [_assignment(place.name(), paths, own[place]) for place in places]
        texts.append(", ".join(parts))
    return texts


def _assignment(path: tuple[str, ...], paths: list[tuple[str, ...]], value: str) -> str:
    """Name a parameter by the shortest end of its path that no other of the paths has."""
    if not path:  # the model itself, whose value is its class
        return value
    for size in range(1, len(path) + 1):
        if sum(other[-size:] == path[-size:] for other in paths) == 1:
            break
    return f"{'.'.join(path[-size:])}={value}"


def _settings(value: Any, place: Place) -> Iterator[tuple[Place, str]]:
    """Yield a value as text, and then all that is set inside it."""
    if len(place.path) > _DEEPEST:
        return
    if steps := _steps(value):
        yield place, " | ".join(type(step).__name__ for step in steps)
        for step in steps:
            yield from _inside(step, place.path)
    elif _arguments(value) is not None:
        yield place, type(value).__name__
        yield from _inside(value, place.path)
    else:
        yield place, _as_text(value)


def _inside(model: Any, path: tuple[str, ...]) -> Iterator[tuple[Place, str]]:
    owner = type(model).__name__
    if _steps(model):
        yield from _settings(model, Place((*path, owner), owner))
        return
    for name, value in (_arguments(model) or {}).items():
        yield from _settings(value, Place((*path, name), owner))


def _steps(value: Any) -> list[Any]:
    """Return the models in a pipeline, a union or a list, named or not. Otherwise none."""
    if isinstance(value, Pipeline):
        return steps_of(value)
    if comes_from(value, "river", "Pipeline"):
        return list(value.steps.values())
    if comes_from(value, "river", "TransformerUnion"):
        return list(value.transformers.values())
    if not isinstance(value, list | tuple):
        return []
    entries = [e[1] if isinstance(e, tuple) and len(e) > 1 else e for e in value]
    return [entry for entry in entries if _arguments(entry) is not None]


def _arguments(value: Any) -> Mapping[str, Any] | None:
    """Return what a model of either library was made with. None for anything else."""
    if isinstance(value, type):
        return None
    if hasattr(value, "get_params"):
        return parameters_of(value)
    if comes_from(value, "river", "Base"):  # such a model keeps each argument under its name
        names = inspect.signature(type(value).__init__).parameters
        return {name: getattr(value, name) for name in names if hasattr(value, name)}
    return None


def _as_text(value: Any) -> str:
    if isinstance(value, numbers.Integral):
        return str(value)
    if isinstance(value, numbers.Real):
        return f"{float(value):.4g}"
    text = getattr(value, "__name__", None) or " ".join(repr(value).split())
    text = re.sub(r" at 0x[0-9a-fA-F]+", "", text)  # equal objects differ in their addresses
    return text if len(text) <= _LONGEST_VALUE else text[: _LONGEST_VALUE - 1] + "…"
