"""Asking and training the members of a forecaster, whichever library they are from."""

import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from sqensemble._support._compile import Floats
from sqensemble.experts._failures import Failure


def forecasts_of(
    models: Mapping[str, Any], n_steps: int, ask: Callable[[str, Any], Any]
) -> tuple[Floats, list[Failure]]:
    """Return a row per step and a column per model, with inf for a failure.

    `ask` gets a name and a model. It gives None if the model is not ready, which becomes NaN.
    """
    table, asleep = np.zeros((len(models), n_steps)), []
    failures: list[Failure] = []
    for k, (name, model) in enumerate(models.items()):
        try:
            if (answer := ask(name, model)) is None:
                asleep.append(k)
            elif len(answer) != n_steps:
                raise ValueError(f"expected {n_steps} forecasts, got {len(answer)}")
            else:
                table[k] = answer
        except Exception as error:
            table[k] = math.inf
            failures.append((name, "predict", error))
    table[np.isnan(table)] = math.inf
    if asleep:
        table[asleep] = math.nan
    return table.T, failures


def train_each(models: Mapping[str, Any], train: Callable[[Any], Any]) -> list[Failure]:
    failures: list[Failure] = []
    for name, model in models.items():
        try:
            train(model)
        except Exception as error:
            failures.append((name, "learn", error))
    return failures
