"""The models of the sweep by name, each made small and repeatable."""

import importlib
import importlib.util
import inspect
import pkgutil

import numpy as np
import river
from river import active, base, compose, ensemble, multiclass, multioutput, preprocessing
from sklearn.base import clone, is_classifier
from sklearn.calibration import CalibratedClassifierCV
from sklearn.compose import TransformedTargetRegressor, make_column_transformer
from sklearn.ensemble import BaggingRegressor, VotingClassifier, VotingRegressor
from sklearn.impute import SimpleImputer
from sklearn.linear_model import LogisticRegression, Ridge
from sklearn.model_selection import GridSearchCV
from sklearn.multiclass import OneVsRestClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import MaxAbsScaler, Normalizer
from sklearn.utils import all_estimators

from sweep.data import COLUMNS, FORMS, OUTCOMES, X

_SMALL = {
    "random_state": 0,
    "n_estimators": 3,
    "max_iter": 20,
    "max_trials": 10,
    "max_subpopulation": 30,
    "hidden_layer_sizes": (4,),
    "n_components": 1,
    "cv": 2,
    "Cs": 2,
    "radius": 5,  # with no neighbour it gives NaN, which a pool of one refuses
    "min_categories": 4,
}
_RIVER_KINDS = base.Regressor, base.Classifier, base.MultiTargetRegressor, base.MultiLabelClassifier


def scikit_learn():
    for kind, inner in [("regressor", Ridge()), ("classifier", LogisticRegression())]:
        needed = {
            "estimator": inner,
            "base_estimator": inner,
            "estimators": [("a", inner), ("b", clone(inner).set_params(fit_intercept=False))],
        }
        for name, cls in all_estimators(kind):
            parameters = inspect.signature(cls).parameters
            given = {key: value for key, value in _SMALL.items() if key in parameters}
            for key, value in needed.items():
                default = parameters[key].default if key in parameters else 0
                wraps = name.endswith("Chain") or name == "SelfTrainingClassifier"
                if default is inspect.Parameter.empty or (wraps and default is None):
                    given[key] = value
            if name == "FixedThresholdClassifier":
                given["threshold"] = 0.9
            if name == "OrthogonalMatchingPursuitCV":
                given["max_iter"] = len(COLUMNS)
            yield name, cls(**given)


def boosters():
    """Those that are installed, through their scikit-learn interfaces."""
    if importlib.util.find_spec("xgboost"):
        import xgboost

        for name in ("XGBRegressor", "XGBClassifier", "XGBRFRegressor", "XGBRFClassifier"):
            yield name, getattr(xgboost, name)(n_estimators=3, n_jobs=1)
    if importlib.util.find_spec("lightgbm"):
        import lightgbm

        small = {"n_estimators": 3, "min_child_samples": 3, "n_jobs": 1, "verbose": -1}
        for name in ("LGBMRegressor", "LGBMClassifier"):
            yield name, getattr(lightgbm, name)(**small)
    if importlib.util.find_spec("catboost"):
        import catboost

        yield "CatBoostRegressor", catboost.CatBoostRegressor(**CATBOOST)
        yield "CatBoostClassifier", catboost.CatBoostClassifier(**CATBOOST)
        yield "CatBoost MultiRMSE", catboost.CatBoostRegressor(**CATBOOST, objective="MultiRMSE")
        weighted = catboost.CatBoostClassifier(**CATBOOST, class_weights={1: 1, 2: 5})
        yield "CatBoost with class weights", weighted


CATBOOST = {
    "iterations": 3,
    "depth": 2,
    "thread_count": 1,
    "verbose": 0,
    "allow_writing_files": False,
}


