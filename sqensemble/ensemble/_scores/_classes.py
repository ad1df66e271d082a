"""A classifier's scores by class, so that a rare class is not lost among the others.

They are of the probabilities that were issued in the end. With several labels, each label counts as
a class, and a round may be of any number of them.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from sqensemble._support._compile import Floats, Integers, kernel, step
from sqensemble._support._saving import Saved, copies, fill
from sqensemble._support._undo import keep_attributes, keep_values
from sqensemble._support._views import Struct, fields, row_of, take, take_one, views_by_name, width
from sqensemble.ensemble._scores._line_up import N_PEERS
from sqensemble.mixing._rounds import Rounds
from sqensemble.mixing._snapshots import sampled, snapshot_row

# Between the bins of the reliability diagram. They are narrow where rare classes have their rounds.
_LOW_EDGES = [0.0003, 0.001, 0.003, 0.01, 0.02, 0.05, 0.1, 0.2, 0.3, 0.4]
EDGES = np.array([*_LOW_EDGES, 0.5, *(1 - edge for edge in reversed(_LOW_EDGES))])
N_BINS = len(EDGES) + 1
SAMPLE_SIZE = 256  # a class keeps all its rounds up to so many, and then at least half as many

TALLY = fields(
    n_rounds=float,  # of this class
    mass=float,  # their sample weights
    probability=float,  # that the class was given in them, as a weighted sum
    stride=float,  # the sample has one in so many of them
)


class Bins(NamedTuple):
    """All rounds, by the probability that the class was given. The last two are weighted sums."""

    n_rounds: Floats
    mass: Floats
    probability: Floats
    outcome: Floats


class Sample(NamedTuple):
    """Some rounds of the class, in order."""

    number: Floats  # in the stream, from zero
    probability: Floats


class OfClass(NamedTuple):
    tally: Struct
    losses: Floats  # of the three peers in the rounds of this class, as weighted sums
    bins: Bins
    sample: Sample


_SIZE = width(TALLY) + N_PEERS + width(Bins) * N_BINS + width(Sample) * SAMPLE_SIZE


@step
def of_class(flat: Floats) -> OfClass:
    tally, rest = take_one(TALLY, flat)
    losses, rest = take(float, rest, N_PEERS)
    bins, rest = take(Bins, rest, N_BINS)
    sample, _ = take(Sample, rest, SAMPLE_SIZE)
    return OfClass(tally, losses, bins, sample)


class ClassScores(Saved, tag="class scores"):
    """`rows` has a row for each of the `labels`, which are in the order that they appeared."""

    def __init__(self) -> None:
        self.labels: list[Any] = []
        self.rows = _new_rows(0)
        self._every_row = np.arange(0)

    def __getstate__(self) -> dict[str, Any]:
        return {"labels": self.labels, "scores": copies(self._named())}

    def __setstate__(self, saved: dict[str, Any]) -> None:
        self.labels = saved["labels"]
        self.rows = _new_rows(len(self.labels))
        self._every_row = np.arange(len(self.labels))
        fill(self._named(), saved["scores"])

    def _named(self) -> dict[str, Floats]:
        return views_by_name(**of_class(self.rows)._asdict())

    def rows_of(self, labels: Sequence[Any]) -> Floats:
        """Return a copy of some classes' rows. That of an unknown class is blank."""
        places = {label: i for i, label in enumerate(self.labels)}
        with_blank = np.vstack([self.rows, _new_rows(1)])
        return with_blank[[places.get(label, -1) for label in labels]]

    def enter(self, rounds: Rounds, notes: Floats, labels: Sequence[Any]) -> None:
        """Add rounds whose outputs have these labels. `notes` are from the scorekeeper."""
        places = self._every_row if labels == self.labels else self._places(labels)
        keep_values(self.rows)
        _enter(self.rows, places, EDGES, notes, rounds.predictions, rounds.outcomes, rounds.weights)

    def _places(self, labels: Sequence[Any]) -> Integers:
        """Return each label's row, after adding rows for those that are new."""
        all_labels = list(dict.fromkeys([*self.labels, *labels]))
        if n_new := len(all_labels) - len(self.labels):
            keep_attributes(self)
            self.labels = all_labels
            self.rows = np.vstack([self.rows, _new_rows(n_new)])
            self._every_row = np.arange(len(all_labels))
        places = {label: i for i, label in enumerate(all_labels)}
        return np.array([places[label] for label in labels], np.int64)


def _new_rows(n_classes: int) -> Floats:
    rows = np.zeros((n_classes, _SIZE))
    of_class(rows).tally["stride"] = 1
    return rows


@kernel
def _enter(
    rows: Floats,
    places: Integers,
    edges: Floats,
    notes: Floats,
    predictions: Floats,
    outcomes: Floats,
    weights: Floats,
) -> None:
    # Rounds that were issued before the latest classes appeared have fewer outputs.
    n_outputs = min(len(places), predictions.shape[1])
    for t in range(len(notes)):
        if math.isnan(notes[t, 0]):
            continue
        weight = weights[t] if len(weights) else 1.0
        for d in range(n_outputs):
            own = of_class(row_of(rows, places[d]))
            probability = predictions[t, d]
            i = 0
            while i < len(edges) and probability >= edges[i]:
                i += 1
            own.bins.n_rounds[i] += 1
            own.bins.mass[i] += weight
            own.bins.probability[i] += weight * probability
            if outcomes[t, d] > 0:
                own.bins.outcome[i] += weight
                _offer(own, notes[t, 0], probability)
                own.tally.n_rounds += 1
                own.tally.mass += weight
                own.tally.probability += weight * probability
                for peer in range(N_PEERS):
                    own.losses[peer] += weight * notes[t, 1 + peer]


@step
def _offer(own: OfClass, number: float, probability: float) -> None:
    """Keep the class's next round if it is its turn. A full sample is first thinned to half."""
    tally, sample = own.tally, own.sample
    if tally.n_rounds == SAMPLE_SIZE * tally.stride:
        stride = int(tally.stride)
        for i in range(SAMPLE_SIZE // 2):
            kept = sampled(i, 2 * stride) // stride
            sample.number[i] = sample.number[kept]
            sample.probability[i] = sample.probability[kept]
        tally.stride *= 2
    place = snapshot_row(int(tally.n_rounds), int(tally.stride))
    if place >= 0:
        sample.number[place] = number
        sample.probability[place] = probability
