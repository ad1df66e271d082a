"""Parameters of river's members, through scikit-learn's name__parameter."""

import pytest
from pools import linear_stream
from river import compose, linear_model, optim, preprocessing
from sklearn.model_selection import GridSearchCV

from sqensemble import SquintRegressor


def ensemble():
    features = compose.Select(0) + preprocessing.StandardScaler()
    pool = [("lr", linear_model.LinearRegression()), ("p", features | linear_model.PARegressor())]
    return SquintRegressor(pool)


def test_nested_parameters_are_set():
    model = ensemble().set_params(
        lr__optimizer__lr=0.1, p__TransformerUnion__StandardScaler__with_std=False
    )
    optimizer = model.estimators[0][1].optimizer
    assert isinstance(optimizer, optim.SGD) and optimizer.learning_rate == 0.1
    assert model.get_params()["p__TransformerUnion__StandardScaler__with_std"] is False
    model.set_params(lr__optimizer=optim.Adam(), lr__optimizer__beta_1=0.5)
    assert model.get_params()["lr__optimizer__beta_1"] == 0.5


@pytest.mark.parametrize(
    ("key", "valid"),
    [
        ("p__l2", "p__PARegressor__C"),
        ("lr__l3", "lr__l2"),
        ("lr__optimizer__rate", "lr__optimizer__lr"),
        ("p__TransformerUnion__with_std", "p__TransformerUnion__StandardScaler__with_std"),
    ],
)
def test_an_unknown_parameter_is_refused_with_the_valid_names(key, valid):
    model = ensemble()
    with pytest.raises(ValueError, match=f"'{key}'.*'{valid}'"):
        model.set_params(**{key: 5, "lr__l1": 1})
    assert model.get_params()["lr__l1"] == 0


def test_a_search_tunes_a_river_member():
    model = SquintRegressor([("lr", linear_model.LinearRegression(intercept_lr=0.1))])
    search = GridSearchCV(model, {"lr__optimizer__lr": [1e-6, 0.05]}, cv=2)
    assert search.fit(*linear_stream(100)).best_params_ == {"lr__optimizer__lr": 0.05}
