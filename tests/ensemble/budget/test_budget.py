"""Pools with a budget, through their public classes."""

import copy
import pickle
from collections import Counter

import numpy as np
import pytest
from pools import Column, RiverColumn, dicts, linear_stream, mse, progressive, state
from river import base, linear_model, metrics, model_selection, naive_bayes, optim
from sklearn.base import BaseEstimator, RegressorMixin, clone
from sklearn.frozen import FrozenEstimator
from sklearn.linear_model import LogisticRegression, Ridge, SGDRegressor

import sqensemble.river
from sqensemble import ExpertFailureWarning, SquintClassifier, SquintRegressor
from sqensemble.concepts import Quotas, Subsets
from sqensemble.mixing._snapshots import snapshot_of
from sqensemble.rules import ComponentIProd, Squint

RiverRegressor, RiverClassifier = (
    sqensemble.river.SquintRegressor,
    sqensemble.river.SquintClassifier,
)
N = 16  # members
CALLS = Counter()


@pytest.fixture(autouse=True)
def _no_calls_yet():
    CALLS.clear()


class Counting(RiverColumn):
    def learn_one(self, x, y):
        CALLS["learn", f"m{self.index}"] += 1

    def predict_one(self, x):
        CALLS["predict", f"m{self.index}"] += 1
        return super().predict_one(x)


class CountingRidge(RegressorMixin, BaseEstimator):
    def __init__(self, alpha=1.0):
        self.alpha = alpha

    def fit(self, X, y):
        CALLS["fit"] += len(y)
        self.model_ = Ridge(self.alpha).fit(X, y)
        return self

    def predict(self, X):
        return self.model_.predict(X)


class Broken(base.Regressor):
    def learn_one(self, x, y):
        raise RuntimeError("broken")

    def predict_one(self, x):
        raise RuntimeError("broken")


def columns(n_rows, seed=0, n_members=N):
    """Forecasts of which the first is by far the best, and the later ones ever worse."""
    rng = np.random.default_rng(seed)
    y = rng.normal(size=n_rows)
    spread = np.append(0.1, np.linspace(0.5, 4, n_members - 1))
    return y[:, None] + spread * rng.normal(size=(n_rows, n_members)), y


def named(kind, n_members=N):
    return [(f"m{k}", kind(k)) for k in range(n_members)]


def river_model(kind=RiverColumn, **options):
    return RiverRegressor(named(kind), **{"budget": 4, "seed": 0} | options)


def batch_model(**options):
    return SquintRegressor(named(Column), **{"budget": 4, "random_state": 0} | options)


def leader(model):
    return max(model.named_weights_, key=model.named_weights_.get)


def test_only_those_that_run_are_called_and_the_activity_says_so():
    (X, y), model, ran = columns(200), river_model(Counting), Counter()
    for x, outcome in zip(dicts(X), y, strict=True):
        running = model.running_
        CALLS.clear()
        model.predict_one(x)
        model.learn_one(x, outcome)
        assert len(running) == 4
        assert dict(CALLS) == {(call, name): 1 for call in ("learn", "predict") for name in running}
        ran.update(running)
    assert model._engine.activity.rows_run.tolist() == [ran[f"m{k}"] for k in range(N)]
    assert len(ran) == N


def test_the_scores_are_each_members_own_on_the_rows_that_it_ran():
    (X, y), model, ran, said = columns(100), river_model(), [], []
    for x, outcome in zip(dicts(X), y, strict=True):
        ran.append([name in model.running_ for name in model.named_weights_])
        said += progressive(model, [x], [outcome])
    sums = model._engine.sums
    assert sums["loss"][:N] == pytest.approx(((X - y[:, None]) ** 2 * ran).sum(axis=0))
    assert sums["ensemble_loss"][:N] == pytest.approx((said - y) ** 2 @ ran)


def test_trials_of_bad_members_do_no_harm():
    X, y = columns(1000)
    X[:, 8:] += 100
    model = river_model()
    said = np.array(progressive(model, dicts(X), y))
    assert mse(said[300:], y[300:]) < 1.3 * mse(X[300:, 0], y[300:])
    assert leader(model) == "m0"
    assert set(model.selected_) <= set(model.running_)
    assert model.weights_.sum() == pytest.approx(1)


