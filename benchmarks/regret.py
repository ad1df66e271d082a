"""The paper's two claims, beside Hedge: python benchmarks/regret.py [picture]"""

import sys
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from scipy.special import softmax
from timing import print_table

from sqensemble.rules import Squint

GAP, N_BAD = 0.2, 7


def hedge(losses, rounds):
    """Exponential weights at the rate √(8 ln K / rounds), which is best in the worst case."""
    rate = np.sqrt(8 * np.log(losses.shape[1]) / rounds)
    return softmax(-rate * (np.cumsum(losses, axis=0) - losses), axis=1)


RULES = {
    "Squint": lambda losses: Squint(loss_range=1.0).start(losses.shape[1]).run(losses),
    "Hedge, tuned to the horizon": lambda losses: hedge(losses, len(losses)),
    "Hedge, decreasing rate": lambda losses: hedge(losses, np.arange(1, len(losses) + 1)[:, None]),
}


def coin_flips(rng, n_rounds, bad):
    """Easy data, on which following the leader is best."""
    return 1.0 * (rng.random((n_rounds, len(bad))) < 0.3 + GAP * bad)


def reverting(rng, n_rounds, bad):
    """Each flip is followed by its opposite, so chasing the leader does not pay."""
    flips = rng.integers(2, size=(n_rounds // 2, 1, len(bad)))
    return (1 - GAP) * np.hstack([flips, 1 - flips]).reshape(n_rounds, -1) + GAP * bad


def regrets(make_losses, n_rounds, n_good):
    """Return each rule's regret against the good experts' mean loss, over ten seeds."""
    bad, found = np.arange(n_good + N_BAD) >= n_good, []
    for seed in range(10):
        losses = make_losses(np.random.default_rng(seed), n_rounds, bad)
        good = losses[:, ~bad].mean(axis=1).sum()
        found.append([(rule(losses) * losses).sum() - good for rule in RULES.values()])
    return np.mean(found, axis=0)


def show(ax, title, label, table):
    for name, curve in zip(RULES, np.transpose(list(table.values())), strict=True):
        ax.semilogx(list(table), curve, "o-", label=name)
    ax.set(title=title, xlabel=label, ylabel="regret", ylim=(0, None))
    print_table([label, *RULES], [[value, *row] for value, row in table.items()])


if __name__ == "__main__":
    figure = Figure(figsize=(10, 3.6), layout="constrained")
    left, right = figure.subplots(1, 2)
    table = {10**n: regrets(coin_flips, 10**n, 1) for n in range(2, 7)}
    show(left, "Easy data: one of 8 experts is better", "rounds", table)
    table = {n: regrets(reverting, 5000, n) for n in (8, 32, 128, 512, 2048)}
    show(right, "Good experts are added: 5,000 rounds", "good experts", table)
    left.legend()
    path = Path(sys.argv[1] if len(sys.argv) > 1 else "benchmarks/results/regret.png")
    path.parent.mkdir(exist_ok=True)
    figure.savefig(path, dpi=90)
    print(f"\nDrawn in {path}.")
