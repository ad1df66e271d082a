"""Refused calls change nothing, and saved models go on where they stopped."""

import copy
import io
import pickle
import subprocess
import sys

import joblib
import numpy as np
import pytest
import saved
from pools import dicts, linear_stream, noisy_forecasts, progressive, state
from river import linear_model, naive_bayes
from sklearn.linear_model import Ridge, SGDClassifier, SGDRegressor
from sklearn.neighbors import KNeighborsRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import sqensemble.river
from sqensemble import SquintAggregator, SquintClassifier, SquintRegressor
from sqensemble._support import _saving
from sqensemble.concepts import Subsets
from sqensemble.rules import ComponentIProd, IProd, Squint

X, Y = linear_stream(80)


def sgd():
    return make_pipeline(StandardScaler(), SGDRegressor(random_state=0))


def spoilt(values, value):
    values = values.copy()
    values[-1] = value
    return values


@pytest.mark.parametrize(
    "arguments",
    [
        {"X": X[:, :2], "y": Y},
        {"X": X, "y": Y[:-1]},
        {"X": X, "y": spoilt(Y, np.inf)},
        {"X": X, "y": spoilt(Y, 0)},
        {"X": spoilt(X, np.inf), "y": Y},
        {"X": spoilt(X.astype(object), "text"), "y": Y},
        {"X": X, "y": Y, "sample_weight": spoilt(Y**2, -1)},
    ],
)
@pytest.mark.parametrize("rule", ["auto", ComponentIProd(Subsets(1))])
def test_a_refused_call_changes_nothing(rule, arguments):
    options = {"rule": rule, "loss": "percentage"}
    for model in [SquintAggregator(**options), SquintRegressor([sgd(), Ridge()], **options)]:
        before = state(model.fit(X, Y))
        for call in (model.partial_fit, lambda **a: model.predict_then_fit(batch_size=9, **a)):  # noqa: B023
            with pytest.raises(ValueError):
                call(**arguments)
            assert state(model) == before


def test_a_refused_first_call_leaves_the_model_unfitted():
    model = SquintRegressor([sgd()])
    before = state(model)
    with pytest.raises(ValueError, match="Every expert failed"):
        model.partial_fit(spoilt(X, np.nan), Y)
    assert state(model) == before


def test_a_refused_call_changes_nothing_in_river():
    pool = [linear_model.LinearRegression(), sgd(), Ridge()]
    model = sqensemble.river.SquintRegressor(pool, loss="percentage")
    rows = dicts(X)
    progressive(model, rows, Y)
    before = state(model)
    for call in [
        *(lambda y=y: model.learn_one(rows[0], y) for y in (None, np.nan, "1", 0, {"a": 1})),
        lambda: model.learn_one(rows[0], 1.0, w=-1),
        lambda: model.learn_one(dict.fromkeys(range(3), "text"), 1.0),
        lambda: model.learn_many(X, spoilt(Y, 0)),
        lambda: model.add_expert("ridge", Ridge()),
        lambda: model.remove_expert("nobody"),
    ]:
        with pytest.raises((ValueError, TypeError)):
            call()
        assert state(model) == before and model.models[0] is pool[0]


def test_bare_members_still_refuse_nan():
    model = SquintRegressor([SGDRegressor(), SGDRegressor()]).partial_fit(X, Y).partial_fit(X, Y)
    before = state(model)
    with pytest.raises(ValueError, match="contains NaN"):
        model.partial_fit(spoilt(X, np.nan), Y)
    assert state(model) == before


def test_refused_rows_do_not_stay_in_a_window():
    model = SquintRegressor([KNeighborsRegressor()]).partial_fit(X[:2], Y[:2])
    before = state(model)
    with pytest.raises(ValueError, match="Every expert failed"):
        model.partial_fit(np.full((80, 3), "text"), Y)
    assert state(model) == before


