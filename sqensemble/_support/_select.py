"""Order statistics in compiled code."""

from sqensemble._support._compile import Floats, step


@step
def select(values: Floats, n: int, rank: int) -> float:
    """Reorder the first n values, and return that of this rank from zero.

    This is quickselect. Numba's `partition` allocates, and compiles slowly.
    """
    first, last = 0, n - 1
    while first < last:
        pivot, i, j = values[rank], first, last
        while i <= j:
            while values[i] < pivot:
                i += 1
            while pivot < values[j]:
                j -= 1
            if i <= j:
                values[i], values[j] = values[j], values[i]
                i, j = i + 1, j - 1
        first, last = (i if j < rank else first), (j if rank < i else last)
    return values[rank]
