"""A list of positions that is filled as the code runs may stay empty."""

import numpy as np
import pytest

import s2sad


def free_part(x, is_free):
    free = []
    for i in range(len(is_free)):
        if is_free[i]:
            free.append(i)
    return np.sum(np.outer(x, x)[free, :][:, free]) + x[0]


@pytest.mark.parametrize(("is_free", "want"), [([1, 0, 1], [9, 0, 8]), ([0, 0, 0], [1, 0, 0])])
def test_it_selects_nothing(is_free, want):
    assert list(s2sad.grad(free_part, backend="python")(np.array([1.0, 2.0, 3.0]), np.array(is_free))) == want
