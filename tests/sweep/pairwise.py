"""Models on precomputed distances and kernels, alone and in a pool."""

from functools import partial

import numpy as np
import pandas as pd
import polars as pl
from sklearn.base import clone, is_classifier
from sklearn.metrics import pairwise_distances
from sklearn.model_selection import GridSearchCV, cross_val_predict
from sklearn.pipeline import make_pipeline
from sklearn.utils import get_tags

from sqensemble import SquintClassifier, SquintRegressor
from sweep import models
from sweep.compare import verdict
from sweep.data import NEW, OUTCOMES, X

# By the parameter that may be "precomputed": its value on features, and the table that it equals.
_KINDS = {"metric": ("euclidean", pairwise_distances), "kernel": ("linear", lambda A, B: A @ B.T)}
_FORMS = {"dense": np.array, "pandas": pd.DataFrame, "polars": pl.DataFrame}
_WRAPPERS = {
    "bare": lambda model: model,
    "pipeline": make_pipeline,
    "search": lambda model: GridSearchCV(model, {}, cv=2, error_score="raise"),
}


def _pool(*members):
    return (SquintClassifier if is_classifier(members[0]) else SquintRegressor)(list(members))


def _outcomes(model):
    return OUTCOMES["one and two" if is_classifier(model) else "numbers"]


def check_alone(model, table, form):
    def run(model):
        return model.fit(form(table(X, X)), _outcomes(model)).predict(form(table(NEW, X)))

    return verdict(partial(run, clone(model)), partial(run, _pool(model)))


def check_cross_validated(model, table):
    def run(model):
        return cross_val_predict(model, table(X, X), _outcomes(model), cv=2)

    return verdict(partial(run, model), partial(run, _pool(model)))


def check_scores(model, table, on_features):
    """The member must be scored during `fit` as its twin on the features is."""

    def run(model, features):
        pool = _pool(model).fit(features, _outcomes(model))
        return pool.summary().to_frame()["mean_loss"].to_numpy()

    return verdict(partial(run, on_features, X), partial(run, model, table(X, X)))


def cases():
    for name, model in models.scikit_learn():
        for parameter, (usual, table) in _KINDS.items():
            if parameter not in model.get_params():
                continue
            precomputed = clone(model).set_params(**{parameter: "precomputed"})
            if not get_tags(precomputed).input_tags.pairwise:
                continue
            if "shrinking" in model.get_params():  # an SVM that stops early magnifies rounding
                precomputed.set_params(max_iter=-1, tol=1e-8)
            on_features = clone(precomputed).set_params(**{parameter: usual})
            for wrapper, wrap in _WRAPPERS.items():
                label, member = f"precomputed {name}, {wrapper}", wrap(precomputed)
                for form, convert in _FORMS.items():
                    yield f"{label}, {form}", partial(check_alone, member, table, convert)
                yield f"{label}, cross-validated", partial(check_cross_validated, member, table)
                yield f"{label}, scores", partial(check_scores, member, table, wrap(on_features))
