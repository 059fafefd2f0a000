"""Array statements mean natively what they mean in NumPy."""

import numpy as np
import pytest

from backend.native.natively import Compiled, check, normal
from s2sad.backend.native import RerunInPython

slow = pytest.mark.slow


def test_overlapping_slices_are_read_before_they_are_written():
    def shifts(x, m, k):
        x[1:] *= x[:-1]
        x[:] = x[::-1]
        early = x + 1.0
        x[0] = 7.0
        m[k] -= m[0] * m[k, 0]
        m += m.T
        m[:, 0] = m[1]
        return early * 2.0

    check(shifts, normal(5), normal(3, 3), 0).check(normal(2), normal(2, 2), 1)


def test_axes_of_length_one_stretch_at_run_time():
    def combine(a, b):
        return a * b + 1.0

    compiled = check(combine, normal(2, 3), normal(2, 3))
    with pytest.raises(RerunInPython):
        compiled(normal(2, 3), normal(2, 2))
    for a, b in [((2, 1), (1, 3)), ((1, 1), (2, 3)), ((2, 0), (2, 1)), ((4, 2), (4, 2))]:
        compiled.check(normal(*a), normal(*b))


def test_slices_are_clamped_and_count_from_the_end():
    def pieces(x, a, b):
        return x[a:b] * 1.0, x[b:a:-1] * 1.0, x[a::2] * 1.0, x[:-b] * 1.0

    compiled = check(pieces, normal(6), 1, 4)
    for a in range(-8, 9):
        for b in range(-8, 9):
            compiled.check(normal(6), a, b)


def test_arguments_may_have_any_layout():
    def scale(a, b):
        b[1:] += a[:-1]
        return a.reshape(-1) * 2.0

    compiled = check(scale, normal(3, 4), normal(3, 4))
    compiled.check(normal(4, 3).T, normal(6, 8)[::2, ::-2])
    compiled.check(np.broadcast_to(normal(4), (3, 4)), normal(3, 4))
    with pytest.raises(RerunInPython):
        compiled(normal(3, 4), np.broadcast_to(normal(4), (3, 4)))


def test_reductions_along_axes():
    def reductions(t):
        return t.sum(axis=(0, 2)), np.max(t, axis=1, keepdims=True), t.T.prod(axis=-1), np.argmin(t, axis=0)

    compiled, spoiled = check(reductions, normal(2, 3, 4)), normal(2, 3, 40)
    spoiled[1, 1, 17] = np.nan
    compiled.check(spoiled)
    with pytest.raises(RerunInPython):
        compiled(normal(2, 0, 4))


def test_indexing_by_arrays():
    def pick(t, rows, columns):
        picked = t[rows, :, columns], t[:, None, rows[:, None], columns], t[t > 0]
        np.add.at(t, (0, rows), 1.0)
        t[1, rows] = t[1, columns]
        return picked

    compiled = check(pick, normal(3, 3, 3), np.array([0, -1, 0]), np.array([2, 1, 1]))
    with pytest.raises(RerunInPython):
        compiled(normal(3, 3, 3), np.array([0, 3, 0]), np.array([2, 1, 1]))


def test_results_share_memory_as_in_python():
    def views(x):
        y = x * 2.0
        return x, x[1:], y, y[::-1]

    x = normal(4)
    same, tail, y, backwards = check(views, x)(x)
    assert same is x and np.shares_memory(tail, x) and np.shares_memory(y, backwards)


def test_arrays_outlive_the_trip_that_made_them():
    def history(x, steps):
        kept, other = [], x.copy()
        for k in range(steps):
            x, other = other[::-1], x * 0.5 + k
            if k % 2:
                kept.append(x)
        return np.array(kept), x + other

    check(history, normal(3), 40).check(normal(200), 7)


def test_products_of_every_size_and_layout():
    def product(a, b):
        return a @ b, a.T.T[::-1] @ b[:, 0], a[0] @ b, b.T @ a.T

    compiled = check(product, normal(2, 3), normal(3, 4))
    sizes = (1, 2, 3, 4, 5, 9, 40)
    for rows, terms, columns in ((a, b, c) for a in sizes for b in (0, *sizes) for c in sizes):
        compiled.check(normal(rows, terms), normal(terms, columns + 1)[:, 1:])


@slow
def test_factorisations_small_and_large():
    def factorise(a, b):
        square = a @ np.swapaxes(a, -1, -2)
        return (
            np.linalg.solve(a, b),
            np.linalg.inv(a),
            np.linalg.det(a),
            *np.linalg.slogdet(a),
            np.linalg.cholesky(square),
        )

    compiled = Compiled(factorise, normal(2, 3, 3), normal(3))
    for n in (1, 2, 5, 12, 13, 30):
        compiled.check(0.1 * normal(2, n, n) + np.eye(n)[::-1], normal(n))
    with pytest.raises(RerunInPython):
        compiled(np.ones((1, 2, 2)), normal(2))


@slow
@pytest.mark.parametrize(
    "dtype", [np.float32, np.complex128, np.complex64, np.int64, np.int8, np.uint8, bool]
)
def test_dtypes_are_numpys(dtype):
    def arithmetic(a, b):
        return (
            a + b,
            a * 100,
            a * 0.5,
            abs(a) ** 3,
            a / 3,
            a @ b.T,
            a.sum(axis=0),
            np.cumsum(a),
            np.where(a == b, a, 1),
        )

    check(arithmetic, abs(3 * normal(2, 3)).astype(dtype), abs(3 * normal(3, 2).T).astype(dtype, order="C"))


@slow
def test_a_write_to_a_reshaped_array_reaches_it():
    def through(m):
        a = m * 2.0
        a.reshape(-1)[::2] = 0.0
        return a

    with pytest.raises(RerunInPython):  # NumPy keeps the layout of `m`, and so reshapes a copy.
        check(through, normal(2, 3))(normal(3, 2).T)


@slow
def test_new_arrays_and_orders():
    def build(x, n):
        order = np.argsort(x)
        made = np.array([[x[0], 1.0], [n, x[1]]]), np.concatenate([x, np.arange(n), np.full(2, x[0])])
        return (
            made,
            np.eye(n),
            np.sort(x),
            order,
            np.searchsorted(x[order], x + 0.3),
            np.arange(0.5, n, 0.7),
            x[::n] * 1,
        )

    check(build, normal(7), 3).check(normal(33), 1)