def test_a_raised_failure_undoes_what_other_members_learned():
    class Fussy(SGDRegressor):
        def partial_fit(self, X, y):
            if len(y) == 7:
                raise RuntimeError("not seven")
            return super().partial_fit(X, y)

    model = SquintRegressor([sgd(), Ridge(), Fussy()], on_error="raise").partial_fit(X, Y)
    before = [member.predict(X) for member in (model, *model.estimators_)]
    with pytest.raises(RuntimeError, match="not seven"):
        model.partial_fit(X[:7], Y[:7] + 100)
    np.testing.assert_array_equal([m.predict(X) for m in (model, *model.estimators_)], before)


def go_on(model, rows):
    is_classifier = "Classifier" in type(model).__name__
    y = Y[rows] > 3 if is_classifier else Y[rows]
    if hasattr(model, "learn_one"):
        method = "predict_proba_one" if is_classifier else "predict_one"
        return progressive(model, dicts(X[rows]), y, method)
    options = {"method": "predict_proba"} if is_classifier else {}
    return model.predict_then_fit(X[rows], y, 4, **options).tolist()


def half_trained():
    classifiers = [SGDClassifier("log_loss", random_state=0), naive_bayes.GaussianNB()]
    regressors = [sgd(), Ridge(), linear_model.LinearRegression()]
    models = [
        *(SquintAggregator(rule) for rule in ("auto", Squint("cv"), IProd())),
        SquintAggregator(ComponentIProd(Subsets(2)), play="sample"),
        SquintRegressor(regressors),
        SquintClassifier(classifiers),
        sqensemble.river.SquintRegressor(copy.deepcopy(regressors)),
        sqensemble.river.SquintClassifier(copy.deepcopy(classifiers)),
    ]
    for model in models:
        go_on(model, slice(40))
    return models


@pytest.mark.parametrize("way", ["deepcopy", "pickle", "joblib"])
def test_copies_continue_bit_for_bit(way, tmp_path):
    for model in half_trained():
        if way == "joblib":
            twin = joblib.load(joblib.dump(model, tmp_path / "model")[0])
        else:
            twin = pickle.loads(pickle.dumps(model)) if way == "pickle" else copy.deepcopy(model)
        assert go_on(twin, slice(40, None)) == go_on(model, slice(40, None))


@pytest.mark.slow
def test_a_new_process_continues_bit_for_bit():
    models = half_trained()
    code = (
        "import pickle, sys; from test_nothing_lost import go_on\n"
        "print([go_on(model, slice(40, None)) for model in pickle.load(sys.stdin.buffer)])"
    )
    printed = subprocess.check_output(
        [sys.executable, "-c", code], input=pickle.dumps(models), env=saved.environment(__file__)
    )
    assert printed.decode().strip() == str([go_on(model, slice(40, None)) for model in models])


def test_a_memory_mapped_aggregator_can_learn(tmp_path):
    model = SquintAggregator().fit(X, Y)
    twin = joblib.load(joblib.dump(model, tmp_path / "model")[0], mmap_mode="r")
    assert go_on(twin, slice(None)) == go_on(model, slice(None))


def assert_goes_on(found, expected, model, version, name, tolerance=1e-9):
    """Format 2's default goes on with today's guard and records. All else goes on exactly."""
    is_default = getattr(model, "rule", None) == "auto"
    if version == 2 and is_default:
        if name in ("shared panel", "quantile panel"):  # today's finalists join them
            assert np.abs(np.subtract(found, expected)).mean() < 0.2 * np.std(expected), name
            return
        if "classifier" in name:  # its members give hard labels, so single rows may differ much
            assert found[0] == pytest.approx(expected[0], abs=1e-9), name
            assert np.abs(np.subtract(found, expected)).mean() < 0.2, name
            return
        tolerance = max(tolerance, 0.03 * np.nanmax(np.abs(expected)))
    np.testing.assert_allclose(found, expected, rtol=1e-7, atol=tolerance, err_msg=name)


