"""Getting Ctrl-C to the caller, soon and unchanged, while Numba compiles or compiled code runs.

Python runs a signal's handler only in the main thread, between two instructions of Python code.
All that is said here of Ctrl-C holds for any handler that raises, such as that of a timeout.
"""

import signal
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from types import FrameType
from typing import Any

from numba.core import event

# A block of rows visits this many floats of state. That takes the slowest rule about 0.2 seconds.
_FLOATS_PER_BLOCK = 400_000


def row_blocks(n_rows: int, state_size: int) -> list[slice]:
    """Cut rows into blocks for compiled code, so that Python can notice Ctrl-C between them."""
    length = max(_FLOATS_PER_BLOCK // state_size, 1)
    return [slice(first, first + length) for first in range(0, n_rows, length)]


def cause_of(error: SystemError) -> BaseException:
    """Return the interrupt behind a `SystemError`, or the error itself if it has no other cause.

    Numba runs a little Python code to return an array, and does not expect that code to raise.
    """
    cause: BaseException | None = error
    while isinstance(cause, SystemError):
        cause = cause.__cause__
    return error if cause is None else cause


class _HeldSignals(event.Listener):
    """Signals that have come, and whose handlers run when the compiler starts its next pass."""

    def __init__(self, handlers: dict[int, Any]) -> None:
        self._handlers = handlers
        self._waiting: list[tuple[int, FrameType | None]] = []

    def hold(self, number: int, frame: FrameType | None) -> None:
        self._waiting.append((number, frame))

    def deliver(self) -> None:
        while self._waiting:
            number, frame = self._waiting.pop(0)
            self._handlers[number](number, frame)

    def on_start(self, started: Any) -> None:
        if _is_main_thread():  # listeners also hear the passes of other threads
            self.deliver()

    def on_end(self, ended: Any) -> None:
        pass


@contextmanager
def interrupts_between_passes() -> Iterator[None]:
    """While Numba compiles or reads its cache, let signals in only between the compiler's passes.

    Elsewhere an interrupt may land in a callback from LLVM or in a destructor. Python would print
    it there and go on, and the machine code would be left half loaded.
    """
    if not _is_main_thread():
        yield
        return
    installed = {int(number): signal.getsignal(number) for number in signal.valid_signals()}
    handlers = {number: handler for number, handler in installed.items() if callable(handler)}
    held = _HeldSignals(handlers)
    with ExitStack() as undo:
        undo.callback(held.deliver)
        for number, handler in handlers.items():
            undo.callback(signal.signal, number, handler)
            signal.signal(number, held.hold)
        undo.enter_context(event.install_listener("numba:run_pass", held))
        yield


def _is_main_thread() -> bool:
    return threading.current_thread() is threading.main_thread()
