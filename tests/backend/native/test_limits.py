"""Native code gives up wherever Python would raise or differ, and says which line it cannot compile."""

import gc
import itertools
import logging
import math
import sys
import tracemalloc

import numpy as np
import pytest

import s2sad
from backend.native.natively import Compiled, check, lowered, normal
from s2sad.backend.native import Plan, RerunInPython
from s2sad.errors import NativeError


def test_indices_are_checked_at_both_ends():
    def total(x, start, stop, shift):
        result = 0.0
        for i in range(start, stop):
            result += x[i + shift] * i
        return result

    compiled = check(total, normal(4), 0, 4, 0).check(normal(4), 9, 9, 100)
    for bounds in [(0, 5, 0), (0, 4, 1), (0, 4, -5), (0, 1, 2**62), (1, 2, 2**63 - 1), (0, 1, 2**70)]:
        with pytest.raises(RerunInPython):
            compiled(normal(4), *bounds)
    compiled.check(normal(4), 0, 4, -4).check(normal(4), -2, 2, 0)


def test_an_index_that_is_never_reached_is_no_error():
    def until(x, stop):
        total = 0.0
        for i in range(stop):
            if i + 1 < len(x):
                total += x[i + 1]
        for i in range(0, len(x) + 1, 3):
            total += x[i]
        for i in range(stop):
            if x[i] > 0:
                break
        return total + i

    check(until, np.array([-1.0, 2.0, 3.0, 4.0, 5.0]), 50)


def test_integers_do_not_wrap():
    def grow(a, steps):
        for _ in range(steps):
            a = a * a + 1
        return a, a // 7, -a % 5, a**1, a << 1

    compiled = check(grow, 3, 2).check(2**30, 1)
    for args in [(3, 9), (2**62, 0)]:
        with pytest.raises(RerunInPython):
            compiled(*args)


def test_pythons_own_errors_are_left_to_python():
    def awkward(a, b, c, d):
        if d == 7.0:
            raise ValueError(f"d is {d}")
        return math.log(a) + 1.0 / b + math.pow(c, 0.5) + int(d)

    compiled = check(awkward, 1.0, 2.0, 3.0, 4.5)
    for position, value in [(0, 0.0), (0, -1.0), (1, 0.0), (2, -1.0), (3, math.nan), (3, 1e30), (3, 7.0)]:
        with pytest.raises(RerunInPython):
            compiled(*(value if k == position else 1.0 for k in range(4)))


def test_an_error_keeps_its_type_and_leaves_the_arguments_alone():
    def reach(x, k):
        x[0] = 5.0
        return x[k] * x[1]

    x, gradient = np.array([1.0, 2.0, 3.0]), s2sad.grad(reach, backend="numba")
    assert gradient(x, -1).tolist() == [0.0, 3.0, 2.0]
    with pytest.raises(IndexError):
        gradient(x, 3)
    assert x.tolist() == [1.0, 2.0, 3.0]


def test_a_zero_derivative_stays_zero():
    def guarded(x):
        return np.sum(np.where(x > 0, np.sqrt(x), 0.0))

    with np.errstate(all="ignore"):
        assert s2sad.grad(guarded, backend="numba")(np.array([-1.0, 0.0, 4.0])).tolist() == [0.0, 0.0, 0.25]


def test_a_pullback_can_be_called_again_after_other_calls():
    def cubes(x, steps):
        y = x
        for _ in range(steps):
            y = y * x
        return y

    x = np.array([1.0, 2.0, 3.0])
    (_, first), (_, second) = (s2sad.vjp(cubes, x * k, 2, backend="numba") for k in (1, 2))
    for _ in range(2):
        assert first(np.ones(3))[0].tolist() == (3 * x**2).tolist()
        assert second(np.ones(3))[0].tolist() == (12 * x**2).tolist()


def test_an_obstacle_names_the_users_line():
    def noisy(x):
        y = x * 2.0
        print(y)
        return y

    obstacle = Plan([lowered(noisy, 1.0).function]).obstacle()
    assert obstacle.calls[-1].text == "print(y)" and "print" in obstacle.why
    with pytest.raises(NativeError, match="float16"):
        s2sad.grad(lambda x, halves: np.sum(x * np.sqrt(halves)), backend="native")(
            1.0, np.ones(2, np.float16)
        )


def test_checks_leave_the_inner_loop():
    def smooth(u, k):
        for i in range(1, len(u) - 1):
            u[i] = u[i - 1] + u[i + 1] * k[i]

    body = Compiled(smooth, normal(5), normal(5)).native.source.partition("    for i")[2]
    assert "u[i + 1]" in body and "nt." not in body


def test_a_call_that_gives_up_leaves_nothing_behind():
    def late(x, k):
        y = x * 2.0
        y[k] = 1.0
        return y

    x, compiled = normal(100_000), Compiled(late, normal(3), 0)
    references = sys.getrefcount(x)
    tracemalloc.start()
    try:
        for _ in range(20):
            with pytest.raises(RerunInPython):
                compiled(x, len(x))
        held = tracemalloc.get_traced_memory()[0]
    finally:
        tracemalloc.stop()
    gc.collect()
    assert held < x.nbytes and sys.getrefcount(x) == references


