"""Points where a careless formula gives NaN, overflows or picks the wrong side, with slopes by hand."""

import math

import numpy as np
import pytest
from numpy.lib.stride_tricks import sliding_window_view

import s2sad

pytestmark = pytest.mark.filterwarnings("error")
INF, NAN, EULER = np.inf, np.nan, 0.5772156649015329


def chain_of_logaddexp(x):
    total = -INF
    for term in x + np.array([-INF, 0.0, 0.0]):
        total = np.logaddexp(total, term)
    return total


def scattered_logaddexp(x):
    sums = x[:2].copy()
    np.logaddexp.at(sums, [0, 0], x[2:])
    return np.sum(sums)


def diagonal_follows_its_matrix(x):
    matrix = np.outer(x, x)
    diagonal = np.diag(matrix)
    matrix *= x[0]
    return np.sum(diagonal)


def windows_follow_their_array(x):
    u = x.copy()
    windows = sliding_window_view(u, 2)
    u *= u
    return np.sum(windows)


POINTS = {
    "prod, one zero": (np.prod, [2, 0, 3], [0, 6, 0]),
    "prod, two zeros": (np.prod, [0, 0, 3], [0, 0, 0]),
    "prod that underflows": (np.prod, [1e-200, 1e-200], [1e-200, 1e-200]),
    "cumprod": (lambda x: np.sum(np.cumprod(x)), [2, 0, 3], [1, 8, 0]),
    "cumprod that underflows": (lambda x: np.cumprod(x)[-1], [1e-200, 1e-200, 1e100], [1e-100, 1e-100, 0]),
    "max shares a tie": (np.max, [3, 1, 3], [0.5, 0, 0.5]),
    "min shares a tie": (lambda x: np.sum(x[None].min(axis=1)), [1, 1, 1, 1], [0.25] * 4),
    "maximum shares a tie": (lambda x: np.sum(np.maximum(x, 0)), [-1, 0, 1], [0, 0.5, 1]),
    "maximum of infinities": (lambda x: np.sum(np.maximum(x, -INF) + np.minimum(x, INF)), [2], [2]),
    "fmax skips NaN": (lambda x: np.sum(np.fmax(x, NAN)), [2], [1]),
    "nanmax": (np.nanmax, [1, NAN, 2], [0, 0, 1]),
    "nanvar": (np.nanvar, [1, NAN, 3], [-1, 0, 1]),
    "std of equal values": (np.std, [2, 2], [0, 0]),
    "median of an even number": (np.median, [4, 1, 2, 9], [0.5, 0, 0.5, 0]),
    "hypot at the origin": (lambda x: np.hypot(x[0], x[1]) + math.hypot(x[0], x[1]), [0, 0], [0, 0]),
    "hypot of large values": (lambda x: np.hypot(x[0], x[1]), [3e200, 4e200], [0.6, 0.8]),
    "arctan2 of large values": (lambda x: np.arctan2(x[0], x[1]), [3e200, 4e200], [1.6e-201, -1.2e-201]),
    "arcsinh of a large value": (lambda x: np.arcsinh(x[0]), [1e200], [1e-200]),
    "arccosh of a large value": (lambda x: math.acosh(x[0]), [1e200], [1e-200]),
    "expm1 far to the left": (lambda x: np.expm1(x[0]), [-50], [math.exp(-50)]),
    "tanh far out": (lambda x: np.tanh(x[0]), [800], [0]),
    "logaddexp of large values": (lambda x: np.logaddexp(x[0], x[1]), [1000, -1000], [1, 0]),
    "logaddexp from minus infinity": (chain_of_logaddexp, [1, 2, 2], [0, 0.5, 0.5]),
    "logaddexp.reduce": (lambda x: np.logaddexp.reduce(x + np.array([-INF, 0, 0])), [1, 4, 4], [0, 0.5, 0.5]),
    "logaddexp2.reduce from a large start": (
        lambda x: np.logaddexp2.reduce(x, initial=1e17, where=np.array([True, False, True])),
        [1e17, 1e18, 1e17],
        [1 / 3, 0, 1 / 3],
    ),
    "logaddexp.accumulate from minus infinity": (
        lambda x: np.logaddexp.accumulate(x)[2],
        [-INF, 3, 3],
        [0, 0.5, 0.5],
    ),
    "logaddexp.at of large values": (scattered_logaddexp, [1e17] * 4, [1 / 3, 1, 1 / 3, 1 / 3]),
    "an integer base beyond 64 bits": (lambda x: (10**30) ** x[0].item(), [0], [30 * math.log(10)]),
    "sinc at zero": (lambda x: np.sum(np.sinc(x)), [0, 1e-9], [0, -(np.pi**2) / 3 * 1e-9]),
    "sqrt at zero": (lambda x: math.sqrt(x[0]), [0], [INF]),
    "pow at zero": (lambda x: math.pow(x[0], 0) + math.pow(x[0], x[1]), [0, 2], [0, 0]),
    "fmod of a negative": (lambda x: np.fmod(x[0], x[1]), [-7, 2], [1, 3]),
    "remainder of a negative": (lambda x: np.remainder(x[0], x[1]), [-7, 2], [1, 4]),
    "fmod just below a multiple": (lambda x: math.fmod(x[0], x[1]), [1, 0.1], [1, -9]),
    "copysign": (lambda x: np.copysign(x[0], x[1]) + math.copysign(x[0], -0.0), [-2, -3], [2, 0]),
    "lgamma": (lambda x: math.lgamma(x[0]), [1], [-EULER]),
    "lgamma of a negative": (lambda x: math.lgamma(x[0]), [-0.5], [2 - EULER - 2 * math.log(2)]),
    "nan_to_num": (lambda x: np.sum(np.nan_to_num(x, posinf=1.0)), [NAN, INF, 2], [0, 0, 1]),
    "vander at zero": (lambda x: np.sum(np.vander(x, 3)), [0, 1], [1, 3]),
    "diag is a view": (diagonal_follows_its_matrix, [2, 3], [21, 12]),
    "windows are a view": (windows_follow_their_array, [1, 2, 3], [2, 8, 6]),
}


