"""river's forecasters as members."""

import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pools import state
from river import (
    checks,
    compose,
    datasets,
    dummy,
    evaluate,
    linear_model,
    metrics,
    preprocessing,
    stats,
    time_series,
)

from sqensemble import ExpertFailureWarning, SquintAggregator
from sqensemble.river import SquintForecaster, SquintRegressor
from sqensemble.rules import Squint

pytestmark = pytest.mark.filterwarnings("error::sqensemble.ExpertFailureWarning")
Y = np.random.default_rng(0).normal(size=320).cumsum()


class Sensor(time_series.base.Forecaster):
    """Sees the future through noise that has a given size at each step."""

    def __init__(self, noise, seed=0, answer=None):
        self.noise, self.seed, self.answer, self.t = noise, seed, answer, 0

    def learn_one(self, y, x=None):
        self.t += 1

    def forecast(self, horizon, xs=None):
        if isinstance(self.answer, Exception):
            raise self.answer
        noise = np.random.default_rng([self.seed, self.t]).normal(0, self.noise)[:horizon]
        return self.answer or list(Y[self.t : self.t + horizon] + noise)


def sensors():
    return {"near": Sensor([0.1, 1, 3], 1), "far": Sensor([3, 1, 0.1], 2)}


def roll(model, y, horizon=3):
    found = []
    for outcome in y:
        found.append(model.forecast(horizon))
        model.learn_one(outcome)
    return np.array(found)


def test_each_step_has_its_own_weights():
    model = SquintForecaster(sensors())
    found = roll(model, Y[:300])
    assert model.weights_[0, 0] > 0.9 and model.named_weights_["far"][2] > 0.9
    for step in (1, 3):
        errors = (found[:, step - 1] - Y[step - 1 :][:300])[: 301 - step]
        assert errors[100:].std() < 0.2
        table = model.summary(step).to_frame()
        assert table.loc["(ensemble)", "mean_loss"] == pytest.approx(np.mean(errors**2))


def test_a_step_learns_as_one_mixture_with_late_outcomes():
    model = SquintForecaster(sensors(), rule=Squint())
    found = roll(model, Y[:60])
    members = np.stack([roll(member, Y[:60]) for member in sensors().values()], axis=2)
    for k in range(3):
        alone = SquintAggregator(Squint())
        expected = alone.predict_then_fit(members[:, k], Y[k : k + 60], delay=k)
        np.testing.assert_allclose(found[k:, k][1:], expected[k:][1:])


def test_training_on_a_history_learns_weights_too():
    asked, silent, plain = (SquintForecaster(sensors(), horizon=h) for h in (1, 3, 1))
    roll(asked, Y[:50])
    for y in Y[:50]:
        silent.learn_one(y)
        plain.learn_one(y)
    assert silent.forecast(3) == asked.forecast(3)
    near = plain.models[0][1].forecast(3)  # steps without an outcome borrow the first one's weights
    assert plain.weights_.shape == (1, 2) and plain.forecast(3) == pytest.approx(near, abs=0.5)


def test_river_evaluates_it():
    def pool():
        month = compose.FuncTransformer(lambda x: {"summer": 6 <= x["month"].month <= 8})
        return [
            time_series.HoltWinters(0.3, 0.1, 0.6, seasonality=12, multiplicative=True),
            time_series.HoltWinters(0.9),
            month | time_series.SNARIMAX(2, 1, 0, m=12, sd=1),
        ]

    def error(model):
        found = evaluate.evaluate(datasets.AirlinePassengers(), model, metrics.MAE(), 14, np.mean)
        return found.get()

    assert error(SquintForecaster(pool())) < 1.05 * min(map(error, pool()))


class Reader(Sensor):
    def forecast(self, horizon, xs=None):
        return [x["hint"] * self.noise for x in xs]


def test_a_forecast_is_judged_on_the_row_whose_features_it_had():
    hints = np.random.default_rng(1).normal(size=100)
    model = SquintForecaster({"right": Reader(1), "zero": Reader(0)})
    evaluate.evaluate([({"hint": y}, y) for y in hints], model, metrics.MAE(), 2)
    assert (model.weights_[:, 0] > 0.95).all()
    model = model.clone()
    for t in range(98):
        model.forecast(2, [{"hint": y} for y in hints[t : t + 2]])
        model.learn_one(hints[t], {"hint": hints[t]})
    assert model.summary(2).to_frame()["mean_loss"]["right"] == 0


def test_debias_removes_an_error_that_all_share():
    for debias, expected in [(False, 9), (True, 0)]:
        found = roll(SquintForecaster(sensors(), debias=debias), Y[:100] + 9)
        assert np.mean(Y[52:102] + 9 - found[50:, 2]) == pytest.approx(expected, abs=0.7)