def test_a_length_of_one_is_remembered_on_the_tape(caplog):
    def normalised(m):
        for _ in range(2):
            m = m / m.sum(axis=1, keepdims=True)
        return m[0, 0]

    with caplog.at_level(logging.INFO, "s2sad"):
        gradient = s2sad.grad(normalised, backend="numba")(np.array([[1.0, 3.0], [2.0, 2.0]]))
    np.testing.assert_allclose(gradient, [[3 / 16, -1 / 16], [0, 0]], atol=1e-16)
    assert "without assuming" not in caplog.text


@pytest.mark.slow
def test_the_gradient_of_a_singular_determinant():
    _, pullback = s2sad.vjp(np.linalg.det, np.array([[1.0, 2.0], [2.0, 4.0]]), backend="numba")
    np.testing.assert_allclose(pullback(1.0)[0], [[4.0, -2.0], [-2.0, 1.0]])


@pytest.mark.slow
def test_a_pullback_whose_tape_shares_arrays_with_its_other_savings():
    def clenshaw(x, c):
        return np.polynomial.chebyshev.chebval(x, c), np.polynomial.chebyshev.chebval(c, x)

    x, c = np.array([0.5, -0.25, 2.0]), np.array([1.0, 2.0, 3.0])
    _, pullback = s2sad.vjp(clenshaw, x, c, backend="numba")
    np.testing.assert_allclose(pullback((np.ones(3), np.zeros(3)))[0], 2.0 + 12.0 * x)


def test_machine_code_is_not_shared_between_types_of_number():
    def f(x):
        return x * x

    for x in (3, 0.1, np.float32(0.1), 0.1j):
        check(f, x)


def test_the_gradient_of_a_determinant_where_rounding_hides_that_the_matrix_is_singular():
    derivative = s2sad.grad(lambda m: np.linalg.det(m), backend="numba")
    for seed in range(10):
        a, b, c = np.random.default_rng(seed).normal(size=(3, 3))
        m = np.outer(a, b) + np.outer(b, c)
        np.testing.assert_allclose(derivative(m), np.cross(m[[1, 2, 0]], m[[2, 0, 1]]), atol=1e-12)


def test_a_function_that_is_patched_in_its_library_is_not_compiled_by_name(monkeypatch):
    arctan, derivative = np.arctan, s2sad.value_and_grad(lambda x: arctan(x), backend="numba")
    monkeypatch.setattr(np, "arctan", np.tanh)
    assert derivative(0.5) == pytest.approx((math.atan(0.5), 0.8), rel=1e-15)


def test_a_number_that_does_not_fit_its_array_is_left_to_python():
    def store(a, b, c, d):
        small = np.full(2, a, np.int8)
        small[0], small[1] = np.int64(b), c
        return small, np.array([d, 1], np.uint8)

    compiled = check(store, -128, 127, -3.7, 255)
    for args in [(128, 0, 0.0, 0), (0, 300, 0.0, 0), (0, 0, 300.0, 0), (0, 0, math.nan, 0), (0, 0, 0.0, -1)]:
        with pytest.raises(RerunInPython):
            compiled(*args)


def test_sums_of_integer_arrays_wrap():
    check(lambda a: (a + 1 > a, a - 1 < a), np.array([2**63 - 1, -(2**63), 0]))


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_nans_and_infinities_in_reductions_and_sorts():
    def ordered(x):
        extremes = x.max(), x.min(), x.argmax(), x.argmin(), np.maximum.accumulate(x), np.clip(x, x[0], 1.0)
        return extremes, np.argsort(x, kind="stable"), np.signbit(np.cumsum(x[:1])), x.all(), np.round(x, 2)

    compiled = Compiled(ordered, normal(3))
    for x in itertools.product([math.nan, math.inf, -math.inf, -0.0, 2.675, 1e308], repeat=3):
        compiled.check(np.array(x))
    with pytest.raises(RerunInPython):
        compiled(np.zeros(0))


@pytest.mark.slow
def test_lapack_decides_whether_a_matrix_is_singular():
    compiled = check(lambda m: np.linalg.solve(m, m[0]), normal(3, 3)).check(np.diag([1e-30, 1.0, 1e30]))
    for seed in range(200):
        rows = np.random.default_rng(seed).integers(-9, 9, (2, 3)).astype(float)
        with pytest.raises(RerunInPython):
            compiled(np.array([*rows, rows[0] - 2 * rows[1]]))


@pytest.mark.slow
def test_single_precision_matrices_are_factorised_in_double_precision():
    hilbert = (1 / (1 + np.add.outer(np.arange(6), np.arange(6)))).astype(np.float32)
    check(lambda m: (np.linalg.inv(m), np.linalg.slogdet(m)[1], np.linalg.cholesky(m)), hilbert)


def test_numpy_raises_where_it_is_told_to():
    derivative = s2sad.value_and_grad(lambda x: np.sum(np.log(x)), backend="numba")
    assert derivative(np.ones(2))[0] == 0
    with np.errstate(divide="raise"), pytest.raises(FloatingPointError):
        derivative(np.zeros(2))


def test_dividing_by_a_chosen_python_zero_raises():
    derivative = s2sad.grad(lambda a, c: c / max(a[0], 0), backend="numba")
    assert derivative(np.array([2.0]), 4.0) == [-1.0]
    with pytest.raises(ZeroDivisionError):
        derivative(np.array([-2.0]), 4.0)
