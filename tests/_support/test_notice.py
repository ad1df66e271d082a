import io
import sys

import numba
import pytest
from numba.core import event

from sqensemble._support._compile import IS_COMPILED
from sqensemble._support._messages import _Notice

pytestmark = pytest.mark.skipif(not IS_COMPILED, reason="nothing is compiled")


def compile_in(module):
    def double(x):
        return 2 * x

    double.__module__ = module
    numba.njit(double)(1)


@pytest.mark.parametrize("is_terminal", [True, False])
def test_only_our_first_compile_is_announced_and_only_on_a_terminal(is_terminal, monkeypatch):
    monkeypatch.setattr(sys, "stderr", stream := io.StringIO())
    stream.isatty = lambda: is_terminal
    monkeypatch.setattr(_Notice, "is_due", False)  # silences the package's own listener
    notice = _Notice()
    notice.is_due = True
    with event.install_listener("numba:compile", notice):
        compile_in(__name__)
        assert not stream.getvalue()
        compile_in("sqensemble.mixing")
        compile_in("sqensemble.mixing")
    assert stream.getvalue().count("is compiling") == is_terminal
