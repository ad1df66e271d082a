"""Searching a scikit-learn grid of 48 for the work of 6, on the handwritten digits."""

import numpy as np
from sklearn.datasets import load_digits
from sklearn.linear_model import SGDClassifier
from sklearn.model_selection import ParameterGrid, train_test_split

from sqensemble import SquintClassifier

X, y = load_digits(return_X_y=True)
X_train, X_test, y_train, y_test = train_test_split(X / 16, y >= 5, random_state=0)

grid = ParameterGrid(
    {
        "alpha": [1e-5, 1e-3, 0.1, 1.0],
        "eta0": [1e-4, 1e-3, 0.01, 0.1, 1.0, 10.0],
        "penalty": ["l1", "l2"],
    }
)
pool = [
    SGDClassifier("log_loss", learning_rate="constant", random_state=0, **params) for params in grid
]

# On a stream, the members that run change between batches.
model = SquintClassifier(pool, budget=6, random_state=0)
for rows in np.array_split(np.arange(len(y_train)), 80):
    model.partial_fit(X_train[rows], y_train[rows], classes=[False, True])
print(f"Accuracy after the stream: {model.score(X_test, y_test):.1%}")
print(f"Running now: {', '.join(model.running_)}\n")
print(model.summary())

# On a table, fit finds the best few on ever larger parts of it, and fits those on all of it.
model = SquintClassifier(pool, budget=6, random_state=0).fit(X_train, y_train)
print(f"\nAccuracy after fit: {model.score(X_test, y_test):.1%}")
for name in model.selected_:
    member = model.named_estimators_[name]
    print(f"{name}: alpha={member.alpha:g}, eta0={member.eta0:g}, penalty={member.penalty}")
