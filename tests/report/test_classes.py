"""A classifier's report, class by class."""

import pickle

import numpy as np
import pytest
from matplotlib import pyplot
from pictures import assert_legible, entries
from river import naive_bayes
from sklearn.linear_model import LogisticRegression
from sklearn.naive_bayes import GaussianNB

import sqensemble.river
from sqensemble import SquintAggregator, SquintClassifier
from sqensemble.report import ForecastDisplay, ReliabilityDisplay

pyplot.switch_backend("Agg")


@pytest.fixture(autouse=True)
def close_figures():
    yield
    pyplot.close("all")


def learned_in_batches(model, X, y, weights, size=500):
    """Return the probabilities that the model gave each batch but the first, before learning it."""
    model.partial_fit(X[:size], y[:size], classes=np.unique(y) if y.ndim == 1 else None)
    said = []
    for start in range(size, len(y), size):
        rows = slice(start, start + size)
        said.append(model.predict_proba(X[rows]))
        model.partial_fit(X[rows], y[rows], sample_weight=weights[rows])
    return np.concatenate(said)


@pytest.fixture(scope="module")
def fraud():
    rng = np.random.default_rng(0)
    y = np.where(rng.random(8000) < 0.02, "$fraud$", "_fine")
    X = rng.normal(size=(8000, 2)) + (y == "$fraud$")[:, None]
    weights = rng.uniform(0.5, 1.5, 8000)
    model = SquintClassifier([LogisticRegression(class_weight="balanced")], loss="log")
    said = learned_in_batches(model, X, y, weights)
    return model, said, y[500:], weights[500:]


def test_each_class_has_the_loss_of_its_own_rounds(fraud):
    model, said, y, weights = fraud
    table = model.summary().to_frame(per_class=True)
    for c, label in enumerate(model.classes_):
        own = y == label
        expected = {
            "rounds": own.sum(),
            "share": np.average(own, weights=weights),
            "mean_probability": np.average(said[:, c], weights=weights),
            "probability_when_true": np.average(said[own, c], weights=weights[own]),
            "ensemble_loss": np.average(-np.log(said[own, c]), weights=weights[own]),
        }
        assert table.loc[label, list(expected)].to_dict() == pytest.approx(expected)
    assert "By class" in str(model.summary()) and "$fraud$" not in model.summary()._repr_html_()


def test_the_rare_class_keeps_all_its_dots(fraud):
    model, said, y, _ = fraud
    ax = ForecastDisplay.from_estimator(model).ax_
    rare, common = (line.get_xydata() for line in ax.lines)
    rounds = np.flatnonzero(y == "$fraud$")
    np.testing.assert_allclose(rare, np.column_stack([rounds + 1, said[rounds, 0]]))
    drawn = common[:, 0].astype(int) - 1
    np.testing.assert_allclose(common[:, 1], said[drawn, 1])
    ranks = np.searchsorted(np.flatnonzero(y == "_fine"), drawn)
    assert (ranks // 32).tolist() == list(range(len(drawn)))  # one from each block
    assert len(set(ranks % 8)) == 8  # so a season is not missed
    assert entries(ax)[:2] == ["$fraud$ (every round)", "_fine (one in 32)"]


def test_the_reliability_diagram_shows_what_class_weights_do(fraud):
    model, said, y, weights = fraud
    given, came_true = ReliabilityDisplay.from_estimator(model).ax_.lines[0].get_data()
    assert len(given) > 5 and (came_true < given / 2).all()
    rows = (said[:, 0] >= 0.5) & (said[:, 0] < 0.6)
    point = np.flatnonzero((given > 0.5) & (given < 0.6))
    assert came_true[point] == pytest.approx(
        np.average(y[rows] == "$fraud$", weights=weights[rows])
    )
    assert_legible(model.plot())


def test_classes_that_appear_while_labels_are_late_keep_their_own_scores():
    rng = np.random.default_rng(0)
    labels = [*"abababab", *"cdadbc", *rng.choice(list("abcde"), 60).tolist()]
    rows = [{"x": "abcde".index(label) + rng.normal()} for label in labels]
    model = sqensemble.river.SquintClassifier([naive_bayes.GaussianNB()])
    for x, label in zip(rows[:8], labels[:8], strict=True):
        model.learn_one(x, label)
    before = model.summary().to_frame(per_class=True)
    said = {}
    for start in range(8, len(rows), 6):
        for t in range(start, start + 6):
            said[t] = model.issue_proba_one(rows[t], t).get(labels[t], 0.0)
        for t in range(start, start + 6):
            model.settle_one(t, labels[t])
        model = pickle.loads(pickle.dumps(model))
    table = model.summary().to_frame(per_class=True)
    assert table["rounds"][:2].sum() == before["rounds"].sum() + sum(c < "c" for c in labels[8:])
    for label in "cde":
        own = [said[t] for t in said if labels[t] == label]
        found = table.loc[label, ["rounds", "probability_when_true"]].tolist()
        assert found == pytest.approx([len(own), np.mean(own)])


def test_each_label_of_several_counts_as_a_class():
    X = np.random.default_rng(0).normal(size=(300, 3))
    Y = (np.random.default_rng(1).normal(size=(300, 3)) + X > [0, 1, 2]).astype(int)
    model = SquintClassifier([GaussianNB()])
    said = learned_in_batches(model, X, Y, np.ones(300), 100)
    table = model.summary().to_frame(per_class=True)
    expected = (said * Y[100:]).sum(axis=0) / Y[100:].sum(axis=0)
    np.testing.assert_allclose(table["probability_when_true"], expected)
    assert "By label" in str(model.summary())
    assert_legible(model.plot())


def test_the_scores_by_class_do_not_grow(fraud):
    short = SquintClassifier([GaussianNB()]).fit(np.arange(40.0)[:, None], np.arange(40) % 2)
    assert short._engine.class_scores.rows.shape == fraud[0]._engine.class_scores.rows.shape


def test_classes_of_mixed_types_become_text_in_the_frame():
    model = sqensemble.river.SquintClassifier([naive_bayes.GaussianNB()])
    for label in (1, "a", 1):
        model.learn_one({"x": 1.0}, label)
    assert model.summary().to_frame("polars", per_class=True)["class"].to_list() == ["1", "a"]


def test_numbers_have_no_report_by_class():
    model = SquintAggregator().fit([[1, 2]], [1])
    with pytest.raises(ValueError, match="Only a classifier"):
        model.summary().to_frame(per_class=True)
    with pytest.raises(ValueError, match="of a classifier"):
        ReliabilityDisplay.from_estimator(model)
