"""A long string is data, and is not unrolled."""

import numpy as np
import pytest

import s2sad
from s2sad.testing import finite_difference

X = np.array([0.9, 1.1, 1.2, 0.8])
CODES = {"A": 0, "C": 1, "G": 2, "T": 3}


def by_letter(p, genome):
    return sum(p[CODES[letter]] ** 2 * k for k, letter in enumerate(genome))


def by_position(p, genome):
    return sum(p[CODES[genome[k]]] * p[CODES[genome[k - 1]]] for k in range(len(genome)) if genome[k] != "T")


@pytest.mark.parametrize("function", [by_letter, by_position])
def test_a_loop_over_a_string_is_native(function):
    gradient = s2sad.grad(function, backend="native")
    for genome in ("ACGTTGCA" * 50, "GGCA" * 100):
        np.testing.assert_allclose(gradient(X, genome), finite_difference(function, X, genome), atol=1e-5)
