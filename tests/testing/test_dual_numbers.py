import math
import pickle

import numpy as np
import pytest

from s2sad.testing import Dual, finite_difference
from s2sad.testing.dual import ELEMENTARY, elementary
from s2sad.testing.dual_run import dual_jacobian, dual_slopes
from s2sad.testing.vectors import NotApplicable, VectorFunction

derivative = Dual.derivative


@pytest.mark.parametrize("name", ELEMENTARY)
def test_every_slope_to_second_order(name):
    count = len(ELEMENTARY[name]) - 1
    point = [1.4] if name == "arccosh" else [0.7, 0.3][:count]
    for k in range(count):

        def f(x):
            return elementary(name, *point[:k], x, *point[k + 1 :])

        def slope(x):
            return derivative(f, x)

        assert slope(point[k]) == pytest.approx(finite_difference(f, point[k]), rel=1e-9, abs=1e-10)
        assert derivative(slope, point[k]) == pytest.approx(finite_difference(slope, point[k]), abs=1e-8)


def test_many_directions():
    x, y = Dual(0.7, [1, 0]), Dual(1.9, [0, 1])
    z = np.sin(x) / y + x
    np.testing.assert_allclose(z.tangent, [math.cos(0.7) / 1.9 + 1, -math.sin(0.7) / 1.9**2], rtol=1e-15)


def test_object_arrays():
    x = np.array([Dual(0.3, [1, 0]), Dual(1.2, [0, 1])])
    y = np.sum(np.exp(np.array([[1.0, 2.0]]) @ x) * x[0])
    np.testing.assert_allclose(y.tangent, math.exp(2.7) * np.array([1.3, 0.6]))
    np.testing.assert_allclose(derivative(lambda t: np.hypot([3.0, 0.0], t), 4.0), [0.8, 1.0])


def test_nesting_by_hand():
    assert (Dual(Dual(2.0, 1.0), 1.0) ** 3).tangent.tangent == 12.0


def test_perturbations_are_not_confused():
    assert derivative(lambda x: x * derivative(lambda y: x + y, 1.0), 1.0) == 1.0
    assert derivative(lambda x: x * derivative(lambda y: x * y, 1.0), 3.0) == 6.0
    assert derivative(lambda x: derivative(lambda y: x, 1.0), 3.0) == 0.0


def test_a_tangent_is_never_dropped():
    for lose in (float, math.sin, hash, lambda x: np.zeros(1).fill(x)):
        with pytest.raises(TypeError):
            lose(Dual(1.0))


def test_awkward_points():
    assert derivative(abs, 0.0) == 0.0
    assert derivative(lambda x: x**0, 0.0) == 0.0
    assert derivative(lambda x: x**2, -3) == -6.0
    assert list(np.sqrt(Dual(0.0, [1, 0])).tangent) == [math.inf, 0.0]


def test_bad_parts_are_refused():
    with pytest.raises(TypeError, match="object array"):
        Dual(np.ones(2))
    with pytest.raises(ValueError, match="tag"):
        Dual(Dual(1.0), tag=1)


def test_pickles():
    assert repr(pickle.loads(pickle.dumps(Dual(1.0, 2.0)))) == "Dual(1.0, 2.0)"


def squash(v):
    return float(math.sin(v))


def fills_an_array(x, scratch):
    from math import exp

    out = np.zeros(2, dtype=float)
    scratch[0] = squash(x[0])
    out[0] = scratch[0] * exp(x[1])
    return np.cos(out)


def test_unchanged_code_runs_on_duals():
    x = np.array([0.3, 0.5])
    inner = math.sin(0.3) * math.exp(0.5)
    want = [[-math.sin(inner) * math.cos(0.3) * math.exp(0.5), -math.sin(inner) * inner], [0.0, 0.0]]
    np.testing.assert_allclose(dual_jacobian(VectorFunction(fills_an_array, (x, np.zeros(1)), 0)), want)
    assert squash.__globals__["math"] is math


def test_second_derivatives_of_unchanged_code():
    function = VectorFunction(lambda x: math.exp(x[0]) * x[1] ** 2, ([0.0, 3.0],), 0)
    np.testing.assert_allclose(dual_slopes(function, np.array([1.0, 0.0]), np.eye(2)), [[9.0, 6.0]])


@pytest.mark.parametrize("f", [math.gamma, lambda x: x if type(x).__name__ == "float" else 2 * x])
def test_code_that_duals_cannot_follow_is_reported(f):
    with pytest.raises(NotApplicable, match="do not apply"):
        dual_jacobian(VectorFunction(f, (0.5,), 0))
