"""Infinities, overlaps, arrays of objects and records, and results whose dtype hangs on a value."""

import numpy as np
import pytest

import s2sad

INF = np.inf


def check(f, a=0.7):
    slope = (np.array(f(a + 1e-6), float) - np.array(f(a - 1e-6), float)) / 2e-6
    value, tangent = s2sad.jvp(lambda a: np.array(f(a), float), (a,), (1.0,))
    np.testing.assert_allclose(value, np.array(f(a), float), rtol=1e-12)
    np.testing.assert_allclose(tangent, slope, atol=1e-7)
    total = s2sad.grad(lambda a: np.sum(np.array(f(a), float)), mode="reverse")(a)
    assert total == pytest.approx(np.sum(slope), abs=1e-6)


@pytest.mark.parametrize(
    "f",
    [
        lambda a: np.interp(0.5, [-INF, 1.0, INF], [a, a, a]),
        lambda a: np.interp(np.array([0.5, 1.0, 3.0]) * a, [-INF, 1.0, INF], [1.0, a * a, 2.0]),
        lambda a: np.interp(0.5, [-INF, INF], [a, a]),
        lambda a: np.interp([1.0, 1.5], [0.0, 1.0, 2.0], [INF, a, a * a]),
        lambda a: a * np.isinf(np.interp([0.5, 1.5], [0.0, 1.0, 2.0], [INF, INF, a])),
        lambda a: np.abs(np.interp(0.5, [-INF, 1.0], [1j, a + 2j])),
    ],
)
def test_interpolation_between_infinities(f):
    check(f)


@pytest.mark.parametrize("ufunc", [np.add, np.subtract, np.multiply, np.divide, np.maximum, np.hypot])
def test_at_reads_values_that_overlap_before_it_writes(ufunc):
    def f(a):
        x = np.arange(1.0, 7.0) ** a
        ufunc.at(x, [3, 3, 4], x[2:5])
        return x

    check(f)


@pytest.mark.parametrize(
    "f",
    [
        lambda a: np.vectorize(lambda x: 3 * x if x > 0 else 0)(a * np.array([-1.0, 1.0, 2.0])),
        lambda a: np.vectorize(lambda x: 3 * x if x > 0 else 0)(a * np.array([1.0, -1.0, 2.0])),
        lambda a: np.vectorize(lambda x: x * a if x else x)(np.arange(4)),
        lambda a: np.apply_along_axis(lambda x: x[1] if x[0] > 0 else 1, 1, a * np.array([[-1, 2], [1, 4]])),
        lambda a: np.piecewise(np.arange(4), [np.arange(4) > 1], [lambda x: a * x, 3 * a]),
    ],
)
def test_the_first_result_decides_the_dtype(f):
    check(f)


OBJECTS = np.array([0.5, 2, 1.5], object)


def filled(a):
    y = np.zeros(2, dtype=object)
    y[0] = a * a
    return y * a


@pytest.mark.parametrize(
    "f",
    [
        lambda a: np.array([a, a * a], dtype=object) * a,
        lambda a: np.array([a, a * a], object) * a,
        lambda a: np.asarray(a * np.ones(2), dtype="O") * a,
        lambda a: (a * np.ones(2)).astype(object) * a,
        lambda a: np.full(2, a, dtype=object) * a,
        lambda a: np.array([a * np.ones(3), OBJECTS], dtype=float),
        lambda a: np.array([a * np.ones(3), OBJECTS]),
        lambda a: np.append(OBJECTS, a * np.ones(2)),
        filled,
    ],
)
def test_arrays_of_objects(f):
    check(f)
    assert s2sad.jvp(lambda a: (a, f(a).dtype == f(0.7).dtype), (0.7,), (1.0,))[0][1]


RECORD = np.dtype([("mass", float), ("count", int)])


def through_a_field(a):
    table = np.zeros(2, RECORD)
    table["mass"] = a * a
    return table["mass"]


def through_a_record(a):
    table = np.zeros(2, RECORD)
    table[0] = (a * a, 1)
    return table["mass"]


@pytest.mark.parametrize(
    "f",
    [
        lambda a: np.array([(a, 1), (a * a, 2)], dtype=RECORD)["mass"],
        lambda a: np.array([(a, 1), (a * a, 2)], [("mass", float), ("count", int)])["mass"],
        lambda a: (a * np.ones(2)).astype(RECORD)["mass"],
        lambda a: np.full(2, a, RECORD)["mass"],
        lambda a: np.array([a, a], dtype=str).astype(float),
        lambda a: np.sort(np.array([(2.0, 1), (1.0, 2)], RECORD), order="mass")["mass"] * a,
        through_a_field,
        through_a_record,
    ],
)
def test_records_are_right_or_refused(f):
    try:
        check(f)
    except s2sad.DifferentiationError as refusal:
        assert __file__ in str(refusal)


@pytest.mark.parametrize("reduce", [np.median, np.nanmedian])
def test_overwrite_input_shuffles_as_numpy_does(reduce):
    def f(a):
        x = np.array([5.0, 1.0, 4.0, 2.0, 3.0, 2.0]) ** a
        return x * 0 + reduce(x, overwrite_input=True) + x

    check(f)


def test_arguments_that_numpy_rejects_raise_its_exception():
    with pytest.raises(TypeError, match="Cannot cast"):
        s2sad.grad(lambda x: np.interp(x * 1j, x, x).real.sum())(np.arange(3.0))


def test_inner_of_a_number_and_a_matrix():
    matrix = np.arange(6.0).reshape(2, 3)
    np.testing.assert_array_equal(
        s2sad.jvp(lambda a: np.inner(a, matrix), (2.0,), (1.0,)), (2 * matrix, matrix)
    )


def test_interp_with_knots_out_of_order():
    slope = s2sad.grad(lambda x: np.interp(x, [0.0, 2, 1, 3, 4], [0.0, 1, 2, 3, 7]))
    assert slope(3.5) == 4
    with pytest.raises(s2sad.DifferentiationError, match="do not increase"):
        slope(1.5)
