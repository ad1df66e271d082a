import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sqensemble._support._select import select

N = 2000
RAMP = np.arange(N // 2)
ORDERS = {
    "sorted": np.arange(N),
    "reversed": np.arange(N)[::-1],
    "organ pipe": np.r_[RAMP, RAMP[::-1]],
    "valley": np.r_[RAMP[::-1], RAMP],
    "constant": np.zeros(N),
    "two values": np.arange(N) % 2,
}


class Counting(list):
    n_writes = 0

    def __setitem__(self, index, value):
        self.n_writes += 1
        super().__setitem__(index, value)


@given(st.integers(1, 150), st.integers(1, 200), st.randoms(use_true_random=False))
def test_agrees_with_sorting(n, n_distinct, random):
    given_values = [random.randrange(n_distinct) for _ in range(n)]
    rank = random.randrange(n)
    values = [*given_values, -1]
    found = select(values, n, rank)
    assert found == sorted(given_values)[rank]
    assert max(values[: rank + 1]) == found == min(values[rank:n])
    assert values[n] == -1


@pytest.mark.parametrize("rank", [0, N // 2, N - 1])
@pytest.mark.parametrize("order", ORDERS)
def test_regular_orders_take_linear_work(order, rank):
    values = Counting(ORDERS[order].tolist())
    assert select(values, N, rank) == np.sort(ORDERS[order])[rank]
    n_swaps = values.n_writes / 2
    assert n_swaps < 10 * N  # random pivots need 3.4·N on average