@pytest.mark.parametrize("version", saved.FORMATS)
def test_the_pickles_of_every_released_format_go_on(version):
    cases = pickle.loads((saved.FOLDER / f"format-{version}.pickle").read_bytes())
    assert len(cases) >= 17
    for name, (data, expected) in cases.items():
        model = pickle.loads(data)
        found = saved.go_on(name, model, slice(8, 16))
        assert_goes_on(found, expected, model, version, name)
        assert not hasattr(model, "summary") or "(ensemble)" in str(model.summary())


def test_a_newer_format_is_refused(monkeypatch):
    for model in [*half_trained(), Squint().start(2)]:
        with monkeypatch.context() as patch:
            patch.setattr(_saving, "FORMAT", 99)
            data = pickle.dumps(model)
        with pytest.raises(ValueError, match=r"saved in format 99.*Upgrade"):
            pickle.loads(data)


def test_the_state_does_not_grow_with_the_stream():
    table, y = noisy_forecasts(16_384, 3)
    sizes = [len(pickle.dumps(SquintAggregator().fit(table[:n], y[:n]))) for n in (512, 16_384)]
    assert sizes[0] == sizes[1]


@pytest.mark.filterwarnings("ignore::sqensemble.ExpertFailureWarning")
@pytest.mark.parametrize("version", saved.FORMATS)
def test_seasoned_pickles_open_whole(version):
    cases = pickle.loads((saved.FOLDER / f"format-{version}-seasoned.pickle").read_bytes())
    assert len(cases) >= 17
    for name, (data, shown, expected) in cases.items():
        model = pickle.loads(data)
        found = saved.shown(model, with_median=version > 2)
        for part, values in shown.items():
            if part == "expert":
                assert found[part] == values
            else:
                flat = [np.hstack([[], *map(np.ravel, side)]) for side in (found[part], values)]
                np.testing.assert_allclose(*flat, rtol=1e-7, atol=1e-9, err_msg=f"{name}: {part}")
        later = saved.carry_on(name, model)
        assert_goes_on(later, expected, model, version, name)


class _Names(pickle.Unpickler):
    def find_class(self, module, name):
        self.found.add(f"{module}.{name}")
        return super().find_class(module, name)


@pytest.mark.filterwarnings("ignore::sqensemble.ExpertFailureWarning")
def test_a_pickle_names_nothing_private():
    names = _Names(
        io.BytesIO(
            pickle.dumps(
                [*saved.new_models().values(), *half_trained(), *saved.waiting_models().values()]
            )
        )
    )
    names.found = set()
    names.load()
    private = {name for name in names.found if name.startswith("sqensemble") and "._" in name}
    assert private == {"sqensemble._persistence.restore"}


@pytest.mark.parametrize("version", saved.FORMATS[1:])
def test_pickles_with_pending_rounds_settle_them(version):
    cases = pickle.loads((saved.FOLDER / f"format-{version}-waiting.pickle").read_bytes())
    assert len(cases) >= 8
    for name, (data, expected) in cases.items():
        model = pickle.loads(data)
        found = saved.settle_and_go_on(name, model)
        tolerance = 1e-9
        if version == 2 and name in ("aggregator", "regressor", "river"):
            # These give interval ends, which go on by another method from where they were.
            tolerance = 0.15 * np.diff(expected).mean()
        assert_goes_on(found, expected, model, version, name, tolerance)


@pytest.mark.parametrize("version", saved.FORMATS[2:])
def test_pickles_with_every_stage_go_on(version):
    cases = pickle.loads((saved.FOLDER / f"format-{version}-staged.pickle").read_bytes())
    assert len(cases) >= 6
    for name, (data, expected) in cases.items():
        model = pickle.loads(data)
        assert_goes_on(saved.go_on_in_stages(name, model), expected, model, version, name)
