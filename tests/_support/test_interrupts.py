"""Ctrl-C reaches the caller, wherever it lands."""

import os
import signal
import sys

import numpy as np
import pytest
from llvmlite import binding
from numba.core import event

from sqensemble._support._compile import IS_COMPILED, call, kernel
from sqensemble._support._crossing import Callbacks
from sqensemble._support._interrupts import interrupts_between_passes

pytestmark = pytest.mark.skipif(
    not IS_COMPILED or os.name != "posix", reason="needs compiled code, and C's raise()"
)


@pytest.fixture
def press():
    """The address of C's raise(), with which compiled code presses Ctrl-C at an exact point."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield binding.address_of_symbol("raise")
    signal.signal(signal.SIGINT, before)


@kernel
def press_then_call_back(press, number, callback):
    call(press, (number,))
    for i in range(3):
        if call(callback, (i,)):
            break


@kernel
def press_then_return_an_array(press, number):
    call(press, (number,))
    return np.empty(3)


def test_at_the_entry_of_a_callback(press):
    seen = []
    callbacks = Callbacks()
    press_then_call_back(press, int(signal.SIGINT), callbacks.address(lambda i: seen.append(i)))
    with pytest.raises(KeyboardInterrupt):
        callbacks.raise_any()
    assert not seen


def test_other_unraisable_exceptions_are_passed_on(monkeypatch):
    class Faulty:
        def __del__(self):
            raise LookupError

    heard = []
    monkeypatch.setattr(sys, "unraisablehook", lambda found: heard.append(found.exc_type))
    Callbacks().address(lambda i: None)
    Faulty()
    assert heard == [LookupError]


def test_while_an_array_is_returned(press):
    with pytest.raises(KeyboardInterrupt):
        press_then_return_an_array(press, int(signal.SIGINT))


def test_in_a_destructor_while_compiling(press):
    class Pressing:
        def __del__(self):
            signal.raise_signal(signal.SIGINT)

    class PressOnce(event.Listener):
        n_passes = 0

        def on_start(self, started):
            pass

        def on_end(self, ended):
            self.n_passes += 1
            if self.n_passes == 1:
                Pressing()

    namespace = {"__name__": __name__}
    exec("def double(x): return 2 * x", namespace)  # without a file, so that it is never cached
    double = kernel(namespace["double"])
    listener = PressOnce()
    with event.install_listener("numba:run_pass", listener), pytest.raises(KeyboardInterrupt):
        double(3)
    assert listener.n_passes == 2  # the second ended as soon as it started
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
    assert double(3) == 6


def test_after_the_last_pass(press):
    reached = []
    with pytest.raises(KeyboardInterrupt), interrupts_between_passes():
        signal.raise_signal(signal.SIGINT)
        reached.append("the end")
    assert reached
