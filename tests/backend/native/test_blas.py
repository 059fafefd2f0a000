"""Native code gives the same answers with either copy of BLAS and LAPACK."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

import s2sad

PROGRAM = """
import sys

import numpy as np
import s2sad
from s2sad.backend.native.runtime import blas

if sys.argv[1] == "hidden":
    blas._in_numpy = lambda routine: None


def cost(b, a):
    return np.sum(np.linalg.solve(a @ a, b)) + np.sum(np.linalg.eigvalsh(a + a.T)) * np.sum(a @ b)


a = np.roll(np.eye(20), 1, axis=0) + np.random.default_rng(0).normal(size=(20, 20)) / 20  # It needs pivots.
expected = np.linalg.solve((a @ a).T, np.ones(20)) + 2 * np.trace(a) * a.sum(axis=0)
np.testing.assert_allclose(s2sad.grad(cost, backend="numba")(np.ones(20), a), expected, rtol=1e-10)
assert not (blas.is_numpys() and sys.argv[1] == "hidden")
"""


def test_either_copy_serves_and_they_share_no_machine_code(tmp_path):
    pytest.importorskip("scipy")
    (script := tmp_path / "program.py").write_text(PROGRAM)
    settings = {
        "S2SAD_CACHE_DIR": str(tmp_path / "cache"),
        "PYTHONPATH": str(Path(s2sad.__file__).parents[1]),
    }
    for numpys in ("as it is", "hidden"):
        run = subprocess.run([sys.executable, script, numpys], env=os.environ | settings, capture_output=True)
        assert run.returncode == 0, run.stderr.decode()
