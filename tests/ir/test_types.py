"""The type of a variable where paths meet."""

import numpy as np
import pytest

from s2sad.ir.types import FLOAT, INT, NUMERIC, TEXT, Array, Shape, join

VECTOR = Array(np.dtype(float), 1)


@pytest.mark.parametrize(
    ("first", "second", "joined"),
    [(INT, FLOAT, FLOAT), (FLOAT, VECTOR, NUMERIC), (Shape(1), Shape(2), Shape(None)), (FLOAT, TEXT, None)],
    ids=str,
)
def test_the_join_holds_either(first, second, joined):
    assert join(first, second) == join(second, first) == joined
