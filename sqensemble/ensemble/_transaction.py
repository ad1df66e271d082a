"""The transaction around every public call on a model: its lock, and its rollback.

A method that is marked `changes_model` runs alone, and is undone if it raises. Methods that are
marked `reads_model` may run together, but never beside one that changes the model.
"""

import copy
import functools
import os
import threading
import weakref
from collections.abc import Callable
from typing import Any, Self, TypeVar, cast

from sqensemble._support._saving import Saved
from sqensemble._support._undo import Log, current, keep_attributes, roll_back

Method = TypeVar("Method", bound=Callable[..., Any])


class _Lock:
    """Lets in one writer, or any number of readers.

    Whoever is inside holds a lock of the standard library in a `with` block, which an interrupt
    cannot leave locked. A writer holds the gate. A reader holds a lock of its own, which it lists
    before it looks for a writer; and a writer says that it is there before it looks for readers.
    """

    __slots__ = ("gate", "log", "readers")

    def __init__(self) -> None:
        self.gate = threading.RLock()
        self.log: Log | None = None  # the writer's undo log, while there is a writer
        self.readers: dict[int, threading.Lock] = {}  # by thread

    def wait_for_readers(self) -> None:
        for thread, reading in self.readers.copy().items():
            if thread != threading.get_ident():
                with reading:
                    pass


# By the id of the model. A lock is no attribute, since scikit-learn compares and copies those.
_LOCKS: dict[int, _Lock] = {}
if hasattr(os, "register_at_fork"):  # the threads that held them do not live on in a child
    os.register_at_fork(after_in_child=_LOCKS.clear)


def _lock_of(model: Any, shared: _Lock | None = None) -> _Lock:
    if id(model) not in _LOCKS:
        weakref.finalize(model, _LOCKS.pop, id(model), None)
    return _LOCKS.setdefault(id(model), shared or _Lock())


def changes_model(method: Method) -> Method:
    """Run a method alone. If it is refused or interrupted, undo what it noted in the undo log."""

    @functools.wraps(method)
    def in_transaction(model: Any, /, *arguments: Any, **options: Any) -> Any:
        lock = _LOCKS.get(id(model)) or _lock_of(model)
        with lock.gate:
            # The outer call is on this model. The thread's may be on a pool that it is a member of.
            outer_log, threads_log = lock.log, current.log
            log: Log = {}
            try:
                lock.log = current.log = log
                if lock.readers:
                    lock.wait_for_readers()
                keep_attributes(model)
                result = method(model, *arguments, **options)
                if outer_log is not None:
                    for key, note in log.items():
                        outer_log.setdefault(key, note)
                return result
            except BaseException:
                roll_back(log)
                raise
            finally:
                lock.log, current.log = outer_log, threads_log

    return cast(Method, in_transaction)


def reads_model(method: Method) -> Method:
    """Run a method that changes nothing, while no other call changes the model."""

    @functools.wraps(method)
    def while_unchanged(model: Any, /, *arguments: Any, **options: Any) -> Any:
        lock, thread = _LOCKS.get(id(model)) or _lock_of(model), threading.get_ident()
        if thread in lock.readers and lock.readers[thread].locked():  # a call within a call
            return method(model, *arguments, **options)
        reading = threading.Lock()
        with reading:
            try:
                lock.readers[thread] = reading
                if lock.log is None:
                    return method(model, *arguments, **options)
            finally:
                lock.readers.pop(thread, None)
        with lock.gate:  # a writer is at work, so wait for it
            return method(model, *arguments, **options)

    return cast(Method, while_unchanged)


class Transactional(Saved):
    """A model that is pickled and copied as it is between two calls."""

    @changes_model
    def __reduce_ex__(self, protocol: Any) -> tuple[Any, ...]:
        restore, arguments, state = super().__reduce_ex__(protocol)
        # Pickle reads the state after this call has returned, when another thread may change it.
        if threading.active_count() > 1:
            state = copy.deepcopy(state, {id(self): self})
        return restore, arguments, state

    @changes_model
    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        twin = memo[id(self)] = object.__new__(type(self))
        vars(twin).update(copy.deepcopy(vars(self), memo))
        return twin

    @reads_model
    def __copy__(self) -> Self:
        """A shallow copy has the same engine, and so it takes the same lock."""
        twin = object.__new__(type(self))
        vars(twin).update(vars(self))
        _lock_of(twin, shared=_lock_of(self))
        return twin
