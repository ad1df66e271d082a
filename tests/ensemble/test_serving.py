"""Threads and interrupts, against every front end."""

import copy
import pickle
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from front_ends import FRONT_ENDS, X, Y, n_learned
from pools import Column, RiverColumn, dicts, state
from saved import Drift
from sktime.datasets import load_airline
from sktime.forecasting.naive import NaiveForecaster

import sqensemble.river
import sqensemble.sktime
from sqensemble import SquintAggregator, SquintRegressor

PACKAGE = str(Path(sqensemble.__file__).parent)
every_front_end = pytest.mark.parametrize("name", FRONT_ENDS)


@pytest.fixture
def eager_switching():
    interval = sys.getswitchinterval()
    sys.setswitchinterval(1e-5)
    yield
    sys.setswitchinterval(interval)


def started(name):
    front = FRONT_ENDS[name]
    front.learn(model := front.new(), 0)
    front.learn(model, 1)
    return front, model


@every_front_end
@pytest.mark.usefixtures("eager_switching")
def test_threads_act_one_after_another(name):
    def work(model, i):
        front.learn(model, 2 * i)
        front.issue(model, 2 * i + 1)
        twin = pickle.loads(pickle.dumps(model)) if i % 2 else copy.deepcopy(model)
        front.settle(twin, 2 * i + 1)  # a torn copy would lack the key, or its ticket
        front.settle(model, 2 * i + 1)

    (front, model), (_, alone) = started(name), started(name)
    for i in range(1, 9):
        work(alone, i)
    with ThreadPoolExecutor(4) as threads:
        list(threads.map(lambda i: work(model, i), range(1, 9)))
    assert n_learned(model) == n_learned(alone) and model.n_pending_ == 0


@pytest.mark.usefixtures("eager_switching")
def test_threads_on_delayed_rows_and_on_a_forecaster():
    model = sqensemble.river.SquintRegressor([RiverColumn(0), RiverColumn(1)], delayed=True)
    forecaster = sqensemble.river.SquintForecaster([Drift(), Drift(0.1)])

    def work(t):
        model.predict_one(x := dicts(X[[t]])[0])
        forecaster.forecast(2)
        model.learn_one(x, float(Y[t]))
        forecaster.learn_one(float(Y[t]))

    with ThreadPoolExecutor(4) as threads:
        list(threads.map(work, range(200)))
    assert model.summary().n_rounds == forecaster.summary().n_rounds == 200
    assert model.n_pending_ == 0


def test_predictions_run_together_and_hold_learning_back():
    both_inside, may_leave = threading.Barrier(3, timeout=30), threading.Event()

    class Waiting(Column):
        def predict(self, X):
            if len(X) == 1:
                both_inside.wait()
                may_leave.wait(30)
            return super().predict(X)

    model = SquintRegressor([Waiting(0), Column(1)]).partial_fit(X[:5], Y[:5])
    expected = model.predict(X[:2])[0]
    with ThreadPoolExecutor(3) as threads:
        predictions = [threads.submit(model.predict, X[:1]) for _ in range(2)]
        both_inside.wait()
        learning = threads.submit(model.partial_fit, X[5:50], Y[5:50])
        with pytest.raises(TimeoutError):
            learning.result(timeout=0.05)
        may_leave.set()
    assert [found.result()[0] for found in predictions] == [expected] * 2
    assert model.summary().n_rounds == 50


def interrupted(call, at):
    """Raise Ctrl-C at the package's `at`-th chance to notice a signal. Count the chances.

    Python looks for signals as a function starts, and as one written in C returns.
    """
    n_chances = 0

    def watch(frame, event, _):
        nonlocal n_chances
        if event in ("call", "c_return") and frame.f_code.co_filename.startswith(PACKAGE):
            n_chances += 1
            if n_chances == at:
                raise KeyboardInterrupt

    sys.setprofile(watch)
    try:
        call()
    except KeyboardInterrupt:
        return at
    finally:
        sys.setprofile(None)
    assert n_chances < at, "the interrupt was swallowed"
    return n_chances


def check_interrupts(model, call, look=state, n_tries=8):
    data = pickle.dumps(model)
    call(after := pickle.loads(data))  # which also compiles what the call needs
    allowed, twin = [look(pickle.loads(data)), look(after)], pickle.loads(data)
    assert allowed[0] != allowed[1]
    n_chances = interrupted(lambda: call(twin), at=10**9)
    # The last chances come after the first change, so they get a try each.
    chances = np.random.default_rng(0).integers(1, n_chances, n_tries).tolist()
    for at in [*chances, n_chances - 5, n_chances - 2]:
        twin = pickle.loads(data)
        interrupted(lambda twin=twin: call(twin), at)
        assert look(twin) in allowed
        if look(twin) == allowed[0]:
            call(twin)
            assert look(twin) == allowed[1]


@every_front_end
@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::pytest.PytestUnraisableExceptionWarning")
def test_an_interrupt_leaves_the_state_as_before_or_after(name):
    front, model = started(name)
    check_interrupts(model, lambda model: front.learn(model, 2))
    check_interrupts(model, lambda model: front.issue(model, 3))
    front.issue(model, 3)
    check_interrupts(model, lambda model: front.settle(model, 3))
    check_interrupts(model, lambda model: model.remove_expert(model._engine.names[0]), n_tries=3)


class Flat(Drift):
    def learn_one(self, y, x=None):
        pass


def test_an_interrupt_of_the_forecasters():
    model = sqensemble.river.SquintForecaster([Flat(), Flat(0.1)])
    for outcome in Y[:5].tolist():
        model.learn_one(outcome)
        model.forecast(3)
    check_interrupts(model, lambda model: model.learn_one(9.0))

    y, members = load_airline(), [NaiveForecaster(), NaiveForecaster("mean")]
    model = sqensemble.sktime.SquintForecaster(members, n_windows=2).fit(y[:30], fh=[1, 2])
    model.predict()
    check_interrupts(
        model,
        lambda model: model.update(y[30:32]),
        look=lambda model: (str(model.cutoff), model.weights_.tolist(), model.n_pending_),
        n_tries=4,
    )


def test_a_shallow_copy_waits_for_the_same_lock():
    model = SquintAggregator().fit(X[:10], Y[:10])
    with ThreadPoolExecutor(2) as threads:
        list(threads.map(lambda m: m.predict_then_fit(X, Y), [model, copy.copy(model)]))
    assert model.summary().n_rounds == 10 + 2 * len(Y)