@pytest.mark.parametrize(("function", "point", "expected"), POINTS.values(), ids=POINTS)
def test_gradient_at_an_awkward_point(function, point, expected):
    point = np.array(point, float)
    np.testing.assert_allclose(s2sad.grad(function, mode="reverse")(point), expected, rtol=1e-13)
    slopes = [s2sad.jvp(function, (point,), (unit,))[1] for unit in np.eye(len(point))]
    np.testing.assert_allclose(slopes, expected, rtol=1e-13)


def test_second_derivatives_of_a_product_with_two_zeros():
    product = s2sad.hvp(np.prod)(np.array([0.0, 0.0, 3.0]), np.array([1.0, 2.0, 4.0]))
    assert product.tolist() == [6, 3, 0]


@pytest.mark.parametrize(
    "length",
    [lambda x: math.hypot(x[0], x[1], x[2]), lambda x: math.dist(x, (0, 0, 0)), lambda x: np.hypot.reduce(x)],
)
def test_a_length_is_smooth_along_an_axis(length):
    np.testing.assert_allclose(s2sad.hessian(length)(np.array([0.0, 0.0, 2.0])), np.diag([0.5, 0.5, 0]))


def test_higher_derivatives_of_special_functions():
    assert s2sad.grad(s2sad.grad(math.lgamma))(1.0) == pytest.approx(np.pi**2 / 6, rel=1e-14)
    assert s2sad.grad(s2sad.grad(np.sinc))(0.0) == pytest.approx(-(np.pi**2) / 3, rel=1e-14)
    assert s2sad.grad(s2sad.grad(np.i0))(0.0) == pytest.approx(0.5, rel=1e-14)


MISTAKES = {
    "concatenate": lambda x: np.concatenate([x[None], x[None, 1:]]),
    "split": lambda x: np.split(x, 2)[0],
    "squeeze": lambda x: np.squeeze(x, 0),
    "take": lambda x: np.take(x, [3]),
    "insert": lambda x: np.insert(x, 4, 0.0),
    "repeat": lambda x: np.repeat(x, [1, -1, 1]),
    "pad": lambda x: np.pad(x, -1),
    "quantile": lambda x: np.quantile(x, 1.5),
    "average": lambda x: np.average(x, weights=0 * x),
    "max": lambda x: np.max(x[:0]),
    "axis": lambda x: np.roll(x, 1, axis=1),
    "bincount": lambda x: np.bincount([0, -1, 1], x),
    "math domain": lambda x: math.acos(x[2]),
}


@pytest.mark.parametrize("mistake", MISTAKES.values(), ids=MISTAKES)
def test_a_mistake_raises_what_the_real_function_raises(mistake):
    x = np.array([1.0, 2.0, 3.0])
    with pytest.raises(Exception) as real:
        mistake(x)
    with pytest.raises(real.type) as ours:
        s2sad.vjp(mistake, x)
    assert not isinstance(ours.value, s2sad.DifferentiationError)


@pytest.mark.parametrize("dispatched", [False, True])
@pytest.mark.parametrize(
    "product",
    [
        lambda data, x: np.einsum("ij,j->i", data, x),
        lambda data, x: np.convolve(data.ravel(), x[::-1], "valid")[::2],
    ],
)
def test_discarded_missing_data_do_not_poison_a_sum_of_products(product, dispatched):
    data = np.array([[1.0, 2.0], [np.nan, 5.0]])

    def loss(x):
        if dispatched:
            set()
        return np.sum(np.where([True, False], product(data, x) ** 2, 0.0))

    x = np.array([1.0, 1.0])
    np.testing.assert_allclose(s2sad.grad(loss)(x), [6, 12])
    np.testing.assert_allclose(s2sad.hessian(loss)(x), [[2, 4], [4, 8]])
    np.testing.assert_allclose(s2sad.jacobian(s2sad.grad(loss), mode="reverse")(x), [[2, 4], [4, 8]])
