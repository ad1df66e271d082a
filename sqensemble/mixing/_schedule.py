"""Schedules: the order in which rounds are issued and settled.

A schedule has a row per event, which holds an action and the position of a round. Batches, cutoffs
and late outcomes are only different schedules.
"""

import functools

import numpy as np

from sqensemble._support._compile import Integers

ISSUE, SETTLE = 0, 1

Schedule = Integers  # of shape (events, 2)


def schedule_of(action: int, rows: Integers) -> Schedule:
    """Return the schedule that issues these rounds, or settles them, in this order."""
    schedule = np.empty((len(rows), 2), np.int64)
    schedule[:, 0], schedule[:, 1] = action, rows
    return schedule


@functools.lru_cache(maxsize=8)
def every_round(action: int, n_rounds: int) -> Schedule:
    """Return the schedule that issues all the rounds, or settles them. Do not change it."""
    return schedule_of(action, np.arange(n_rounds))


@functools.lru_cache(maxsize=8)
def in_batches(n_waiting: int, n_new: int, n_settled: int, batch_size: int, delay: int) -> Schedule:
    """Issue the new rounds batch by batch. After each, settle those that are `delay` rounds back.

    The waiting rounds come first, and were issued earlier. Only the first `n_settled` rounds are
    settled. Do not change the result.
    """
    new, settled = np.arange(n_new), np.arange(n_settled)
    issued_in_batch = new // batch_size
    settled_after_batch = (settled - n_waiting + delay) // batch_size
    events = np.concatenate([schedule_of(ISSUE, n_waiting + new), schedule_of(SETTLE, settled)])
    # The sort is stable, so a batch is issued before anything is settled after it.
    return events[np.argsort(np.concatenate([issued_in_batch, settled_after_batch]), kind="stable")]
