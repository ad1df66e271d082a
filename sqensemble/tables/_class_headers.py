"""Which class each column of some probabilities stands for."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from sqensemble._support._compile import Floats
from sqensemble._support._messages import warn
from sqensemble.tables._frames import clean_name, folded

_FEWEST_ROWS = 20  # from which to judge the order of the classes
_SURE = 4.0  # standard errors


def columns_named(headers: Sequence[Any], labels: Sequence[Any]) -> list[int] | None:
    """Return the position of the header that names each label, or None unless all have their own.

    "Fraud", "p_fraud" and "prob(fraud)" all name the label "fraud".
    """
    texts = [clean_name(header) for header in headers]
    positions = []
    for label in map(clean_name, labels):
        as_a_word = re.compile(rf"(?<![^\W_]){re.escape(folded(label))}(?![^\W_])")
        found = [i for i, text in enumerate(texts) if text == label]
        found = found or [i for i, text in enumerate(texts) if as_a_word.search(folded(text))]
        if not found:
            return None
        positions.append(min(found, key=lambda i: len(texts[i])))  # "p_ok" before "p_not_ok"
    return positions if len(set(positions)) == len(positions) else None


def likely_classes(n_classes: int, headers: list[Any] | None, present: list[Any]) -> list[Any]:
    """Name the classes of a first call that does not list them, in the order of the columns."""
    labels = sorted(set(present))
    if headers is not None and (classes := _from_headers(headers, labels)):
        return classes
    if len(labels) == n_classes:
        return labels
    if n_classes == 2 and labels and type(labels[0]) is bool:
        return [False, True]
    return list(range(n_classes))


def _from_headers(headers: list[Any], labels: list[Any]) -> list[Any] | None:
    """Return None if the columns go by position, as numbered ones do beside labels of text."""
    texts = [clean_name(header) for header in headers]
    are_numbered = all(text.lstrip("-").isdigit() for text in texts)
    positions = columns_named(headers, labels)
    if positions is not None:
        if are_numbered and labels and all(type(label) is int for label in labels):
            return [int(text) for text in texts]  # a file's headers are text
        are_the_labels = [texts[i] for i in positions] == [*map(clean_name, labels)]
        if are_the_labels or len(labels) == len(headers):
            known = dict(zip(positions, labels, strict=True))
            return [known.get(i, header) for i, header in enumerate(headers)]
    if not are_numbered and any(isinstance(label, str) for label in labels):
        raise ValueError(
            f"The headers {texts} do not say which column has which class; y has {labels}. Rename "
            "them, or pass classes= with all labels in the order of the columns."
        )
    return None


def warn_if_swapped(probabilities: Floats, outcomes: Floats, classes: list[Any]) -> None:
    """Warn if the experts clearly give a class less when it comes true than when it does not."""
    n_awake = np.sum(~np.isnan(probabilities[:, 0]), axis=1)
    rows = (n_awake > 0) & ~np.isnan(outcomes[:, 0])
    if rows.sum() < _FEWEST_ROWS:
        return
    said, true = np.nansum(probabilities[rows], axis=2) / n_awake[rows, None], outcomes[rows]
    covariance = np.sum((said - said.mean(axis=0)) * (true - true.mean(axis=0)))
    # Its standard error, if the probabilities had nothing to do with the outcomes.
    by_chance = np.sum(said.std(axis=0) * true.std(axis=0)) * np.sqrt(len(true))
    if covariance < -_SURE * by_chance - 1e-9:
        warn(
            f"The probabilities are read as those of the classes {classes}, in this order, and "
            "then they are lowest for the class that comes true. A single column is of the last "
            "class. If that is not what you meant, pass classes= in the right order."
        )
