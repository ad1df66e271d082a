"""What a model with `predict` can do and needs. Its tags tell only part of that."""

from typing import Any

from sklearn.exceptions import NotFittedError
from sklearn.frozen import FrozenEstimator
from sklearn.utils.validation import check_is_fitted

from sqensemble.experts._steps import (
    comes_from,
    core_model,
    parameters_of,
    parts_of,
    steps_of,
    tags_of,
)


def is_fixed(step: Any) -> bool:
    """Tell whether a step is frozen, stateless or cannot be trained at all."""
    # Asked before `partial_fit`, which a FrozenEstimator hands through to the model inside.
    if isinstance(step, FrozenEstimator):
        return True
    if not (hasattr(step, "fit") or hasattr(step, "partial_fit")):
        return True
    # A Gaussian process requires no fit because it can predict from its prior. It still learns.
    return not hasattr(step, "predict") and not tags_of(step).requires_fit


def has_learned(model: Any) -> bool:
    """Tell whether a model comes trained."""
    trainable = [step for step in steps_of(model) if not is_fixed(step)]
    if not trainable:
        return True
    last = trainable[-1]
    if not tags_of(last).requires_fit:  # check_is_fitted passes all of these
        return any(name.endswith("_") and not name.startswith("__") for name in vars(last))
    try:
        check_is_fitted(last)
    except (NotFittedError, TypeError, AttributeError):
        return False
    return True


def predicts_untrained(model: Any) -> bool:
    """Tell whether a model says that it needs no fit. A mere prior is not worth scoring."""
    return not any(
        tags_of(step).requires_fit or comes_from(step, "sklearn", "GaussianProcessRegressor")
        for step in steps_of(model)
        if not is_fixed(step)
    )


def is_pairwise(model: Any) -> bool:
    """Tell whether a model is trained on precomputed distances or kernels."""
    steps = steps_of(model)
    is_trained = not all(is_fixed(step) for step in steps)
    # A pipeline's own tags overlook the steps after "passthrough".
    return is_trained and bool(tags_of(steps[0]).input_tags.pairwise)


def is_incremental(model: Any) -> bool:
    *transformers, last = steps_of(model)
    # These change their number of columns as they learn, which the next step cannot follow.
    if any(comes_from(step, "sklearn", "SelectFromModel", "Birch") for step in transformers):
        return False
    return all(is_fixed(step) or _can_partial_fit(step) for step in [*transformers, last])


def _can_partial_fit(step: Any) -> bool:
    """scikit-learn's `partial_fit` refuses the settings that need all rows at once."""
    settings = [parameters_of(p) for p in parts_of(step) if comes_from(p, "sklearn", *_BY_SGD)]
    return hasattr(step, "partial_fit") and not any(
        given.get("early_stopping") or isinstance(given.get("class_weight"), str)
        for given in settings
    )


_BY_SGD = "BaseSGD", "BaseMultilayerPerceptron"


def overwrites_input(model: Any) -> bool:
    """Tell whether some part was told that it may work on X in place."""
    settings = [parameters_of(part) for part in parts_of(model)]
    return any(
        given.get(name) is False for given in settings for name in ("copy", "copy_X", "copy_x")
    )


def needs_several_outputs(model: Any) -> bool:
    """Tell whether a model takes y only as a table."""
    core = core_model(model)
    if comes_from(core, "catboost"):
        settings = parameters_of(core)
        loss = str(settings.get("loss_function") or settings.get("objective"))
        return loss.startswith(("MultiRMSE", "MultiLogloss", "MultiCrossEntropy"))
    if comes_from(core, "sklearn", "TransformedTargetRegressor"):
        return needs_several_outputs(core.regressor)
    return not tags_of(core).target_tags.single_output


def takes_several_outputs(model: Any) -> bool:
    """Tell whether one copy of a model can learn several outputs, or several labels."""
    core = core_model(model)
    if comes_from(core, "sklearn", "BaggingRegressor", "TransformedTargetRegressor"):
        inner = getattr(core, "estimator", None) or getattr(core, "regressor", None)
        return inner is None or takes_several_outputs(inner)
    if comes_from(core, "sklearn", "OneVsRestClassifier") and is_incremental(model):
        return False  # its partial_fit takes one column, and a copy per label is what its fit makes
    tags = tags_of(core)
    if needs_several_outputs(core) or comes_from(core, "sklearn", "MLPRegressor"):  # untagged
        return True
    return bool(
        tags.classifier_tags.multi_label if tags.classifier_tags else tags.target_tags.multi_output
    )
