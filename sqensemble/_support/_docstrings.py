"""The descriptions of arguments and attributes that several classes have, written once.

A line such as `{rule}` in a docstring is replaced by the entry, so `help()` shows it in full.
"""

import inspect
import re
import textwrap
from typing import Any, TypeVar

_TEXT = """
rule : "auto", Squint, IProd or ComponentIProd, default="auto"
    How losses become weights. The default starts near the median, runs several candidates with
    different memories, and lets Squint choose among them. The others are in `sqensemble.rules`.

loss : str, callable or (callable, callable), default="squared"
    "squared", "absolute", "percentage", "pinball" or "huber"; a function `loss(y_true, y_pred)`;
    or such a function and its gradient in `y_pred`.

quantile : float, default=0.5
    The level of the pinball loss.

delta : float, default=1.0
    The error at which the Huber loss turns from squared to absolute.

prior : array-like or dict by name, optional
    The weights before the first outcome. They are uniform by default. An expert whose prior is
    zero is never used.

linearize : bool, default=True
    Compete with the best convex combination of the experts, and not only with the best expert.

guard : bool, default=True
    Keep a wild forecast from reaching the prediction.

play : {"mean", "best", "sample"}, default="mean"
    With `ComponentIProd`: predict with the usage, with the subset that it favours, or with a
    subset that is drawn from it.

random_state : int, optional
    The seed for `play="sample"` and for a budget, where there is one.

seed : int, optional
    The seed for `play="sample"` and for `budget`.

on_error : {"warn", "raise"}, default="warn"
    What an expert's failure leads to: an exception from a model, or an infinite or absurd
    forecast. Under "warn" the ensemble goes on without it, and says so once.

window : int, default=2000
    A member that cannot learn incrementally is refitted on this many recent rows.

refit_every : int, default=200
    Such a member is refitted after this many new rows, and sooner while it has seen few.

history : {"thinned", "full", None}, default="thinned"
    Which rounds are kept for the plots: a bounded and evenly spaced sample, all, or none.

n_jobs : int, optional
    The number of joblib workers for the members, in `fit` and for 1,000 rows or more.

verbose : bool, default=False
    Show a progress bar in `fit` and `predict_then_fit`.

level : list of float, optional
    The percentages of the prediction intervals to track, such as [80, 95].

max_pending : int, default=100_000
    How many issued rows may wait for their outcomes. Past that, the oldest are dropped.

delayed : bool, default=False
    Say True if outcomes come late and have no key. `predict_one` then remembers what it said, and
    `learn_one` settles the oldest prediction that was made for an equal `x`. If rows have ids,
    use `issue_one` and `settle_one` instead.

debias : bool, default=False
    Also learn to correct what all experts get wrong together, such as a shared error of level or
    scale, or probabilities that class weights have inflated. The answer may then lie outside the
    experts' range.

context : str, int or list of them, optional
    The column, or columns, whose values each get weights of their own, such as the hour or the
    segment. An array's columns are given by position. The values may be text, categories,
    booleans, whole numbers or missing. Past 200 values, further ones use the overall weights.

budget : int, optional
    Ask and train only so many members per row, at least 2. Component iProd chooses those that
    carry the prediction, and the other slots try the rest of the pool in turn. By default all run.

cv : int, splitter or iterable of (train, test) indices, optional
    For rows without an order. `fit` then scores the members out of fold, and recency plays no
    part. A number means so many shuffled folds, stratified for classes, and grouped if `fit` is
    given `groups`. By default `fit` takes the rows as a stream.

weights_ : ndarray of shape (n_experts,)
    Each expert's weight in the next prediction, if all are awake and agree. `explain` has the
    weights that a given row really gets.

named_weights_ : dict
    The same weights by name.

selected_ : list of str
    The experts that the next prediction uses.

running_ : list of str
    The members that are asked and trained now: all of them, unless there is a budget.

failures_ : dict
    For each expert, the number of rows that it failed to predict or to learn.

n_pending_ : int
    The number of issued predictions that wait for their outcomes.

n_features_in_ : int
    The number of columns of X.

feature_names_in_ : ndarray of str
    Their names, if X had any.

estimators_ : list
    The trained members, in the order of the pool.

named_estimators_ : Bunch
    The trained members by name.

sample_weight : array-like of shape (n_rows,), optional
    How much each row counts. A row of weight zero teaches nothing.

batch_size : int, default=1
    How many rows are predicted together, before any of their outcomes is known.

delay : int, default=0
    Row t is settled just after row t + delay is issued, and the last rows at the end.

keys : list of hashable
    An id for each row. No other pending row may have it.

params : dict
    Metadata for the members, which needs scikit-learn's metadata routing.

explanation : data frame
    A line for each row and expert, with the columns "row" (its position), "expert", "forecast",
    "weight" and "note". Forecast times weight sums to the prediction. A line "(adjustment)", of
    weight one, carries whatever `debias` or another step added. The note says why an expert was
    left out: "asleep", "failed", "damped", "no weight" or "not running". With several outputs or
    classes, a column "output" or "class" tells them apart.
"""
_ENTRIES = {entry.split(" ", 1)[0]: entry for entry in _TEXT.strip().split("\n\n")}
_ENTRIES["params"] = f"**{_ENTRIES['params']}"
_PLACEHOLDER = re.compile(r"^( *)\{(\w+)\}$", re.MULTILINE)

Class = TypeVar("Class", bound=type)


def _filled(match: re.Match[str]) -> str:
    return textwrap.indent(_ENTRIES[match[2]], match[1])


def fill_in_docstrings(kind: Class) -> Class:
    """Fill in the docstrings of a class, and of the methods that it defines."""
    methods = [method for method in vars(kind).values() if hasattr(method, "__name__")]
    documented: Any
    for documented in [kind, *methods, *map(inspect.unwrap, methods)]:
        if documented.__doc__ and _PLACEHOLDER.search(documented.__doc__):
            documented.__doc__ = _PLACEHOLDER.sub(_filled, documented.__doc__)
    return kind
