"""The native interfaces of XGBoost, LightGBM and CatBoost. None is imported unless it is used."""

import json
from collections.abc import Collection
from typing import Any

import numpy as np

from sqensemble.experts._steps import comes_from, core_model, parameters_of, tags_of, unwrapped

_CLASSIFYING = (
    *("binary", "multi:", "reg:logistic"),  # XGBoost
    *("multiclass", "softmax", "ova", "ovr", "cross_entropy", "xentropy"),  # LightGBM
    *("Logloss", "CrossEntropy", "MultiClass", "MultiLogloss", "MultiCrossEntropy"),  # CatBoost
)


def native_objective(model: Any) -> str | None:
    """Return the objective of a booster in its native interface; None for any other model."""
    model = unwrapped(model)
    if comes_from(model, "xgboost", "Booster"):
        return str(json.loads(model.save_config())["learner"]["objective"]["name"])
    if comes_from(model, "lightgbm", "Booster"):
        return str(model.dump_model(num_iteration=1).get("objective", "custom"))
    if comes_from(model, "catboost", "CatBoost") and not hasattr(model, "score"):
        settings = parameters_of(model)
        return str(settings.get("loss_function") or settings.get("objective") or "RMSE")
    return None


def kind_of(model: Any) -> str | None:
    """Return "classifier", "regressor", or None for a model that could serve as either."""
    objective = native_objective(model)
    if objective is None:
        return tags_of(model).estimator_type
    if objective == "custom" or objective.startswith(("binary", "reg:logistic", "cross_entropy")):
        return None  # a probability is a number too
    return "classifier" if objective.startswith(_CLASSIFYING) else "regressor"


def knows_only_codes(model: Any) -> bool:
    """Tell whether a classifier calls its classes 0, 1, 2 and so on, whatever they were."""
    core = core_model(model)
    return comes_from(core, "xgboost") or comes_from(core, "lightgbm", "Booster")


def stands_for(model: Any, labels: Collection[Any]) -> bool:
    """Tell whether a model's 0, 1, 2 and so on mean these other labels, sorted.

    It was then trained elsewhere, presumably after a LabelEncoder.
    """
    if not knows_only_codes(model):
        return False
    n_codes = len(getattr(model, "classes_", labels))
    return n_codes == len(labels) and not set(range(max(n_codes, 2))).issuperset(labels)


def native_predict(model: Any, X: Any, classifies: bool) -> Any:
    """Return numbers, or a classifier's probabilities unless its objective gives labels."""
    booster = unwrapped(model)
    if comes_from(booster, "xgboost"):
        from xgboost import DMatrix

        return booster.predict(DMatrix(X, enable_categorical=True))
    if comes_from(booster, "catboost") and classifies:
        return booster.predict(X, prediction_type="Probability")
    return booster.predict(X)


def feature_names(model: Any) -> list[str] | None:
    """Return the names of the columns that a model was trained on, if they had any."""
    inner = unwrapped(model)
    if comes_from(inner, "xgboost", "Booster"):
        names = inner.feature_names
    elif comes_from(inner, "lightgbm", "Booster"):
        names = inner.feature_name()
    else:
        names = getattr(model, "feature_names_in_", getattr(model, "feature_names_", None))
    if names is None or not len(names):
        return None
    names = np.asarray(names).tolist()
    made_up = [f"{'Column_' * comes_from(inner, 'lightgbm')}{k}" for k in range(len(names))]
    is_booster = comes_from(inner, "lightgbm") or comes_from(inner, "catboost")
    return None if is_booster and names == made_up else list(names)