def test_a_new_best_model_is_found_and_halving_does_not_find_it():
    X, y = columns(2000)
    X[1000:] = X[1000:, ::-1]
    model = river_model()
    halving = model_selection.SuccessiveHalvingRegressor(
        [RiverColumn(k) for k in range(N)], metrics.MSE(), budget=4 * len(y)
    )
    ours, theirs = (progressive(each, dicts(X), y)[1700:] for each in (model, halving))
    assert leader(model) == f"m{N - 1}"
    assert mse(ours, y[1700:]) < 0.02
    assert mse(theirs, y[1700:]) > 1


def test_the_prediction_obeys_a_structure():
    families = {"even": [f"m{k}" for k in range(0, N, 2)], "odd": [f"m{k}" for k in range(1, N, 2)]}
    (X, y), model = columns(700), river_model(rule=ComponentIProd(Quotas(families)))
    for x, outcome in zip(dicts(X), y, strict=True):
        chosen = [int(name[1:]) for name in model.selected_]
        assert sorted(k % 2 for k in chosen) == [0, 1]
        low, high = sorted(x[k] for k in chosen)
        assert low - 1e-9 <= model.predict_one(x) <= high + 1e-9
        model.learn_one(x, outcome)
    assert model.selected_ == ["m0", "m1"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"budget": 0}, "budget must be a whole number"),
        ({"budget": 2.5}, "budget must be a whole number"),
        ({"budget": True}, "budget must be a whole number"),
        ({"budget": 1}, "at least 2"),
        ({"rule": ComponentIProd(Subsets(5))}, "budget=4 is too small for Subsets"),
        ({"rule": ComponentIProd("three")}, "concepts must be a class"),
        ({"play": "best"}, "needs rule=ComponentIProd"),
    ],
)
def test_bad_arguments_are_refused(options, message):
    with pytest.raises(ValueError, match=message):
        river_model(**options)
    with pytest.raises(ValueError, match=message):
        batch_model(**options).fit(*columns(20))


@pytest.mark.parametrize("budget", [N, 100])
def test_a_budget_for_the_whole_pool_changes_nothing(budget):
    X, y = columns(60)
    models = river_model(budget=budget), river_model(budget=None)
    assert progressive(models[0], dicts(X), y) == progressive(models[1], dicts(X), y)
    assert models[0].running_ == models[1].running_ == [f"m{k}" for k in range(N)]
    assert models[0].summary().guarantees == models[1].summary().guarantees != []


@pytest.mark.parametrize("rule", ["auto", Squint(), ComponentIProd(Subsets(2))], ids=str)
def test_no_bound_is_claimed(rule):
    (X, y), model = columns(60), river_model(rule=rule)
    progressive(model, dicts(X), y)
    summary = model.summary()
    assert summary.guarantees == []
    assert "under a budget" in summary.note
    assert list(summary.to_frame().index[:N]) == list(model.named_weights_)


def test_an_explanation_is_by_member_and_adds_up():
    (X, y), model = columns(100), batch_model()
    model.predict_then_fit(X, y, batch_size=20)
    lines = model.explain(X[:1]).set_index("expert")
    assert lines["weight"].to_numpy() @ X[0] == pytest.approx(model.predict(X[:1])[0])
    assert set(lines.index[lines["note"] != "not running"]) == set(model.running_)


def test_a_context_survives_when_the_pool_outgrows_its_budget():
    X, y = columns(200)
    rows = [x | {"day": t % 3} for t, x in enumerate(dicts(X))]
    model = RiverRegressor(named(RiverColumn, 3), budget=3, seed=0, context="day")
    progressive(model, rows[:50], y[:50])
    model.issue_one(rows[50], "key")
    model.add_expert("m3", RiverColumn(3)).settle_one("key", y[50])
    assert mse(progressive(model, rows[51:], y[51:])[-50:], y[-50:]) < 0.03


