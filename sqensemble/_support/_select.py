"""Order statistics in compiled code."""

from sqensemble._support._compile import Floats, step


@step
def select(values: Floats, n: int, rank: int) -> float:
    """Reorder the first n values, and return that of this rank from zero.

    This is quickselect. Numba's `partition` allocates, and compiles slowly.
    """
    first, stop = 0, n
    while stop - first > 1:
        pivot = values[rank]
        split = _move_ahead(values, first, stop, pivot, False)
        if split == first:  # the pivot is the least, so set aside all that equal it
            split = _move_ahead(values, first, stop, pivot, True)
            if rank < split:
                break
        first, stop = (first, split) if rank < split else (split, stop)
    return values[rank]


@step
def _move_ahead(values: Floats, first: int, stop: int, pivot: float, or_equal: bool) -> int:
    """Lomuto's partition. It always swaps, since a branch on the values would be mispredicted."""
    split = first
    for i in range(first, stop):
        value = values[i]
        values[i], values[split] = values[split], value
        split += (value < pivot) | (or_equal & (value == pivot))
    return split
