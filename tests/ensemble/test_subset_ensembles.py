"""Component iProd as the rule of each front end."""

import numpy as np
import pandas as pd
import pytest
from pools import Column, RiverColumn, Unreliable, dicts, linear_stream, mse, progressive
from river import naive_bayes
from sklearn.dummy import DummyClassifier
from sklearn.linear_model import LogisticRegression

import sqensemble.river
from sqensemble import ExpertFailureWarning, SquintAggregator, SquintClassifier, SquintRegressor
from sqensemble.concepts import Explicit, Paths, Quotas, Subsets
from sqensemble.rules import ComponentIProd

NAMES = list("abcdef")
TWO = ComponentIProd(Subsets(2))


def table(n_rows=300):
    """Experts b and e are good."""
    rng = np.random.default_rng(0)
    y = 5 + np.sin(np.arange(n_rows) / 9)
    X = y[:, None] + rng.normal(size=(n_rows, 6)) * [0.5, 0.1, 0.6, 0.7, 0.1, 0.4]
    return pd.DataFrame(X, columns=NAMES), y


@pytest.mark.parametrize("play", ["mean", "best", "sample"])
def test_the_front_ends_agree(play):
    X, y = table()
    options = {"rule": TWO, "play": play}
    models = [
        SquintAggregator(random_state=1, **options),
        SquintRegressor([(n, Column(k)) for k, n in enumerate(NAMES)], random_state=1, **options),
        sqensemble.river.SquintRegressor([(n, RiverColumn(n)) for n in NAMES], seed=1, **options),
    ]
    found = models[0].predict_then_fit(X, y)
    np.testing.assert_array_equal(models[1].predict_then_fit(X, y), found)
    np.testing.assert_array_equal(progressive(models[2], X.to_dict("records"), y), found)
    assert mse(found[200:], y[200:]) < 0.03
    assert models[0].selected_ == models[2].selected_ == (NAMES if play == "mean" else ["b", "e"])


def test_mean_play_is_the_learner_on_linearized_losses():
    X, y = table(80)
    learner, expected = TWO.start(6), []
    for x, outcome in zip(X.to_numpy(), y, strict=True):
        expected.append(learner.weights @ x / 2)
        learner.update(2 * (expected[-1] - outcome) * (x - expected[-1]))
    found = SquintAggregator(TWO, guard=False).predict_then_fit(X, y)
    np.testing.assert_allclose(found, expected, rtol=1e-9)


class Counted(Column):
    calls = 0

    def predict(self, X):
        self.calls += 1
        return super().predict(X)


@pytest.mark.parametrize("play", ["best", "sample"])
def test_predict_calls_only_the_chosen(play):
    X, y = table()
    pool = [(name, Counted(k)) for k, name in enumerate(NAMES)]
    model = SquintRegressor(pool, rule=TWO, play=play, guard=False, random_state=0).fit(X, y)
    before = {name: member.calls for name, member in model.named_estimators_.items()}
    np.testing.assert_allclose(model.predict(X), X[model.selected_].mean(axis=1))
    assert [n for n, m in model.named_estimators_.items() if m.calls > before[n]] == ["b", "e"]


@pytest.mark.parametrize(
    ("concepts", "expected"),
    [
        (Quotas({"x": ["a", "c", "d"], "y": ["b", "f"], "z": ["e"]}), "abe"),
        (Explicit([["a", "c"], ["b", "f"], ["d", "e"]]), "bf"),
        (
            Paths(dict(zip(NAMES, [(0, 1), (0, 1), (0, 2), (1, 2), (1, 2), (0, 2)], strict=True))),
            "be",
        ),
    ],
)
def test_structures_refer_to_experts_by_name(concepts, expected):
    model = SquintAggregator(ComponentIProd(concepts), play="best").fit(*table(200))
    assert model.selected_ == list(expected)


@pytest.mark.parametrize("play", ["mean", "best"])
def test_classifiers(play):
    X, y = linear_stream(200)

    def pool():
        good = [("logistic", LogisticRegression()), ("bayes", naive_bayes.GaussianNB())]
        return [("dummy", DummyClassifier()), *good]

    batch = SquintClassifier(pool(), rule=TWO, play=play).fit(X, y > 3)
    stream = sqensemble.river.SquintClassifier(pool(), rule=TWO, play=play)
    found = progressive(stream, dicts(X), y > 3)
    assert batch.score(X, y > 3) > 0.9 and np.mean(found[100:] == (y[100:] > 3)) > 0.9
    assert batch.named_weights_["dummy"] < 0.1 and stream.named_weights_["dummy"] < 0.1


@pytest.mark.parametrize("play", ["mean", "best", "sample"])
def test_others_step_in_when_the_chosen_sleep(play):
    X, y = table()
    X.loc[200:, ["b", "e"]] = np.nan
    found = SquintAggregator(TWO, play=play, random_state=0).predict_then_fit(X, y)
    assert np.abs(found - y).max() < 2


def test_an_expert_that_sleeps_for_good_holds_no_place():
    X, y = table(600)
    X.loc[100:, "b"] = np.nan
    assert SquintAggregator(TWO, play="best").fit(X, y).selected_ == ["e", "f"]


def test_a_chosen_member_that_keeps_failing_loses_its_place():
    X, y = table(400)
    X["flag"] = np.arange(400) >= 100
    pool = [(name, (Unreliable if name == "b" else Column)(k)) for k, name in enumerate(NAMES)]
    model = SquintRegressor(pool, rule=TWO, play="best")
    with pytest.warns(ExpertFailureWarning, match="'b'"):
        assert np.abs(model.predict_then_fit(X, y) - y).max() < 2
    assert model.selected_ == ["e", "f"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"rule": ComponentIProd(Subsets(7))}, "Subsets"),
        ({"rule": ComponentIProd(Quotas({"x": ["a", "typo"]}))}, "'typo', which is not in"),
        ({"play": "best"}, "needs rule=ComponentIProd"),
    ],
)
def test_a_structure_that_does_not_fit_is_refused(options, message):
    with pytest.raises(ValueError, match=message):
        SquintAggregator(**options).fit(*table(5))


def test_a_newcomer_needs_a_place_in_the_structure():
    X, y = table(4000)
    groups = {"x": ["a", "b", "c"], "y": ["d", "f"]}
    model = SquintAggregator(ComponentIProd(Quotas(groups)), play="best")
    model.fit(X[:3000].drop(columns="e"), y[:3000])
    with pytest.raises(ValueError, match="none for 'e'"):
        model.add_expert("e")
    model.set_params(rule__concepts__groups=groups | {"y": ["d", "e", "f"]}).add_expert("e")
    model.predict_then_fit(X[3000:], y[3000:])
    assert model.selected_ == ["b", "e"]


@pytest.mark.parametrize("play", ["mean", "best"])
@pytest.mark.parametrize("n_before", [300, 30_000])
def test_a_better_newcomer_is_selected_soon_and_a_worse_one_is_not(play, n_before):
    rng = np.random.default_rng(0)
    y = np.sin(np.arange(n_before + 200) / 50)
    X = y[:, None] + rng.normal(size=(len(y), 10)) * [*np.linspace(0.5, 1.5, 8), 0.2, 2]
    y[50] += 30  # an old glitch must not set the pace for good
    model = SquintAggregator(ComponentIProd(Subsets(2)), play=play)
    model.fit(X[:n_before, :8], y[:n_before]).add_expert("better").add_expert("worse")
    model.predict_then_fit(X[n_before:], y[n_before:])
    assert model.named_weights_["better"] >= 0.4
    assert model.named_weights_["worse"] < 0.05