def test_a_classifier_is_recalibrated_out_of_fold():
    X, y = linear_stream(500)
    labels = y + np.random.default_rng(0).normal(0, 2, 500) > 5
    pool = [LogisticRegression(C=C, class_weight={False: 1, True: 9}) for C in (1e-5, 1e-4, 1, 10)]
    model = SquintClassifier(pool, loss="log", debias=True, cv=3, budget=3, random_state=0)
    said = model.fit(X, labels).predict_proba(X)[:, 1]
    assert said.mean() == pytest.approx(labels.mean(), abs=0.04)
    assert model.weights_[2:].sum() > 0.5


def test_an_untrained_member_does_not_count_when_a_carrier_leaves_after_fit():
    X, y = linear_stream(300)
    pool = [linear_model.LinearRegression(l2=l2) for l2 in np.linspace(0, 0.01, 8).tolist()]
    model = SquintRegressor(pool, budget=3, random_state=0).fit(X, y)
    gone, left = model.selected_
    assert model.remove_expert(gone).selected_ == [left]


def test_the_plots_get_a_history_by_member():
    (X, y), model = columns(900), batch_model()
    model.predict_then_fit(X, y, batch_size=20)
    snapshots = snapshot_of(N, model._engine.history.rows)
    assert snapshots.weight.sum(axis=1) == pytest.approx(1)
    assert snapshots.weight[-1].argmax() == 0
    assert snapshots.regret[-1, 1:].max() < 0


def test_a_seed_and_a_pickle_repeat_the_run():
    X, y = columns(200)
    rows, model = dicts(X), river_model(level=[80])
    expected = progressive(river_model(), rows, y)
    assert progressive(river_model(seed=1), rows, y) != expected
    said = progressive(model, rows[:75], y[:75])
    for twin in pickle.loads(pickle.dumps(model)), copy.deepcopy(model), model:
        assert said + progressive(twin, rows[75:], y[75:]) == expected
    assert progressive(model.clone(), rows, y) == expected


def test_a_model_saved_without_the_argument_has_no_budget():
    for model in river_model(budget=None), batch_model(budget=None).fit(*columns(30)):
        del model.budget
        loaded = pickle.loads(pickle.dumps(model))
        assert loaded.budget is None
        assert len(loaded.running_) == N


@pytest.mark.parametrize(("batch_size", "delay"), [(1, 0), (50, 0), (10, 70)])
def test_batches_and_delays(batch_size, delay):
    (X, y), model = columns(1500 if batch_size > 1 else 500), batch_model()
    said = model.predict_then_fit(X, y, batch_size=batch_size, delay=delay)
    assert leader(model) == "m0"
    assert mse(said[-200:], y[-200:]) < 0.02
    assert model._engine.activity.rows_run.sum() == 4 * len(y)


def test_late_outcomes_score_those_who_were_asked_even_after_the_pool_has_changed():
    (X, y), model = columns(120), river_model()
    asked = np.zeros((120, N), dtype=bool)
    for t, x in enumerate(dicts(X)):
        asked[t] = [f"m{k}" in model.running_ for k in range(N)]
        model.issue_one(x, t)
        if t >= 40:
            model.settle_one(t - 40, y[t - 40])
    gone = model.running_[0]
    model = pickle.loads(pickle.dumps(model.remove_expert(gone)))
    for t in reversed(range(80, 120)):
        model.settle_one(t, y[t])
    expected = np.delete(((X - y[:, None]) ** 2 * asked).sum(axis=0), int(gone[1:]))
    assert model._engine.sums["loss"][: N - 1] == pytest.approx(expected)
    assert model.n_pending_ == 0


def test_rows_may_be_issued_before_anything_is_learned():
    (X, y), model = columns(600), batch_model()
    for start in range(0, 600, 20):
        keys = list(range(start, start + 20))
        model.issue(X[keys], keys)
        model.settle(keys[::-1], y[keys[::-1]])
    assert leader(model) == "m0"


