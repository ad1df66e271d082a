"""The compile cache: damaged files are rebuilt, and the two pipelines keep their files apart."""

import runpy

import numba
import numpy as np
import pytest
from numba.core import event

from sqensemble._support import _compile
from sqensemble._support._crossing import invoke

pytestmark = pytest.mark.skipif(not _compile.IS_COMPILED, reason="nothing is cached")

SOURCE = """
from sqensemble._support._compile import kernel

@kernel
def double(x):
    return 2 * x

def triple(x: int) -> int:
    return 3 * x
"""


@pytest.fixture
def fresh(tmp_path, monkeypatch):
    """Return a function that defines those of SOURCE anew, as another process would."""
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    monkeypatch.syspath_prepend(tmp_path)
    (tmp_path / "cached_functions.py").write_text(SOURCE)
    return lambda: runpy.run_module("cached_functions", run_name=_compile.__name__)


def compiles(call):
    with event.install_recorder("numba:run_pass") as passes:
        assert call() == 6
    return bool(passes.buffer)


def flip_a_bit(data):
    middle = len(data) // 2
    return data[:middle] + bytes([data[middle] ^ 1]) + data[middle + 1 :]


@pytest.mark.parametrize("suffix", ["nbi", "nbc", "sha256"])
@pytest.mark.parametrize("damage", [lambda data: data[: len(data) // 2], flip_a_bit])
def test_a_damaged_cache_is_rebuilt(suffix, damage, fresh, tmp_path):
    calls = [lambda: fresh()["double"](3), lambda: invoke(fresh()["triple"], 2)]
    assert [compiles(call) for call in calls] == [True, True]
    for path in tmp_path.rglob(f"*.{suffix}"):
        path.write_bytes(damage(path.read_bytes()))
    assert [compiles(call) for call in calls] == [True, True]
    assert [compiles(call) for call in calls] == [False, False]


def test_a_second_signature_is_not_taken_for_damage(fresh):
    double = fresh()["double"]
    assert compiles(lambda: double(3))
    assert compiles(lambda: double(np.float32(3)))
    assert not compiles(lambda: fresh()["double"](3))
    assert not compiles(lambda: fresh()["double"](np.float32(3)))


def test_code_from_another_pipeline_is_not_used(fresh, monkeypatch):
    assert compiles(lambda: fresh()["double"](3))
    monkeypatch.setattr(_compile, "_PIPELINE_NAME", "another")
    assert compiles(lambda: fresh()["double"](3))
