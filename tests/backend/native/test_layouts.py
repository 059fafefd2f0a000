"""Native code takes a view where NumPy does, and lays its results out as NumPy does, or else gives up."""

import itertools

import numpy as np
import pytest

from backend.native.natively import Compiled, assert_same, check, normal
from s2sad.backend.native import RerunInPython


def layouts(*shape):
    """Arrays of this shape, with the axes in each order, and with each step along each axis."""
    for axes in itertools.permutations(range(len(shape))):
        for steps in itertools.product((1, 2, -1), repeat=len(shape)):
            for margin in (0, 1):
                whole = normal(*(shape[k] * abs(step) + margin for k, step in zip(axes, steps)))
                part = whole[tuple(slice(None, None, step) for step in steps)]
                yield part[tuple(slice(shape[k]) for k in axes)].transpose(np.argsort(axes))


def answers(compiled, *shape, rest=()):
    """How often it answers. It does so as the plain function does, with each result laid out alike."""
    count = 0
    for ours, theirs in zip(layouts(*shape), layouts(*shape)):
        try:
            found = compiled(ours, *rest)
        except RerunInPython:
            assert_same(ours, theirs)
            continue
        expected = compiled.function(theirs, *rest)
        assert_same((found, ours), (expected, theirs))
        for a, b in zip(found, expected):
            assert (a.flags.c_contiguous, a.flags.f_contiguous) == (
                b.flags.c_contiguous,
                b.flags.f_contiguous,
            )
            assert np.shares_memory(a, ours) == np.shares_memory(b, theirs)
        count += 1
    return count


def test_ravel_copies_what_is_not_contiguous():
    def raveled(m):
        parts = m.ravel(), m[:, 0].ravel(), m[0].ravel(), m.T.ravel(), m.ravel("F"), m[:, :1].ravel()
        m *= 3.0
        return parts

    compiled = Compiled(raveled, normal(2, 3))
    assert [answers(compiled, *shape) for shape in [(2, 3), (1, 3), (3, 1)]] == [36] * 3


@pytest.mark.slow
def test_reshape_takes_a_view_wherever_strides_allow():
    def reshaped(t, rows):
        matrix = t.reshape(rows, -1)
        t *= 3.0
        return (matrix * 1.0).ravel(), t[0, :, 0].reshape(-1)

    def summed(t, rows):
        matrix = t.reshape(rows, -1)
        t *= 3.0
        return (matrix.sum(axis=0),)

    for compiled in (Compiled(function, normal(2, 2, 3), 2) for function in (reshaped, summed)):
        for shape, rows in itertools.product([(2, 2, 3), (2, 1, 6)], (1, 2, 3, 4)):
            assert answers(compiled, *shape, rest=(rows,))


def test_the_order_of_a_new_array_decides_whether_its_ravel_is_a_view():
    def column(m):
        a = m * 2.0
        old = a[:, 0].ravel()
        a *= 3.0
        return (old * 1.0,)

    assert answers(Compiled(column, normal(2, 3)), 2, 3) == 18


def test_results_lie_as_numpy_s_do():
    def results(m, picks):
        made = m.T * 2.0, np.sin(m), m.copy(), np.zeros_like(m), m[:, picks], m @ m.T
        return (
            *made,
            np.concatenate([m, m]),
            m[None] * m[:, :1],
            np.cumsum(m, axis=0),
            np.ones((2, 3), order="F"),
        )

    picks = np.array([0, 0, 2])
    assert answers(Compiled(results, normal(2, 3), picks), 2, 3, rest=(picks,)) == 36


@pytest.mark.slow
def test_the_results_of_composites_lie_as_the_library_s_do():
    def results(m):
        return np.pad(m, 1), np.cross(m.T, m.T[::-1], axis=0), np.roll(m, 1, axis=0)

    assert answers(Compiled(results, normal(2, 3)), 2, 3)


def test_a_result_keeps_its_gaps():
    assert answers(Compiled(lambda m: ((m + 1.0)[:, 0], (m * 2.0)[:, :2]), normal(2, 3)), 2, 3) == 18


def test_an_order_that_depends_on_the_path_is_left_to_python():
    def turned(m, times):
        for _ in range(times):
            m = m.T * 2.0
        return m

    with pytest.raises(RerunInPython):
        Compiled(turned, normal(2, 2), 1)(normal(2, 2), 1)


def test_a_write_to_a_view_that_is_read_only_is_left_to_python():
    def write(m, which):
        if which == 0:
            np.diagonal(m)[1:][0] = 1.0
        if which == 1:
            np.broadcast_to(m, m.shape)[0] = 1.0
        m[0, 0] = np.diagonal(m)[1]

    compiled = check(write, normal(2, 2), 2)
    for which in (0, 1):
        with pytest.raises(RerunInPython):
            compiled(normal(2, 2), which)
