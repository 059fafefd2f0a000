"""Subclasses and wrappers of arrays and numbers, against finite differences of the plain function."""

import copy
import math

import numpy as np
import pytest
from numpy.testing import assert_allclose

import s2sad
from s2sad.errors import ArgumentError, UnsupportedError
from taping.dispatching import check_first_order, check_second_order

pytestmark = pytest.mark.filterwarnings("ignore::PendingDeprecationWarning")
X = np.array([0.3, 1.2, -0.7, 0.5])
MASK = [False, True, False, False]


class Tagged(np.ndarray):
    def __array_finalize__(self, parent):
        self.gain = 1.5 * getattr(parent, "gain", 1.0)


class Scaled(np.ndarray):
    """It stands for its numbers times its `scale`, as a quantity with a unit does."""

    def __new__(cls, values, scale):
        made = np.asarray(values).view(cls)
        made.scale = scale
        return made

    def __array_finalize__(self, parent):
        self.scale = getattr(parent, "scale", 1.0)

    def __array_ufunc__(self, ufunc, method, *inputs, out=None, **options):
        result = super().__array_ufunc__(ufunc, method, *map(unscaled, inputs), **options)
        if out is None:
            return Scaled(result, 1.0)
        out[0].view(np.ndarray)[...] = result / getattr(out[0], "scale", 1.0)
        return out[0]

    def __array_function__(self, function, types, args, kwargs):
        if function is np.concatenate:
            return Scaled(np.concatenate([unscaled(each) for each in args[0]]), 1.0)
        return super().__array_function__(function, types, args, kwargs)

    def __float__(self):
        return float(unscaled(self))


def unscaled(value):
    return value.view(np.ndarray) * value.scale if isinstance(value, Scaled) else value


class Doubling(np.ndarray):
    def __array_wrap__(self, array, context=None, return_scalar=False):
        return super().__array_wrap__(np.asarray(2 * np.asarray(array)), context, return_scalar)


class Length(float):
    def __add__(self, other):
        return Length(super().__add__(2 * other))


def tagged(x):
    y = (2 * x).view(Tagged)
    y.gain = x[0]
    z = np.sin(y)[::-1].copy()
    assert type(z) is Tagged
    z[0] = y[1] ** 2
    return z * z.gain + np.cumsum(y) + np.array(list(y))


def scaled(x):
    y = Scaled(x.copy(), x[1])
    y += np.sqrt(abs(y))
    parts = np.concatenate([y, Scaled(x, 3.0)[:2]])
    return unscaled(parts * np.mean(y) - y.std()) + math.sin(Scaled(x[0], 0.01))


def masked(x):
    y = np.ma.masked_array(x * x, MASK)
    z = np.ma.log(np.clip(copy.deepcopy(y), 0.1, 1)) + np.sqrt(x * np.ma.masked_less(X, 0)) / y.sum()
    z[0] = y[3]
    z *= y
    return [z.mean(), np.sum(y), y.std(), np.ma.dot(y, x).sum(), *z.filled(x[1]), *y.compressed(), y.max()]


def matrices(x):
    a = np.matrix(x.reshape(2, 2))
    b = (a * a.T + np.matrix([[x[0], 0], [0, 1]])).I * a**2
    return b[0].A1 * b.sum(axis=0)[0, 1] + np.linalg.det(a)


def floats(x):
    length = copy.copy(Length(x[0])) + x[1]
    return [length * x[2], math.exp(length), np.sin(length), -length, length.real, float(length), 2 / length]


def iterated(x):
    out = np.zeros(4)
    with np.nditer([x, X, out], op_flags=[["readonly"], ["readonly"], ["writeonly"]]) as each:
        for a, b, c in each:
            c[...] = a * a * b
    steps = np.nditer(x.reshape(2, 2).T, flags=["multi_index"])
    while not steps.finished:
        out[steps.multi_index[0]] += steps[0] * steps.value
        steps.iternext()
    return out


def records(x):
    bodies = np.zeros(3, dtype=[("id", int), ("mass", float), ("at", float, 2)])
    bodies[0] = (7, x[0], x[2:])
    bodies[1]["mass"] = x[1] ** 2
    bodies[2] = bodies[0]
    bodies[1:2] = np.array([(3, x[1] ** 2, (0, x[0]))], bodies.dtype)
    _, mass, at = bodies[2]
    return [
        mass * at[1],
        bodies[0]["id"] * bodies[1]["mass"],
        *bodies[[2, 1]]["mass"],
        bodies.copy()[1].item()[1],
    ]


PROGRAMS = [tagged, scaled, masked, matrices, floats, iterated, records, lambda x: np.exp(x.view(Doubling))]


def scalar(function):
    def weighted(x):
        values = np.asarray(function(x))
        return np.sum(np.sin(values + np.arange(values.size)))

    return weighted


@pytest.mark.parametrize("function", PROGRAMS)
def test_first_derivatives(function):
    check_first_order(scalar(function), (X,), tolerance=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("function", PROGRAMS)
def test_second_derivatives(function):
    check_second_order(scalar(function), (X,))


def test_a_masked_zero_has_no_slope():
    gradient = s2sad.grad(lambda x: np.sum(np.ma.masked_array(x, MASK)))
    assert_allclose(gradient(np.zeros(4)), [1, 0, 1, 1])


@pytest.mark.parametrize("mode", ["reverse", "forward"])
def test_an_argument_varies_in_its_stored_numbers(mode):
    found = s2sad.grad(lambda y: float(np.sum(y * y)), mode=mode)(Scaled(X, 3.0))
    assert type(found) is np.ndarray
    assert_allclose(found, 18 * X)
    assert_allclose(s2sad.grad(np.sum, mode=mode)(np.ma.masked_array(X, MASK)), [1, 0, 1, 1])


def test_a_result_keeps_its_class():
    value, tangent = s2sad.jvp(lambda x: Scaled(x**2, 3.0), (X,), (np.ones(4),))
    assert value.scale == 3
    assert_allclose(tangent, 2 * X)
    with pytest.raises(ArgumentError, match="Scaled"):
        s2sad.jvp(np.sin, (X,), (Scaled(X, 2.0),))


def test_a_subclass_of_float_as_the_result():
    assert s2sad.grad(lambda x: Length(x * Length(x)))(3.0) == 6


def test_a_list_times_an_object_is_the_objects_product():
    class Unit:
        def __rmul__(self, values):
            return Scaled(values, 2.0)

    assert s2sad.grad(lambda x: unscaled([x, 1.0] * Unit())[0])(3.0) == 2


def filled_through_a_buffer(x, is_active, flags):
    weights = np.ones(3, np.float32)
    with np.nditer(weights, flags, ["readwrite"], [float], casting="same_kind") as items:
        for item in items:
            item[...] = item * (x if is_active else 2.0)
    return x * float(weights.sum())


@pytest.mark.parametrize("mode", ["forward", "reverse"])
@pytest.mark.parametrize("flags", [["buffered"], ["buffered", "external_loop"]])
def test_a_buffered_iterator_may_write_only_constants(mode, flags):
    slope = s2sad.grad(filled_through_a_buffer, mode=mode)
    assert slope(1.5, False, flags) == 6.0
    with pytest.raises(UnsupportedError, match="buffer"):
        slope(1.5, True, flags)


def test_a_buffered_iterator_is_refused():
    with pytest.raises(UnsupportedError, match="buffer"):
        s2sad.grad(lambda x: sum(np.nditer(x, ["buffered"], op_dtypes=[complex])).real)(X)
