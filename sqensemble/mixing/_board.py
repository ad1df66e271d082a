"""The working table of one round: a column for each forecast, and for each mixture of them."""

from typing import NamedTuple

from sqensemble._support._compile import Floats, step

_SINGLE_ROWS = 7


class Board(NamedTuple):
    values: Floats  # (outputs, columns)
    slopes: Floats  # the loss's gradient at each value
    losses: Floats
    awake: Floats
    counted: Floats  # awake, and allowed to carry weight
    confidence: Floats  # counted, less the guard's damping; one for a mixture
    regrets: Floats
    played: Floats  # the experts' shares in the prediction, for the history
    scales: Floats  # the guard's, per output


class Places(NamedTuple):
    """Where the columns lie. The experts' come first.

    Inside a batch, what was issued used the weights of the batch's start, while the learners
    replay the rows with the weights that they have by then.
    """

    issued: int  # by each mixture
    pair: int  # issued by the first mixture and by the blender
    prediction: int
    average: int  # of the experts that are awake
    replayed: int  # by each mixture, then by the blender and by the top
    size: int


@step
def places_of(n_experts: int, n_mixtures: int) -> Places:
    pair = n_experts + n_mixtures
    return Places(n_experts, pair, pair + 2, pair + 3, pair + 4, pair + 6 + n_mixtures)


@step
def board_shape(n_outputs: int, places: Places) -> tuple[int, int]:
    return 2 * n_outputs + _SINGLE_ROWS, max(places.size, n_outputs)


@step
def board_of(cells: Floats) -> Board:
    """Name the rows of an array of `board_shape`."""
    n = (len(cells) - _SINGLE_ROWS) // 2
    rest = cells[2 * n :]
    return Board(
        cells[:n], cells[n : 2 * n], rest[0], rest[1], rest[2], rest[3], rest[4], rest[5], rest[6]
    )