def wrapped(model):
    """Return a model inside each of the usual wrappers."""
    columns = make_column_transformer((SimpleImputer(), [0, 1]), remainder="passthrough")
    wrappers = {
        "pipeline": make_pipeline(MaxAbsScaler(), model),
        "pandas pipeline": make_pipeline(Normalizer().set_output(transform="pandas"), model),
        "search": GridSearchCV(make_pipeline(columns, model), {}, cv=2, error_score="raise"),
    }
    if is_classifier(model):
        return wrappers | {
            "one against the rest": OneVsRestClassifier(model),
            "calibrated": CalibratedClassifierCV(model, cv=2),
            "voting": VotingClassifier([("only", model)], voting="soft"),
        }
    return wrappers | {
        "transformed": TransformedTargetRegressor(model, func=np.log, inverse_func=np.exp),
        "bagged": BaggingRegressor(model, n_estimators=2, random_state=0),
        "voting": VotingRegressor([("only", model)]),
    }


def native_boosters(task, form):
    """Yield boosters trained in their own way: name, booster, and its prediction function."""
    y, features = OUTCOMES[task], FORMS[form](X)
    classes, codes = np.unique(y, return_inverse=True)
    kind = {"numbers": 0, "outputs": 0, "texts": 2}.get(task, 1)
    label = y if y.ndim == 2 or not kind else codes
    several = {"num_class": len(classes)} if kind == 2 else {}
    if importlib.util.find_spec("xgboost"):
        import xgboost

        objective = ["reg:squarederror", "binary:logistic", "multi:softprob"][kind]
        settings = {"objective": objective, "nthread": 1, **several}
        first = xgboost.train(settings, xgboost.DMatrix(features, label), 3)
        yield "xgboost.Booster", first, lambda X: first.predict(xgboost.DMatrix(X))
    if importlib.util.find_spec("lightgbm") and y.ndim == 1:
        import lightgbm

        settings = {"objective": ["l2", "binary", "multiclass"][kind], "verbose": -1, **several}
        settings |= {"min_data_in_leaf": 3, "num_threads": 1}
        second = lightgbm.train(settings, lightgbm.Dataset(features, label), 3)
        yield "lightgbm.Booster", second, second.predict
    if importlib.util.find_spec("catboost") and form != "arrow":  # which it cannot read
        import catboost

        loss = ["RMSE", "Logloss", "MultiClass"][kind]
        loss = {"outputs": "MultiRMSE", "labels": "MultiLogloss"}.get(task, loss)
        third = catboost.train(catboost.Pool(features, y), {**CATBOOST, "loss_function": loss})
        asked = "Probability" if kind else "RawFormulaVal"
        yield "catboost.CatBoost", third, lambda X: third.predict(X, prediction_type=asked)


def rivers():
    for module in pkgutil.iter_modules(river.__path__):
        if module.name.startswith(("_", "test", "conftest")) or module.name in ("api", "base"):
            continue
        for name, cls in vars(importlib.import_module(f"river.{module.name}")).items():
            if not (inspect.isclass(cls) and issubclass(cls, _RIVER_KINDS)):
                continue
            try:  # river's own tests make their instances so
                given = next(iter(cls._unit_test_params()))
                model = cls(**given)
            except (TypeError, ImportError, RuntimeError):  # abstract, or for a newer Python
                continue
            seeded = {"seed": 0} if "seed" in inspect.signature(cls).parameters else {}
            if "policy" in given:  # a bandit's random numbers are its policy's
                model = cls(**given | {"policy": given["policy"].clone({"seed": 0})})
            yield f"{module.name}.{name}", model.clone(seeded) if seeded else model


def river_wrapped(model):
    scaled = compose.Select(*COLUMNS[:2]) | preprocessing.MaxAbsScaler() | model
    if isinstance(model, base.MultiTargetRegressor | base.MultiLabelClassifier):
        return {"pipeline": scaled}
    if isinstance(model, active.base.ActiveLearningClassifier):  # wrappers misread its pairs
        return {"pipeline": scaled}
    if isinstance(model, base.Classifier):
        return {
            "pipeline": scaled,
            "bagged": ensemble.BaggingClassifier(model, 2, seed=0),
            "one against the rest": multiclass.OneVsRestClassifier(model),
            "chain": multioutput.ClassifierChain(model),
        }
    return {
        "pipeline": scaled,
        "bagged": ensemble.BaggingRegressor(model, 2, seed=0),
        "transformed": preprocessing.TargetStandardScaler(model),
        "chain": multioutput.RegressorChain(model),
    }
