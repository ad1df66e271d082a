"""Every kind of member, in both front ends, and pools that change."""

import pickle

import numpy as np
import pandas as pd
import pytest
from pools import Column, RiverColumn, dicts, linear_stream, mse, noisy_forecasts, progressive
from river import linear_model, optim
from scipy import sparse
from sklearn.base import BaseEstimator, RegressorMixin, clone
from sklearn.compose import make_column_transformer
from sklearn.ensemble import HistGradientBoostingRegressor
from sklearn.feature_extraction.text import HashingVectorizer, TfidfVectorizer
from sklearn.frozen import FrozenEstimator
from sklearn.linear_model import Ridge, SGDClassifier, SGDRegressor
from sklearn.naive_bayes import MultinomialNB
from sklearn.neighbors import KNeighborsRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder, StandardScaler
from sklearn.tree import DecisionTreeRegressor

import sqensemble.river
from sqensemble import SquintAggregator, SquintClassifier, SquintRegressor

pytestmark = pytest.mark.filterwarnings("error::sqensemble.ExpertFailureWarning")


def mixed_pool():
    return [
        ("river", linear_model.LinearRegression(optim.SGD(0.05), intercept_lr=0.05)),
        ("incremental", make_pipeline(StandardScaler(), SGDRegressor(eta0=0.1, random_state=0))),
        ("batch", Ridge()),
        ("neighbours", KNeighborsRegressor()),
        ("frozen", FrozenEstimator(Ridge().fit(*linear_stream(30, seed=1)))),
    ]


def test_a_mixed_pool_gives_the_same_in_both_front_ends():
    X, y = linear_stream(150)
    batch = SquintRegressor(mixed_pool()).predict_then_fit(X, y)
    stream = progressive(sqensemble.river.SquintRegressor(mixed_pool()), dicts(X), y)
    np.testing.assert_allclose(batch, stream, rtol=1e-9)
    assert mse(batch[50:], y[50:]) < 0.13


def test_a_pipeline_learns_step_by_step():
    X, y = linear_stream(60)
    model = SquintRegressor([make_pipeline(StandardScaler(), SGDRegressor(random_state=0))])
    scaler, sgd = StandardScaler(), SGDRegressor(random_state=0)
    for rows in np.split(np.arange(60), 6):
        model.partial_fit(X[rows], y[rows])
        sgd.partial_fit(scaler.partial_fit(X[rows]).transform(X[rows]), y[rows])
    np.testing.assert_array_equal(model.predict(X), sgd.predict(scaler.transform(X)))


def test_a_frozen_member_stays_as_it_is():
    X, y = linear_stream(60)
    sgd = SGDRegressor(random_state=0).fit(X, -y)
    expected = sgd.predict(X)
    model = SquintRegressor([FrozenEstimator(sgd)]).fit(X, y).partial_fit(X, y)
    np.testing.assert_array_equal(model.predict(X), expected)


class Spy(RegressorMixin, BaseEstimator):
    """X holds row numbers. It refuses to predict a row that it was trained on."""

    def fit(self, X, y):
        self.seen_ = X[:, 0].tolist()
        return self

    def predict(self, X):
        assert len(self.seen_) < 50 or not set(X[:, 0]) & set(self.seen_)
        return X[:, 0]


class OnlineSpy(Spy):
    def partial_fit(self, X, y):
        self.seen_ = [*getattr(self, "seen_", []), *X[:, 0]]
        return self


def test_fit_scores_unseen_rows_and_then_trains_on_all():
    X = np.arange(600.0)[:, None]
    model = SquintRegressor([Spy(), OnlineSpy()], window=100, on_error="raise").fit(X, X[:, 0])
    assert [member.seen_ for member in model.estimators_] == [list(range(600))] * 2


def test_a_member_that_memorizes_gains_nothing_in_fit():
    X, y = linear_stream(300)
    model = SquintRegressor([("tree", DecisionTreeRegressor()), ("ridge", Ridge())]).fit(X, y)
    assert model.named_weights_["ridge"] > 0.8


def test_a_batch_member_is_refitted_on_a_bounded_window():
    X = np.arange(3000.0)[:, None]
    model, sizes = SquintRegressor([Spy()], window=100, refit_every=50, history=None), []
    for part in np.split(X, 3):
        model.predict_then_fit(part, part[:, 0], batch_size=10)
        sizes.append(len(pickle.dumps(model)))
    seen = model.estimators_[0].seen_
    assert len(seen) == 100 and seen[-1] >= 2949 and sizes[2] < sizes[0] + 100


def test_frames_with_text_categories_and_gaps_reach_the_members():
    X, y = linear_stream(300)
    kinds = np.where(X[:, 2] > 0, "up", "down")
    frame = pd.DataFrame({"a": X[:, 0], "b": X[:, 1], "text": kinds})
    frame["kind"] = frame["text"].astype("category")
    frame["gappy"] = np.where(X[:, 0] > 1, np.nan, X[:, 2])
    encode = make_column_transformer(
        (OneHotEncoder(handle_unknown="ignore"), ["text", "kind"]), ("passthrough", ["a", "b"])
    )
    drop = make_column_transformer(("drop", ["text"]), remainder="passthrough")
    boost = HistGradientBoostingRegressor(max_iter=5)
    pool = [
        make_pipeline(encode, Ridge()),
        make_pipeline(drop.set_output(transform="pandas"), boost),
    ]
    model = SquintRegressor(pool)
    assert mse(model.predict_then_fit(frame, y, 50)[100:], y[100:]) < 0.3
    np.testing.assert_array_equal(model.predict(frame.iloc[:, ::-1]), model.predict(frame))
    stream = sqensemble.river.SquintRegressor([pool[0]])
    assert mse(progressive(stream, frame.to_dict("records")[:80], y[:80])[40:], y[40:80]) < 0.4