def test_debias_and_intervals():
    (X, y), model = columns(1200), river_model(debias=True, level=[80])
    rows, said, inside = dicts(X + 5), [], []
    for x, outcome in zip(rows, y, strict=True):
        low, high = model.predict_interval_one(x)
        inside.append(low <= outcome <= high)
        said += progressive(model, [x], [outcome])
    assert leader(model) == "m0"
    assert mse(said[-400:], y[-400:]) < 0.1
    assert 0.7 < np.mean(inside[-600:]) < 0.92


def test_classes_may_appear_late_and_their_outcomes_too():
    X, y = linear_stream(400)
    labels = np.where((np.arange(400) > 100) & (y > 5), "high", np.where(y > 3, "mid", "low"))
    rates = np.geomspace(1e-5, 0.3, 7)
    pool = [linear_model.SoftmaxRegression(optim.SGD(rate)) for rate in rates]
    model, said = RiverClassifier([*pool, naive_bayes.GaussianNB()], budget=3, seed=0), []
    for t, x in enumerate(dicts(X)):
        said.append(model.issue_one(x, t))
        if t >= 5:
            model.settle_one(t - 5, str(labels[t - 5]))
    assert np.mean(said[-100:] == labels[-100:]) > 0.7


def test_several_outputs_and_a_loss_of_the_users():
    X, y = linear_stream(300)
    pool = [Ridge(alpha) for alpha in (1e6, 1e5, 1e4, 0.1, 1e3)]
    model = SquintRegressor(pool, budget=2, loss=lambda y, p: np.abs(y - p).sum(), random_state=0)
    model.predict_then_fit(X, np.column_stack([y, -y]), batch_size=20)
    assert model.weights_.argmax() == 3


def test_fit_searches_members_that_need_a_copy_per_output():
    X, y = linear_stream(300)
    pool = [SGDRegressor(alpha=alpha, random_state=0) for alpha in (100, 10, 1e-4, 30)]
    model = SquintRegressor(pool, budget=2, random_state=0).fit(X, np.column_stack([y, -y]))
    assert model.weights_.tolist() == [0, 0, 1, 0]


def test_batch_only_frozen_and_incremental_members_together():
    X, y = linear_stream(600)
    pool = {f"ridge {alpha:g}": Ridge(alpha) for alpha in (1e3, 1e4, 1e5)}
    pool |= {"sgd": SGDRegressor(eta0=1e-5), "frozen": FrozenEstimator(Ridge().fit(X, -y))}
    model = SquintRegressor(pool | {"good": Ridge()}, budget=2, random_state=0)
    model.predict_then_fit(X, y, batch_size=20)
    assert leader(model) == "good"


@pytest.mark.parametrize("seed", range(2))
def test_fit_finds_a_good_member_for_the_work_of_a_small_pool(seed):
    X, y = linear_stream(600)
    pool = [CountingRidge(alpha) for alpha in (0.1, *np.geomspace(300, 1e6, 23))]
    SquintRegressor(pool[:4]).fit(X, y)
    allowed = CALLS.pop("fit")
    model = SquintRegressor(pool, budget=4, random_state=seed).fit(X, y)
    assert CALLS["fit"] <= allowed
    assert mse(model.predict(X), y) < 0.1
    assert model.partial_fit(X[:50], y[:50]).weights_.argmax() == 0


def test_fit_of_a_classifier_obeys_a_structure():
    X, y = linear_stream(300)
    pool = [(f"m{k}", LogisticRegression(C=C)) for k, C in enumerate([1e-4, 10, 1e-5, 1e-6, 0.01])]
    rule = ComponentIProd(Quotas({"a": ["m0", "m1"], "b": ["m2", "m3", "m4"]}))
    model = SquintClassifier(pool, rule=rule, budget=3, random_state=0).fit(X, y > 3)
    assert model.selected_ == ["m1", "m4"]
    assert np.array_equal(clone(model).fit(X, y > 3).predict_proba(X), model.predict_proba(X))


@pytest.mark.parametrize("n_rows", [1, 2, 10])
def test_fit_on_a_tiny_table(n_rows):
    X, y = columns(n_rows)
    assert np.isfinite(batch_model().fit(X, y).predict(X)).all()


