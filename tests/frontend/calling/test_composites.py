"""A composite's library function is tried on examples, which must be safe to give it."""

import numpy as np
import pytest

from frontend.lowered import check
from s2sad.frontend.calling.composites import _example
from s2sad.ir.nodes import Var
from s2sad.ir.types import Array


def test_an_example_of_pivots_is_in_range():
    assert _example(Var(Array(np.dtype(np.int32), 1))).tolist() == [0]


def test_pivots_as_an_argument():
    linalg = pytest.importorskip("scipy.linalg")
    lu, pivots = linalg.lu_factor(np.array([[1.0, 2.0], [3.0, 4.0]]))
    check(lambda lu, pivots, b: linalg.lu_solve((lu, pivots), b), (lu, pivots, np.array([1.0, -2.0])))
