"""What the passes make of small array statements. Each program is also run, and held against NumPy."""

import numpy as np
import pytest

import s2sad
from backend.native.natively import check, normal
from s2sad.backend.native.loops.guesses import first_guesses, next_guesses


def counts(function, *args):
    """Its loops, and the arrays that it makes besides its results."""
    text = check(function, *args).native.source
    return text.count(" in range("), text.count("nt.empty")


def test_a_reduction_joins_the_loop_that_feeds_it_and_needs_no_array():
    def moments(x):
        y = np.exp(x)
        return np.sum(y), np.sum(y * y * x)

    assert counts(moments, normal(20)) == (1, 0)


def test_a_matrix_that_lives_for_one_row_shrinks_to_a_row():
    def softmax(x):
        e = np.exp(x - np.max(x, axis=1, keepdims=True))
        return e / np.sum(e, axis=1, keepdims=True)

    compiled = check(softmax, normal(5, 9))
    (made,) = [line for line in compiled.native.source.splitlines() if "nt.empty" in line]
    assert made.startswith(" " * 8) and ",)," in made


def test_a_sum_that_a_later_loop_reads_keeps_them_apart():
    assert counts(lambda x: x - np.sum(x), normal(7)) == (2, 0)


def test_contiguous_axes_make_one_loop_and_others_do_not():
    assert counts(lambda x: x[1:] * x[:-1], normal(4, 3, 2)) == (1, 0)
    assert counts(lambda x: x[:, 1:] * x[:, :-1], normal(4, 3, 2)) == (2, 0)
    assert counts(lambda x: x[..., 1:] * 2.0, normal(4, 3, 2)) == (3, 0)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_extremes_keep_nans_and_the_order_of_signs(dtype):
    rows = [
        [-1, -2, -0.5],
        [1, -np.nan, 3],
        [np.nan, np.inf, 0],
        [-np.inf, -np.inf, -np.inf],
        [5e-40, -3, np.inf],
    ]
    check(lambda x: (x.max(axis=1), x.min(axis=1), x.max(axis=0), x[0].min()), np.array(rows, dtype))


def test_sums_of_products_go_to_blas_however_they_are_written():
    def layers(x, w):
        patch = np.sum(x[:, 1:, :2, None] * w[None, 1:], axis=(1, 2))
        return patch, np.einsum("bik,ikc->cb", x[..., :2], w), x @ x[0].T

    for n in (0, 1, 6):
        assert (
            check(layers, normal(n + 1, 4, 3)[: max(n, 1)], normal(4, 2, n)).native.source.count("nt.product")
            == 3
        )


def test_a_column_argument_is_stretched_by_its_own_guess():
    column, matrix = np.ones((3, 1)), np.ones((3, 4))
    first = first_guesses([matrix, column])
    assert (1, 1) in first and "dense" in first and "dense" not in first_guesses([matrix[:, :2]])
    assert next_guesses(first_guesses(), "shapes", [matrix, column]) == first
    assert "shapes" not in next_guesses(first, "shapes", [matrix, column])
    gradient = s2sad.grad(lambda a, m: np.sum(a * a * m), backend="native")
    for weights in (normal(3, 1), normal(3, 4), normal(1, 4), normal(3, 1)):
        np.testing.assert_allclose(gradient(matrix, weights), 2 * matrix * weights)