def test_a_newcomer_is_found_and_a_pool_may_shrink_below_its_budget():
    X, y = columns(600)
    rows, model = dicts(X), RiverRegressor(named(RiverColumn)[1:], budget=4, seed=0)
    progressive(model, rows[:300], y[:300])
    assert "m0" in model.add_expert("m0", RiverColumn(0)).running_
    progressive(model, rows[300:500], y[300:500])
    assert leader(model) == "m0"
    for k in range(1, N):
        model.remove_expert(f"m{k}")
    assert progressive(model, rows[500:], y[500:]) == pytest.approx(X[500:, 0])
    assert model.running_ == ["m0"]


def test_the_budget_begins_to_bind_when_the_pool_outgrows_it():
    X, y = columns(100)
    rows, model = dicts(X), RiverRegressor(named(RiverColumn, 3), budget=3, seed=0, delayed=True)
    batches = SquintRegressor(named(Column, 3), budget=3, random_state=0).fit(X, y)
    progressive(model, rows[:99], y[:99])
    model.predict_one(rows[99])
    batches.issue(X[:2], ["a", "b"])
    for each, member in (model, RiverColumn(3)), (batches, Column(3)):
        assert len(each.add_expert("m3", member).running_) == 3
        assert each.running_[0] == "m0"
    model.learn_one(rows[99], y[99])
    assert model.n_pending_ == batches.settle(["a", "b"], y[:2]).n_pending_ == 0


@pytest.mark.parametrize("seed", range(3))
def test_broken_members_cannot_block_the_start(seed):
    X, y = columns(200)
    model = RiverRegressor([*(Broken() for _ in range(9)), RiverColumn(0)], budget=2, seed=seed)
    with pytest.warns(ExpertFailureWarning):
        assert progressive(model, dicts(X), y) == pytest.approx(X[:, 0])
    assert sum(model.failures_.values()) > 150

    pool = [*(SGDRegressor(alpha=-1) for _ in range(9)), Ridge()]
    with pytest.warns(ExpertFailureWarning):
        model = SquintRegressor(pool, budget=2, random_state=seed)
        model.predict_then_fit(X, y, batch_size=20)
    assert model.weights_[-1] == 1


@pytest.mark.parametrize("n_rows", [0, 19, 45])
def test_a_refused_row_changes_nothing(n_rows):
    (X, y), model = columns(n_rows), river_model()
    progressive(model, dicts(X), y)
    before = state(model)
    with pytest.raises(ValueError, match="Every expert failed"):
        model.learn_one({"other": 1.0}, 1.0)
    assert state(model) == before


def test_an_interrupt_at_the_end_of_a_stint_changes_nothing(monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    (X, y), model = columns(60), batch_model()
    before = state(model.partial_fit(X[:20], y[:20]).partial_fit(X[20:30], y[20:30]))
    monkeypatch.setattr("sqensemble.ensemble.budget._policy.Policy.after", interrupt)
    with pytest.raises(KeyboardInterrupt):
        model.partial_fit(X[30:], y[30:])
    assert state(model) == before


def test_a_refused_learn_many_undoes_the_training_of_all_who_ran_in_it():
    X, y = linear_stream(100)
    pool = [linear_model.LinearRegression(l2=l2) for l2 in np.linspace(0, 1, 8).tolist()]
    model = RiverRegressor(pool, budget=2, seed=0, loss="percentage")
    before, y[90] = state(model), 0
    with pytest.raises(ValueError, match="percentage loss is undefined"):
        model.learn_many(X, y)
    assert state(model) == before
    assert not any(member.intercept for member in pool)


def test_a_resting_member_is_not_copied():
    class Uncopyable(RiverColumn):
        def __deepcopy__(self, memo):
            CALLS[f"m{self.index}"] += 1
            return Uncopyable(self.index)

    (X, y), model = columns(10), river_model(Uncopyable)
    model.learn_many(X, y)
    assert set(CALLS) == set(model.running_)
