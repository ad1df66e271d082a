"""Tuning a river model online: a grid of 48 for the work of 6, on river's Bananas data."""

from river import datasets, evaluate, metrics, model_selection, neighbors, tree, utils

from sqensemble.river import SquintClassifier


def grid():
    windows = [(neighbors.LazySearch, {"window_size": [10, 30, 100]})]
    nearest = {"n_neighbors": [1, 3, 9, 27], "weighted": [False, True], "engine": windows}
    trees = {"grace_period": [20, 100, 500], "max_depth": [1, 2, 4, 8], "delta": [1e-7, 0.1]}
    return [
        *utils.expand_param_grid(neighbors.KNNClassifier(), nearest),
        *utils.expand_param_grid(tree.HoeffdingTreeClassifier(), trees),
    ]


def accuracy(model):
    return evaluate.progressive_val_score(datasets.Bananas().take(2000), model, metrics.Accuracy())


model = SquintClassifier(grid(), budget=6, seed=0)
print("A budget of 6:     ", accuracy(model))
halving = model_selection.SuccessiveHalvingClassifier(grid(), metrics.Accuracy(), budget=6 * 2000)
print("Successive halving:", accuracy(halving))
print("The untuned tree:  ", accuracy(tree.HoeffdingTreeClassifier()))

print(f"\nRunning now: {', '.join(model.running_)}\n")
print(model.summary())
