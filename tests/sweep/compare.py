"""Training a model alone and in a pool of one, and comparing what the two predict."""

import copy
import warnings

import numpy as np
from river import base
from scipy import sparse
from sklearn.base import is_classifier
from sklearn.frozen import FrozenEstimator
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import LabelEncoder

import sqensemble
import sqensemble.river
from sweep.data import COLUMNS, FIRST, FORMS, N_ROWS, NEW, OUTCOMES, X, dicts

SAME, POOL_ONLY, NEITHER = "the same", "works only in a pool", "refused, and fails alone"
REFUSED = "refused with the cause"
WARNED = "differs, with a warning that says why"
SOUND = SAME, POOL_ONLY, NEITHER, REFUSED, WARNED
BATCHES = slice(FIRST), slice(FIRST, N_ROWS)
_CAUSES = (
    "only the labels False and True",
    "it forecast [Period",  # some of sktime's answer for the old cutoff after an update
)


def verdict(alone, pooled):
    """Return one of SOUND, or a description of the fault."""
    with warnings.catch_warnings(action="always", record=True) as warned, np.errstate(all="ignore"):
        try:
            expected = alone()
            expected = expected if np.isfinite(expected).all() else None
        except Exception:
            expected = None
        try:
            found = pooled()
        except (TypeError, ValueError) as error:
            if expected is None:
                return NEITHER
            return REFUSED if any(cause in str(error) for cause in _CAUSES) else repr(error)
    if expected is None:
        return POOL_ONLY
    if found.shape == expected.shape and np.allclose(found, expected, rtol=1e-5, atol=1e-6):
        return SAME
    if any("The threshold of member" in str(warning.message) for warning in warned):
        return WARNED
    return f"predicts {found[0]}, and alone {expected[0]}"


def _classifies(task):
    return task not in ("numbers", "outputs")


def _table(model, features, task):
    """Return the numbers or probabilities of a model; for classes, after its choice."""
    y = OUTCOMES[task]
    if not _classifies(task):
        return np.asarray(model.predict(features), dtype=float).reshape(len(NEW), -1)
    if y.ndim == 2:
        answer = getattr(model, "predict_proba", model.predict)(features)
        if isinstance(answer, list):
            return np.column_stack([table[:, 1] for table in answer])
        return answer.toarray() if sparse.issparse(answer) else answer
    chosen = np.ravel(model.predict(features))[:, None] == np.asarray(model.classes_)
    probabilities = np.asarray(getattr(model, "predict_proba", lambda X: chosen)(features))
    has_any = probabilities.any(axis=1, keepdims=True)  # one against the rest may give only zeros
    probabilities = np.where(has_any, probabilities, chosen)
    if "NearestCentroid" in repr(model):  # its `predict` is not its most probable class
        return np.hstack([probabilities, probabilities])
    return np.hstack([chosen, probabilities])


def _pool(model, task, in_river=False):
    module = sqensemble.river if in_river else sqensemble
    kind = module.SquintClassifier if _classifies(task) else module.SquintRegressor
    return kind([("only", model)])


def _streamed(pool, task, form):
    y = OUTCOMES[task]
    told = {"classes": np.unique(y)} if _classifies(task) and y.ndim == 1 else {}
    for rows in BATCHES:
        pool.partial_fit(FORMS[form](X[rows]), y[rows], **told)
    return pool


def _outcomes(task):
    y = OUTCOMES[task]
    return y.tolist() if y.ndim == 1 else [dict(enumerate(row)) for row in y.tolist()]


def _river_table(model, task):
    """Return what a model with `predict_one` predicts, in the form of `_table` less the choice."""
    y, table = OUTCOMES[task], []
    for x in dicts(NEW):
        try:
            answer = model.predict_proba_one(x) if _classifies(task) else model.predict_one(x)
        except NotImplementedError:
            answer = model.predict_one(x) if y.ndim == 2 else {model.predict_one(x): 1}
        answer = answer[0] if isinstance(answer, tuple) else answer
        if y.ndim == 2:
            cells = [answer[k] for k in range(y.shape[1])]
            table.append([cell.get(True, 0) if isinstance(cell, dict) else cell for cell in cells])
        elif _classifies(task):
            table.append([answer.get(c, 0) / sum(answer.values()) for c in np.unique(y).tolist()])
        else:
            table.append([answer])
    return np.array(table, dtype=float)


def _progressive(model, task):
    for x, outcome in zip(dicts(X), _outcomes(task), strict=True):
        _ask(model, x)  # a prediction may draw random numbers
        model.learn_one(x, outcome)
    return model


def _ask(model, x):
    try:
        return model.predict_proba_one(x)
    except (AttributeError, NotImplementedError):
        return model.predict_one(x)


