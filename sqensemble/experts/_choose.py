"""Naming the models of a pool, and choosing how each one takes part."""

import copy
from collections import Counter
from collections.abc import Iterable, Mapping
from typing import Any

from sklearn.frozen import FrozenEstimator

from sqensemble.experts._member import Member, PerOutput
from sqensemble.experts._river import RiverMember
from sqensemble.experts._sklearn import FrozenMember
from sqensemble.experts._steps import (
    final_model,
    is_fixed,
    is_incremental,
    is_river,
    steps_of,
    tags_of,
)
from sqensemble.experts._target import Target
from sqensemble.experts._trained import IncrementalMember, RefittedMember


def named_models(pool: Any) -> list[tuple[str, Any]]:
    """Return (name, model) pairs. A model without a name is called after its class."""
    if isinstance(pool, Mapping):
        pool = list(pool.items())
    single = hasattr(pool, "predict") or is_river(pool) or isinstance(pool, str)
    if single or not isinstance(pool, Iterable) or not (entries := list(pool)):
        raise ValueError(
            f"The pool must be a list of one or more models or (name, model) pairs; got {pool!r}."
        )
    pairs = [e if isinstance(e, tuple | list) and len(e) == 2 else (None, e) for e in entries]
    kinds = [type(final_model(model)).__name__.lower() for name, model in pairs if name is None]
    total, so_far = Counter(kinds), Counter[str]()
    named = []
    for name, model in pairs:
        if name is None:
            kind = kinds.pop(0)
            so_far[kind] += 1
            name = f"{kind}-{so_far[kind]}" if total[kind] > 1 else kind
        named.append((name, model))
    return named


def check_names(names: list[Any]) -> None:
    for name, count in Counter(names).items():
        if not isinstance(name, str):
            raise TypeError(f"An expert's name must be a string; got {name!r}.")
        if count > 1:
            raise ValueError(f"The name {name!r} is already in the pool. Choose another.")


def _check_model(name: str, model: Any, target: Target) -> None:
    from river import base  # imported here, so that the aggregator starts without river

    if isinstance(model, type) or not (hasattr(model, "predict") or is_river(model)):
        raise TypeError(
            f"Member {name!r} must be a model instance with predict or predict_one; got {model!r}."
        )
    kind, last = tags_of(model).estimator_type, final_model(model)
    if kind == "classifier" or isinstance(last, base.Classifier):
        if not target.is_classes:
            raise ValueError(f"Member {name!r} is a classifier. Use SquintClassifier for those.")
    elif target.is_classes and (kind == "regressor" or isinstance(last, base.Regressor)):
        raise ValueError(f"Member {name!r} is a regressor. Use SquintRegressor for those.")


def _has_one_output(model: Any) -> bool:
    from river import base

    if is_river(model):
        return not isinstance(model, base.MultiTargetRegressor)
    return not tags_of(model).target_tags.multi_output


def new_member(name: str, model: Any, target: Target, window: int, refit_every: int) -> Member:
    """Wrap a model, which is then trained in place."""
    _check_model(name, model, target)
    if is_river(model):
        frozen = isinstance(model, FrozenEstimator) or not hasattr(model, "learn_one")
    else:
        frozen = all(is_fixed(step) for step in steps_of(model))
    if not target.is_classes and target.labels and not frozen and _has_one_output(model):
        copies = [copy.deepcopy(model) for _ in target.labels]
        return PerOutput([new_member(name, c, Target([]), window, refit_every) for c in copies])
    if is_river(model):
        return RiverMember(model, frozen)
    if frozen:
        return FrozenMember(model)
    kind = IncrementalMember if is_incremental(model) else RefittedMember
    return kind(model, window, refit_every)
