"""The stage that docs/architecture.md shows needs nothing more than is written there."""

import pickle
import re
from pathlib import Path

import numpy as np
from pools import noisy_forecasts

from sqensemble.ensemble._batches import Given
from sqensemble.ensemble._engine import Engine
from sqensemble.ensemble._stages import stream_stages
from sqensemble.mixing._settings import Settings
from sqensemble.report import Summary


def test_it_is_scored_saved_and_settled_late():
    page = (Path(__file__).parents[2] / "docs/architecture.md").read_text("utf-8")
    names = {}
    exec(re.search(r"```python\n(.*?)```", page, re.DOTALL)[1], names)
    X, y = noisy_forecasts(60, 3)
    plain = stream_stages([f"x{k}" for k in range(X.shape[1])], Settings())
    engine = Engine(plain.replacing(rounding=names["Rounding"]()), "warn")
    engine.wait_for(["late"], engine.issue(Given(X[:1].copy())), max_pending=1)
    engine = pickle.loads(pickle.dumps(engine))

    said = engine.learn(Given(X, y), batch_size=1)[:, 0]
    unrounded = Engine(stream_stages(plain.names, Settings()), "warn").learn(Given(X, y), 1)[:, 0]
    assert said.tolist() == np.round(unrounded).tolist()
    summary = Summary(engine)
    assert np.isclose(summary.to_frame().loc["(ensemble)", "mean_loss"], np.mean((said - y) ** 2))
    assert not summary.guarantees
    engine.settle(engine.pending.find(["late"])[0], Given(None, y[:1]))
    assert engine.n_rounds == 61