def test_members_sleep_until_they_have_seen_enough():
    model = SquintForecaster([time_series.HoltWinters(0.5, 0.1, 0.1, seasonality=4)])
    found = roll(model, [5, 6, 7, 8, 9], 2)
    assert found[:4, 0].tolist() == [0, 5, 6, 7] and model.failures_ == {"holtwinters": 0}
    assert model.forecast(2) == pytest.approx(model.models[0][1].forecast(2))


@pytest.mark.parametrize("answer", [KeyError("x"), [1.0], [np.nan] * 3, ["a"] * 3])
def test_a_failing_member_is_left_out(answer):
    model = SquintForecaster({"good": Sensor([1] * 3), "bad": Sensor([1] * 3, answer=answer)})
    with pytest.warns(ExpertFailureWarning, match="'bad'") as warned:
        found = roll(model, Y[:5])
    np.testing.assert_allclose(found, roll(Sensor([1] * 3), Y[:5]))
    assert len(warned) == 1 and model.failures_ == {"good": 0, "bad": 5 + 4 + 3}
    with pytest.raises(ValueError, match="Every expert failed"):
        model.remove_expert("good").forecast(3)


def test_a_refused_call_changes_nothing():
    model = SquintForecaster(sensors(), loss="percentage")
    roll(model, Y[:5])
    before = state(model)
    for call, message in [
        (lambda: model.learn_one(np.nan), "finite"),
        (lambda: model.learn_one(0), "outcome 0 in the forecast for step"),
        (lambda: model.forecast(2, [{}]), "a row for each of the 2 steps"),
        (lambda: model.forecast(1.5), "horizon"),
        (lambda: model.summary(9), "up to 3"),
        (lambda: model.add_expert("lr", linear_model.LinearRegression()), "SNARIMAX"),
        (lambda: SquintRegressor([time_series.HoltWinters(0.5)]), "SquintForecaster"),
    ]:
        with pytest.raises((TypeError, ValueError), match=message):
            call()
    assert state(model) == before


@settings(max_examples=15, derandomize=True, deadline=None)
@given(st.lists(st.integers(0, 3), min_size=1, max_size=12))
def test_what_waits_survives_a_pickle_and_a_change_of_the_pool(horizons):
    model, twin = SquintForecaster(sensors()), SquintForecaster(sensors())
    fixed, changed = (SquintForecaster(sensors(), rule=Squint()) for _ in range(2))
    for y, horizon in zip(Y, horizons, strict=False):
        assert twin.forecast(horizon) == model.forecast(horizon)
        assert changed.forecast(horizon) == pytest.approx(fixed.forecast(horizon))
        twin = pickle.loads(saved := pickle.dumps(twin))
        changed.add_expert("new", Sensor([1] * 3)).remove_expert("new")
        for each in (model, twin, fixed, changed):
            each.learn_one(y)
    assert b"_horizons" not in saved


def test_memory_does_not_grow():
    model = SquintForecaster(sensors())
    sizes = [len(pickle.dumps(model)) for _ in range(3) if len(roll(model, Y[:100]))]
    assert sizes[2] <= sizes[0] + 8 and model.n_pending_ == 2 + 1


def test_clones():
    model = SquintForecaster(sensors())
    roll(model, Y[:20])
    assert model.clone().forecast(3) == SquintForecaster(sensors()).forecast(3)
    assert model.clone(include_attributes=True).forecast(3) == model.forecast(3)
    twin = model.clone({"loss": "absolute"}, include_attributes=True)
    roll(twin, Y[20:22])
    assert "2 rounds, absolute" in repr(twin.summary())
    assert (twin.models[0][1].t, model.models[0][1].t) == (22, 20)


def test_rivers_own_checks():
    checks.check_estimator(SquintForecaster(**next(SquintForecaster._unit_test_params())))


@pytest.mark.parametrize("scaler", [preprocessing.StandardScaler, preprocessing.MinMaxScaler])
@pytest.mark.parametrize("is_flag", [False, True])
def test_evaluate_finds_the_best_member_behind_a_scaler(scaler, is_flag):
    values = np.random.default_rng(0).normal(size=300)
    values = 1.0 * (values > 0) if is_flag else values
    stream = [({"x": v, "t": t}, 10 * v) for t, v in enumerate(values.tolist())]
    mean = time_series.SNARIMAX(0, 0, 0, regressor=dummy.StatisticRegressor(stats.Mean()))
    model = SquintForecaster({"good": time_series.SNARIMAX(0, 0, 0), "mean": mean})
    evaluate.evaluate(stream, scaler() | model, metrics.MAE(), horizon=1)
    assert model.named_weights_["good"][0] > 0.9


def test_features_that_were_forecast_badly_shift_nothing():
    model, plain = SquintForecaster(sensors()), SquintForecaster(sensors())
    for y, (guess, truth) in zip(Y[:200], np.random.default_rng(0).random((200, 2)), strict=True):
        assert model.forecast(1, [{"x": guess}]) == plain.forecast(1)
        model.learn_one(y, {"x": truth})
        plain.learn_one(y)
