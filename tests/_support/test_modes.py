"""Our pipelines, plain Numba and plain Python give the same numbers."""

import json
import os
import subprocess
import sys
from pathlib import Path

import numba
import numpy as np
import pytest

from sqensemble._support import _compile

SCRIPT = Path(__file__).with_name("numbers_by_mode.py")


def numbers(part, **variables):
    environment = os.environ | {"NUMBA_DISABLE_JIT": "0", "_SQENSEMBLE_PLAIN_NUMBA": "0"}
    command = [sys.executable, "-W", "error::RuntimeWarning", SCRIPT, part]
    done = subprocess.run(command, env=environment | variables, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


def assert_same(found, expected):
    assert found.keys() == expected.keys()
    for name, values in expected.items():
        assert np.isfinite(values).any()
        np.testing.assert_allclose(found[name], values, rtol=1e-9, atol=1e-12, err_msg=name)


@pytest.mark.slow
@pytest.mark.parametrize("part", ["rules", "streams", "panels"])
def test_plain_python_gives_the_same_numbers(part):
    assert_same(numbers(part, NUMBA_DISABLE_JIT="1"), numbers(part))


@pytest.mark.slow
def test_plain_numba_gives_the_same_numbers():
    assert_same(numbers("rules", _SQENSEMBLE_PLAIN_NUMBA="1"), numbers("rules"))


@pytest.mark.parametrize(
    ("version", "expected"),
    [("0.68.0", True), ("0.68.1", True), ("0.62.1", False), ("0.69.0", False), ("0.680", False)],
)
def test_our_pipelines_are_for_tested_releases_only(version, expected, monkeypatch):
    monkeypatch.delenv("_SQENSEMBLE_PLAIN_NUMBA", raising=False)
    monkeypatch.setattr(numba, "__version__", version)
    assert _compile._can_use_own_pipelines() == expected
