"""Naming the models of a pool, and choosing how each one takes part."""

import copy
from collections import Counter
from collections.abc import Iterable, Mapping
from typing import Any

from sklearn.frozen import FrozenEstimator

from sqensemble._support._messages import warn
from sqensemble.experts._boosters import kind_of
from sqensemble.experts._member import Member, PerOutput
from sqensemble.experts._multilabel import PerLabel, RefittedLabel
from sqensemble.experts._pairwise import PairwiseLabel, PairwiseMember
from sqensemble.experts._river import RiverMember
from sqensemble.experts._sklearn import FrozenMember
from sqensemble.experts._steps import comes_from, core_model, final_model, is_river, steps_of
from sqensemble.experts._target import Target
from sqensemble.experts._trainable import Trainable
from sqensemble.experts._trained import IncrementalMember, RefittedMember
from sqensemble.experts._traits import is_fixed, is_incremental, is_pairwise, takes_several_outputs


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

    if comes_from(final_model(model), "river", "Forecaster"):
        raise TypeError(f"Member {name!r} is a forecaster. Use sqensemble.river.SquintForecaster.")
    if comes_from(model, "sktime", "BaseForecaster"):
        raise TypeError(f"Member {name!r} is a forecaster. Use sqensemble.sktime.SquintForecaster.")
    # A stack has `predict` only once it is fitted, though its class has it.
    predicts = hasattr(model, "predict") or hasattr(type(core_model(model)), "predict")
    if isinstance(model, type) or not (predicts or is_river(model)):
        raise TypeError(
            f"Member {name!r} must be a model instance with predict or predict_one; got {model!r}."
        )
    kind, last = kind_of(model), final_model(model)
    if kind == "classifier" or isinstance(last, base.Classifier | base.MultiLabelClassifier):
        if not target.classifies:
            raise ValueError(f"Member {name!r} is a classifier. Use SquintClassifier for those.")
    elif target.classifies and (
        kind == "regressor" or isinstance(last, base.Regressor | base.MultiTargetRegressor)
    ):
        raise ValueError(f"Member {name!r} is a regressor. Use SquintRegressor for those.")
    if comes_from(core_model(model), "sklearn", "BaseThresholdClassifier"):
        warn(
            f"The threshold of member {name!r} has no effect, since the ensemble mixes "
            "probabilities. Put the threshold classifier around the ensemble instead."
        )


def _has_one_output(model: Any) -> bool:
    from river import base

    if is_river(model):
        several = base.MultiTargetRegressor | base.MultiLabelClassifier
        return not isinstance(final_model(model), several)
    return not takes_several_outputs(model)


def _is_frozen(model: Any) -> bool:
    if is_river(model):
        return isinstance(model, FrozenEstimator) or not hasattr(model, "learn_one")
    return all(is_fixed(step) for step in steps_of(model))


def new_member(name: str, model: Any, target: Target, window: int, refit_every: int) -> Member:
    """Wrap a model, which is then trained in place."""
    _check_model(name, model, target)
    frozen = _is_frozen(model)

    def wrap(model: Any) -> Member:
        if is_river(model):
            return RiverMember(model, frozen)
        if frozen:
            return FrozenMember(model)
        is_label = is_copied and target.is_multilabel
        kind: type[Trainable]
        if is_pairwise(model):
            kind = PairwiseLabel if is_label else PairwiseMember
        elif is_incremental(model):
            kind = IncrementalMember
        else:
            kind = RefittedLabel if is_label else RefittedMember
        return kind(model, window, refit_every)

    has_several = bool(target.labels) and not target.is_classes
    is_copied = has_several and not frozen and _has_one_output(model)
    if not is_copied:
        return wrap(model)
    copies = [wrap(copy.deepcopy(model)) for _ in target.labels]
    return PerLabel(copies) if target.is_multilabel else PerOutput(copies)
