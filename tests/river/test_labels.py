"""A dict of booleans as the outcome."""

import pickle

import numpy as np
import pandas as pd
import pytest
from pools import dicts, state
from river import dummy, linear_model, multioutput
from sklearn.linear_model import SGDClassifier

from sqensemble.river import SquintClassifier

pytestmark = pytest.mark.filterwarnings("error::sqensemble.ExpertFailureWarning")
X = np.random.default_rng(0).normal(size=(80, 2))
FRAME = pd.DataFrame(X > 0, columns=["a", "b"])
ROWS = list(zip(dicts(X), FRAME.to_dict("records"), strict=True))


def chain():
    return multioutput.ClassifierChain(linear_model.PAClassifier())


@pytest.mark.parametrize("delayed", [False, True])
def test_a_pool_learns_whom_to_trust(delayed):
    trained = chain()
    trained.learn_one(*ROWS[-1])
    pool = [dummy.PriorClassifier(), trained, SGDClassifier(random_state=0)]
    model, hits = SquintClassifier(pool, loss="log", delayed=delayed), []
    for x, y in ROWS:
        hits.append(model.predict_one(x) == y)
        model.learn_one(x, y)
    assert np.mean(hits[40:]) > 0.8 and model.weights_[0] < 0.2 and model.n_pending_ == 0
    twin = pickle.loads(pickle.dumps(model))
    assert twin.predict_proba_one(ROWS[0][0]) == model.predict_proba_one(ROWS[0][0])


def test_frames_go_in_and_come_out():
    model, alone = SquintClassifier([chain()]), chain()
    model.learn_many(pd.DataFrame(X), FRAME)
    for row in ROWS:
        alone.learn_one(*row)
    expected = [alone.predict_proba_one(x)["b"][True] for x, _ in ROWS]
    np.testing.assert_allclose(model.predict_proba_many(pd.DataFrame(X))["b"], expected)
    assert model.predict_many(pd.DataFrame(X))["b"].tolist() == [p > 0.5 for p in expected]


@pytest.mark.parametrize("y", [{"a": True}, {"a": 1, "b": 2}, {"a": 1, "b": pd.NA}, "a"])
def test_other_outcomes_are_refused(y):
    model = SquintClassifier([chain()])
    model.learn_one(*ROWS[0])
    before = state(model)
    with pytest.raises(ValueError, match=r"True or False for each of \['a', 'b'\]"):
        model.learn_one(ROWS[1][0], y)
    assert state(model) == before