def _train_alone(model, task, form, how, y):
    model = copy.deepcopy(model)
    if _classifies(task) and y.ndim == 1 and "XGB" in repr(model):
        y = LabelEncoder().fit_transform(y)
    steps = [step for _, step in model.steps] if isinstance(model, Pipeline) else [model]
    if how.startswith("f") or not all(hasattr(s, "partial_fit") for s in steps[-1:]):
        return model.fit(FORMS[form](X), y)
    told = {"classes": np.unique(y)} if _classifies(task) else {}
    # In river, a member starts again when a class appears, with all the rows so far as one batch.
    n = np.unique(y, return_index=True)[1].max() + 1 if told else 1
    one_by_one = [slice(n), *(slice(t, t + 1) for t in range(n, N_ROWS))]
    for rows in BATCHES if how == "partial_fit" else one_by_one:
        features = FORMS[form](X[rows])
        for step in steps[:-1]:
            features = getattr(step, "partial_fit", step.fit)(features).transform(features)
        steps[-1].partial_fit(features, y[rows], **told)
    return model


def check_scikit_learn(model, task, form, how):
    """`how` is "fit", "partial_fit", "learn_one", "frozen" or "frozen in river"."""
    y, new = OUTCOMES[task], FORMS[form](NEW)
    in_river = how in ("learn_one", "frozen in river")
    choices = len(np.unique(y)) if in_river and _classifies(task) and y.ndim == 1 else 0

    def alone():
        return _table(_train_alone(model, task, form, how, y), new, task)[:, choices:]

    def pooled():
        if how == "partial_fit":
            return _table(_streamed(_pool(model, task), task, form), new, task)
        member = copy.deepcopy(model)
        if how.startswith("frozen"):
            try:
                member = FrozenEstimator(_train_alone(model, task, form, how, y))
            except Exception as error:
                raise ValueError("there is nothing to freeze") from error
        if in_river:
            return _river_table(_progressive(_pool(member, task, in_river), task), task)
        return _table(_pool(member, task).fit(FORMS[form](X), y), new, task)

    return verdict(alone, pooled)


def check_native(booster, predict, task, form, how):
    y, new = OUTCOMES[task], FORMS[form](NEW)
    n_classes = len(np.unique(y)) if _classifies(task) and y.ndim == 1 else 0

    def alone():
        answer = predict(new).reshape(len(NEW), -1)
        return np.hstack([1 - answer, answer]) if answer.shape[1] < n_classes else answer

    def pooled():
        if how == "learn_one":
            pool = _pool(FrozenEstimator(booster), task, in_river=True)
            return _river_table(_progressive(pool, task), task)
        member = FrozenEstimator(booster) if how == "frozen" else booster
        return _table(_pool(member, task).fit(FORMS[form](X), y), new, task)[:, n_classes:]

    return verdict(alone, pooled)


def check_river(model, task, form, how):
    """`how` is "learn_one" or "partial_fit"."""
    y = OUTCOMES[task]
    n_classes = len(np.unique(y)) if _classifies(task) and y.ndim == 1 else 0
    keys = COLUMNS if form in ("dense", "sparse") and how == "partial_fit" else ()

    def alone():
        twin, rows, outcomes = copy.deepcopy(model), dicts(X), _outcomes(task)
        if how == "learn_one":
            return _river_table(_progressive(twin, task), task)
        twin = _Renamed(twin, keys)
        for batch in BATCHES:
            for x in rows[batch]:
                _ask(twin, x)
            for x, outcome in zip(rows[batch], outcomes[batch], strict=True):
                twin.learn_one(x, outcome)
        return _river_table(twin, task)

    def pooled():
        if how == "learn_one":
            pool = _pool(copy.deepcopy(model), task, in_river=True)
            return _river_table(_progressive(pool, task), task)
        pool, new = _streamed(_pool(model, task), task, form), FORMS[form](NEW)
        if n_classes:
            return pool.predict_proba(new)
        return _table(pool, new, task)

    return verdict(alone, pooled)


class _Renamed:
    """Gives a river model the positions of these keys, which are all that an array has."""

    def __init__(self, model, keys):
        self.model, self.positions = model, {key: k for k, key in enumerate(keys)}

    def __getattr__(self, name):
        method = getattr(self.model, name)
        return lambda x, *y: method({self.positions.get(k, k): v for k, v in x.items()}, *y)


def tasks_of(model):
    """Return the usual task of a model first, and then the others."""
    if isinstance(model, base.MultiLabelClassifier):
        return ["labels"]
    if isinstance(model, base.MultiTargetRegressor):
        return ["outputs"]
    if isinstance(model, base.Base):
        return ["booleans", "texts"] if isinstance(model, base.Classifier) else ["numbers"]
    if "Threshold" in type(model).__name__ or "class_weights" in repr(model):
        return ["one and two", "labels"]
    if "SelfTraining" in type(model).__name__:  # -1 marks the rows without a label
        return ["one and two", "labels"]
    if type(model).__name__ in ("ClassifierChain", "MultiOutputClassifier"):
        return ["labels"]
    return ["texts", "one and two", "labels"] if is_classifier(model) else ["numbers", "outputs"]
