"""What users stored with a release still loads, and gives the same numbers.

The files in `version_1` were made by commit 77587a8 under Python 3.11, from `model.py`, and are never made
again. One pickle is of `derivatives()`, with the model run as `__main__` so that its code travels too. The
other is of `Joined().gradient`, with the model imported.
"""

import pickle
import runpy
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

SAMPLES = Path(__file__).with_name("version_1")
X, W = np.array([0.5, -1.0, 2.0]), np.array([1.0, 2.0, 3.0])


def check_pickles():
    loaded = pickle.loads((SAMPLES / "derivatives.pickle").read_bytes())
    for name in "grad", "attribute", "recomputed", "method":
        assert_allclose(loaded[name](X), 3 * W * X**2)
    for name in "hessian", "nested":
        assert_allclose(loaded[name](X), np.diag(6 * W * X))
    assert_allclose(np.hstack(loaded["value_and_grad"](X)), [W @ X**3, *(3 * W * X**2)])
    assert_allclose(loaded["jacobian"](X), np.diag(2 * W * X))
    assert_allclose(loaded["sparse"](X).toarray(), np.diag(2 * W * X))
    assert_allclose(loaded["hvp"](X, W), 6 * W * W * X)
    assert_allclose(loaded["numba"](X), 3 * np.exp(X))
    assert_allclose(loaded["decorated"](X), W @ X**3 + X.sum())
    assert_allclose(loaded["decorated"].grad(X), 3 * W * X**2)
    assert_allclose(loaded["rule"](X), W)
    assert_allclose(loaded["ufunc"](X), np.diag(np.exp(X)))
    assert_allclose(pickle.loads((SAMPLES / "joined.pickle").read_bytes())(X), 3 * W * X**2)


@pytest.mark.skipif(sys.version_info[:2] != (3, 11), reason="a pickle holds its own Python's bytecode")
def test_pickles():
    # In a process of its own, since they bring a custom rule.
    subprocess.run([sys.executable, __file__], check=True)


def test_exported_modules():
    reverse, forward = (
        runpy.run_path(str(SAMPLES / f"powers_{mode}.txt")) for mode in ("reverse", "forward")
    )
    assert_allclose(reverse["value_and_grad_powers"](X)[1], 3 * np.exp(X))
    assert_allclose(forward["jvp_powers"](X, d_x=W)[1], 3 * W @ np.exp(X))


if __name__ == "__main__":
    check_pickles()