@pytest.mark.parametrize("kind", [sparse.csr_matrix, sparse.coo_array])
def test_sparse_features(kind):
    X, y = linear_stream(200)
    model = SquintRegressor([pair for pair in mixed_pool() if pair[0] in ("river", "batch")])
    assert mse(model.predict_then_fit(kind(X), y, 20)[60:], y[60:]) < 0.13


def test_lists_of_texts():
    texts, y = ["cheap pills now", "lunch at noon", "cheap loans", "noon meeting"] * 10, [1, 0] * 20

    def pool():
        hashed = make_pipeline(HashingVectorizer(n_features=64), SGDClassifier(random_state=0))
        return [hashed, make_pipeline(TfidfVectorizer(), MultinomialNB())]

    model = SquintClassifier(pool())
    model.predict_then_fit(texts, y, 8)
    assert model.predict(["cheap cheap", "noon"]).tolist() == [1, 0]
    assert progressive(sqensemble.river.SquintClassifier(pool()), texts, y)[-10:] == y[-10:]


def test_several_outputs():
    X, y = linear_stream(200)
    Y = pd.DataFrame({"up": y, "down": -100 * y})
    model = SquintRegressor(mixed_pool()[:4])
    found = model.predict_then_fit(X, Y, 10)
    assert mse(found[100:] / [1, -100], y[100:, None]) < 0.13
    stream = sqensemble.river.SquintRegressor(mixed_pool()[:3])
    stream.learn_many(pd.DataFrame(X), Y)
    assert stream.predict_one(dicts(X)[0]) == pytest.approx(dict(Y.iloc[0]), rel=0.2)


@pytest.mark.slow
def test_workers_give_identical_results():
    X, y = linear_stream(2400)
    one, two = (SquintRegressor(mixed_pool(), n_jobs=n).fit(X[:200], y[:200]) for n in (1, 2))
    found, expected = (model.predict_then_fit(X[200:], y[200:], 1100) for model in (one, two))
    np.testing.assert_array_equal(found, expected)
    np.testing.assert_array_equal(one.predict(X), two.predict(X))


@pytest.mark.parametrize("seed", range(3))
def test_a_better_newcomer_takes_over_after_a_long_stream(seed):
    X, y = noisy_forecasts(100_200, 5, seed)
    model = SquintAggregator().fit(X[:100_000], y[:100_000])
    before = model.add_expert("new").weights_[:5]
    newcomer = y + np.random.default_rng(9).normal(0, 0.05, len(y))
    model.predict_then_fit(np.column_stack([X, newcomer])[100_000:], y[100_000:])
    assert before.sum() > 0.5 and model.named_weights_["new"] > 0.5


def test_champion_and_challenger_in_both_front_ends():
    X, y = noisy_forecasts(500, 3)
    X[:, 2] = y + 0.01
    batch = SquintRegressor([("a", Column(0)), ("b", Column(1))], prior=[1, 3])
    stream = sqensemble.river.SquintRegressor([("a", RiverColumn(0)), ("b", RiverColumn(1))])
    batch.predict_then_fit(X[:300], y[:300])
    progressive(stream, dicts(X[:300]), y[:300])
    batch.add_expert("new", Column(2)).predict_then_fit(X[300:], y[300:])
    progressive(stream.add_expert("new", RiverColumn(2)), dicts(X[300:]), y[300:])
    for model in (batch, stream):
        assert model.named_weights_["new"] > 0.8
        assert list(model.remove_expert("a").named_weights_) == ["b", "new"]
        assert model.named_weights_["new"] > 0.8
    assert list(clone(batch).fit(X, y).named_weights_) == list(stream.clone().named_weights_)


def test_others_keep_what_they_learned():
    X, y = noisy_forecasts(300, 3)
    model = SquintAggregator().fit(X, y)
    expected = model.predict(X)
    model.remove_expert("x2")
    asleep = SquintAggregator().fit(X, y).predict(X * [1, 1, np.nan])
    np.testing.assert_allclose(model.predict(X[:, :2]), asleep, rtol=1e-12)
    assert not np.allclose(expected, asleep)


@pytest.mark.parametrize(
    ("pool", "message"),
    [
        ([], "one or more models"),
        (Ridge(), "must be a list"),
        ([Ridge], "model instance"),
        ([MultinomialNB()], "Use SquintClassifier"),
        ([("a", Ridge()), ("a", Ridge())], "already in the pool"),
    ],
)
def test_a_bad_pool_is_refused(pool, message):
    with pytest.raises((ValueError, TypeError), match=message):
        SquintRegressor(pool).fit(*linear_stream(20))
    with pytest.raises((ValueError, TypeError), match=message):
        sqensemble.river.SquintRegressor(pool)


def test_a_river_member_is_asked_once_for_a_row_that_has_not_changed():
    asked = []

    class Logged(RiverColumn):
        def predict_one(self, x):
            asked.append(np.sum(x[0]))
            return asked[-1]

    model = sqensemble.river.SquintRegressor([Logged()])
    for x, change, expected in [
        ({0: 1.0}, lambda x: None, [1]),
        ({0: 1.0}, lambda x: x.update({0: 2.0}), [1, 2]),
        ({0: [1.0]}, lambda x: x[0].append(2.0), [1, 3]),
        ({0: np.ones(2)}, lambda x: model.learn_one({0: 7}, 1), [2, 7, 2]),
        ({0: 1.0}, lambda x: model.learn_one(x, 1), [1, 1]),
    ]:
        asked.clear()
        model.predict_one(x)
        change(x)
        model.learn_one(x, 1.0)
        assert asked == expected
