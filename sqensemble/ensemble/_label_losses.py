"""A classifier's losses when each output is the probability that a label is present."""

from typing import Any

import numpy as np

from sqensemble._support._compile import Floats
from sqensemble._support._saving import Saved
from sqensemble.mixing._settings import check_loss_name

_SMALLEST = 1e-15


def _given_to_truth(y: Floats, p: Floats) -> Floats:
    return np.maximum(np.where(y > 0, p, 1 - p), _SMALLEST)


class LabelLogLoss(Saved, tag="label log loss"):
    def __call__(self, y: Floats, p: Floats) -> float:
        return float(-np.log(_given_to_truth(y, p)).mean())

    def gradient(self, y: Floats, p: Floats) -> Floats:
        return (1 - 2 * y) / _given_to_truth(y, p) / np.size(y)


class HammingLoss(Saved, tag="hamming loss"):
    def __call__(self, y: Floats, p: Floats) -> float:
        return float(np.mean((p > 0.5) != (y > 0)))


def label_settings(loss: Any) -> dict[str, Any]:
    """Return the settings that differ for a multilabel target. Losses are means over the labels."""
    if isinstance(loss, str):
        check_loss_name(loss, is_classes=True)
        loss = {"brier": "squared", "log": LabelLogLoss(), "zero_one": HammingLoss()}[loss]
    return {"loss": loss, "guard": False}  # a probability cannot be wild
