"""What a pool predicts, and how its members' answers become rows of numbers."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from sqensemble._support._compile import Floats
from sqensemble._support._saving import Saved


class Unnamed(ValueError):
    """A member answered for more classes or outputs than the target has."""


@dataclass
class Target(Saved, tag="target"):
    """The classes, or the names of the outputs. `labels` is empty for a single number.

    With `growing`, further classes may appear, or the first outcome is yet to name the outputs.
    With `is_multilabel`, each output is the probability that a label is present.
    """

    labels: list[Any]
    is_classes: bool = False
    growing: bool = False
    is_multilabel: bool = False

    @property
    def classifies(self) -> bool:
        return self.is_classes or self.is_multilabel

    @property
    def width(self) -> int:
        return len(self.labels) if self.is_classes else max(len(self.labels), 1)

    def from_answer(self, answer: Any) -> Sequence[float]:
        """Read one of river's predictions: a number, or a dict by class or by output."""
        if not self.labels and not self.is_classes:
            return [float(answer)]
        if not isinstance(answer, Mapping):
            raise TypeError(f"expected a dict of predictions, got {answer!r}")
        absent = 0.0 if self.is_classes else math.nan
        return [float(answer.get(label, absent)) for label in self.labels]

    def from_probabilities(self, probabilities: Any, classes: Sequence[Any]) -> Floats:
        """Align columns by class. A class that the member does not know gets zero."""
        probabilities = np.asarray(probabilities, dtype=float)
        if probabilities.shape[1:] == (2,) and len(classes) == 1:  # some never give fewer than two
            probabilities = probabilities[:, :1]
        if probabilities.shape[1:] != (len(classes),):
            raise ValueError(
                f"expected a probability for each of {classes}, got shape {probabilities.shape}"
            )
        if list(classes) == self.labels:
            return probabilities
        aligned = np.zeros((len(probabilities), self.width))
        for label, column in zip(classes, probabilities.T, strict=True):
            if label in self.labels:
                aligned[:, self.labels.index(label)] = column
        return aligned

    def from_labels(self, answer: Any, classes: Any) -> Floats:
        """Read a multilabel prediction: a column per label, or a table by class per label."""
        if isinstance(answer, list) and np.ndim(answer[0]) == 2:
            binary = Target([0, 1], is_classes=True)
            classes = [binary.labels] * len(answer) if classes is None else classes
            pairs = zip(answer, classes, strict=True)
            answer = np.transpose([binary.from_probabilities(*pair)[:, 1] for pair in pairs])
        table = np.asarray(answer.toarray() if sparse.issparse(answer) else answer, dtype=float)
        return np.where((table < 0) | (table > 1), np.inf, table)

    def has_every_class(self, y: NDArray[Any]) -> bool:
        if self.is_multilabel:
            return bool((y.min(axis=0) < y.max(axis=0)).all())
        return not self.is_classes or len(np.unique(y)) == self.width

    def one_hot(self, labels: Any) -> Floats:
        """Return a row per label, with a one at its class. An unknown label gives zeros."""
        position = {label: i for i, label in enumerate(self.labels)}
        found = np.array([position.get(label, -1) for label in np.ravel(labels).tolist()])
        return (found[:, None] == np.arange(self.width)).astype(float)
