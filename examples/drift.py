"""A drifting stream: a mixed pool, a member that diverges, a challenger, and a restart."""

import tempfile
from pathlib import Path

import joblib
import numpy as np
from river import linear_model, optim
from river.datasets import synth
from sklearn.ensemble import HistGradientBoostingRegressor
from sklearn.linear_model import SGDRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.tree import DecisionTreeRegressor

from sqensemble import SquintRegressor

# Friedman's function, whose features trade places at row 2,000 and trade back at row 4,000.
rows = list(synth.FriedmanDrift("gra", position=(2000, 4000), seed=0).take(6000))
X, y = np.array([list(x.values()) for x, _ in rows]), np.array([y for _, y in rows])

model = SquintRegressor(
    [
        ("pipeline", make_pipeline(StandardScaler(), SGDRegressor(random_state=0))),
        ("river", linear_model.LinearRegression(optim.SGD(0.05))),
        ("tree", DecisionTreeRegressor(min_samples_leaf=10, random_state=0)),  # batch-only
        ("reckless", SGDRegressor(learning_rate="constant", eta0=2.0, random_state=0)),
    ],
    window=1000,
)


def advance(model, start):
    part = slice(start, start + 1000)
    predictions = model.predict_then_fit(X[part], y[part], batch_size=25)
    weights = ", ".join(f"{name} {w:.2f}" for name, w in model.named_weights_.items())
    print(f"to row {part.stop}: error {np.nanmean((predictions - y[part]) ** 2):5.1f}; {weights}")
    return predictions


for start in (0, 1000, 2000):
    advance(model, start)  # warns of "reckless", and goes on

print("\nFailures:", model.failures_, "\nOut goes the reckless one, and in comes a challenger.")
model.remove_expert("reckless")
model.add_expert("boosting", HistGradientBoostingRegressor(max_iter=50, random_state=0))
advance(model, 3000)

with tempfile.TemporaryDirectory() as folder:
    joblib.dump(model, Path(folder, "checkpoint"))
    restarted = joblib.load(Path(folder, "checkpoint"))
print("\nThe running model, and then the one restarted from a checkpoint:")
print("Identical:", np.array_equal(advance(model, 4000), advance(restarted, 4000)))
advance(restarted, 5000)
print(f"\n{restarted.summary()}")
