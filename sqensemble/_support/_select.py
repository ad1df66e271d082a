"""Order statistics in compiled code."""

from sqensemble._support._compile import Floats, step

_FEW = 32  # among so few values a poor pivot costs less than drawing a better one
_MULTIPLIER, _MODULUS = 48271, 2**31 - 1  # Park and Miller's generator of random numbers


@step
def select(values: Floats, n: int, rank: int) -> float:
    """Return the value of this rank, from zero, among the first n. The smaller ones move before it.

    This is quickselect. Its pivots are drawn at random, from a fixed seed, so that sorted or
    otherwise regular values take linear time too. Numba's `partition` allocates, and compiles
    slowly.
    """
    first, stop = 0, n
    draw = _MULTIPLIER
    while stop - first > 1:
        pivot = values[rank]
        if stop - first > _FEW:
            draw = draw * _MULTIPLIER % _MODULUS
            pivot = values[first + draw % (stop - first)]
        split = _move_ahead(values, first, stop, pivot, False)
        if split == first:  # the pivot is the least, so set aside all that equal it
            split = _move_ahead(values, first, stop, pivot, True)
            if rank < split:
                break
        if rank < split:
            stop = split
        else:
            first = split
    return values[rank]


@step
def _move_ahead(values: Floats, first: int, stop: int, pivot: float, or_equal: bool) -> int:
    """Move the values below the pivot to the front, and return where the others begin.

    This is Lomuto's partition. It always swaps, since a branch on the values would be mispredicted.
    """
    split = first
    for i in range(first, stop):
        value = values[i]
        values[i], values[split] = values[split], value
        is_ahead = value <= pivot if or_equal else value < pivot
        split += 1 if is_ahead else 0
    return split
