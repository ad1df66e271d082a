"""A quick sample of the sweep, with the cases in which it has found faults."""

import pytest

from sweep import models, pairwise
from sweep.cases import of_river, of_scikit_learn
from sweep.compare import NEITHER, POOL_ONLY, SAME, WARNED

SCIKIT_LEARN = {
    "DecisionTreeClassifier in one against the rest, texts, dense, partial_fit": SAME,
    "FixedThresholdClassifier, one and two, dense, fit": WARNED,
    "GaussianProcessRegressor, numbers, dense, learn_one": SAME,
    "GaussianNB, texts, sparse, fit": NEITHER,
    "IsotonicRegression, numbers, dense, fit": NEITHER,
    "KNeighborsClassifier, labels, pandas, partial_fit": SAME,
    "LinearSVC, texts, arrow, fit": SAME,
    "LogisticRegressionCV, texts, dense, learn_one": SAME,
    "MLPRegressor, outputs, pandas, partial_fit": SAME,
    "MultinomialNB, texts, sparse, partial_fit": SAME,
    "PLSRegression in search, numbers, pandas, fit": SAME,
    "Ridge, outputs, dense, frozen in river": SAME,
    "SGDRegressor in pandas pipeline, numbers, dense, partial_fit": SAME,
    "StackingClassifier, texts, polars, fit": SAME,
    "SVR, outputs, dense, fit": POOL_ONLY,
}
RIVER = {
    "linear_model.LogisticRegression in chain, labels, pandas, partial_fit": SAME,
    "linear_model.PARegressor, numbers, sparse, partial_fit": SAME,
    "naive_bayes.GaussianNB in bagged, booleans, dense, learn_one": SAME,
    "tree.HoeffdingTreeClassifier, texts, dense, learn_one": SAME,
}


@pytest.mark.filterwarnings("ignore::FutureWarning")
@pytest.mark.parametrize(
    ("library", "cases_of", "expected"),
    [(models.scikit_learn, of_scikit_learn, SCIKIT_LEARN), (models.rivers, of_river, RIVER)],
    ids=["scikit-learn", "river"],
)
def test_a_pool_of_one_predicts_what_its_member_does(library, cases_of, expected):
    wanted = {name.replace(",", " ").split()[0] for name in expected}
    cases = dict(case for entry in library() if entry[0] in wanted for case in cases_of(*entry))
    assert {name: cases[name]() for name in expected} == expected


@pytest.mark.parametrize("name", ["SVC, search, scores", "KernelRidge, pipeline, cross-validated"])
def test_precomputed_kernels(name):
    assert dict(pairwise.cases())[f"precomputed {name}"]() == SAME
