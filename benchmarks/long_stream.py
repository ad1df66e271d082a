"""Ten million rounds, and how time grows: python benchmarks/long_stream.py"""

import pickle

from timing import forecasts, print_table, race, resident_megabytes

from sqensemble import SquintAggregator
from sqensemble.rules import Squint


def ten_million():
    X, y = forecasts(100_000, 8)
    model, rows = SquintAggregator(), []
    for chunk in range(1, 101):
        model.predict_then_fit(X[:, :: (-1) ** chunk], y)  # the experts trade places every time
        if chunk in (1, 10, 50, 100):
            weights, size = model.weights_, len(pickle.dumps(model))
            rows.append(
                [f"{chunk * len(y):,}", f"{resident_megabytes():.1f}", size, abs(weights.sum() - 1)]
            )
    print_table(["rounds", "process, MB", "pickle, bytes", "weights' sum, off 1 by"], rows)


def growth():
    shapes = [(10_000, 100), (100_000, 100), (10_000, 1000)]
    tables = [forecasts(*shape) for shape in shapes]
    times = race(*(lambda t=t: SquintAggregator().predict_then_fit(*t) for t in tables), repeats=5)
    print_table(
        ["rows", "experts", "seconds", "over the first"],
        [[*shape, t, t / times[0]] for shape, t in zip(shapes, times, strict=True)],
    )


if __name__ == "__main__":
    ten_million()
    growth()
    losses = forecasts(1_000_000, 8)[0]
    taken = race(lambda: Squint().start(8).run(losses), repeats=3)[0]
    print(f"\nSquint().start(8).run takes {taken:.2f} s for a million rounds.")
