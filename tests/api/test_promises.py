"""The eight promises of a derivative call, in the order of docs/api.md."""

import concurrent.futures
import math
import subprocess
import sys
import threading
import traceback
from decimal import Decimal
from unittest import mock

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from s2sad import DifferentiationError, grad, hvp, jacobian, jvp, jvp_rule, value_and_grad, vjp
from s2sad.compiler import cache

X = np.array([0.5, -1.0, 2.0])
SCALE = 2.0


@pytest.fixture(params=["forward", "reverse", "vjp"])
def gradient(request):
    if request.param == "vjp":
        return lambda f: lambda *args: vjp(f, *args, wrt=0)[1](1.0)[0]
    return lambda f: grad(f, mode=request.param)


def test_1_what_cannot_be_followed_is_refused_at_the_users_line(gradient):
    def f(x):
        return float(Decimal(x))

    with pytest.raises(DifferentiationError, match=r"test_promises.py:\d+\s+return float\(Decimal\(x\)\)"):
        gradient(f)(2.0)


def test_2_the_value_is_the_plain_functions(form):
    def f(x):
        total = 0
        for item in x:
            total += math.exp(item) / 3
        return total

    assert value_and_grad(form(f))(X)[0] == jvp(form(f), (X,), (X,))[0] == vjp(form(f), X)[0] == f(X)


def test_2_an_exception_keeps_its_type_and_leads_to_the_users_line(form, gradient):
    def f(x):
        return math.sqrt(x - 1)

    derivative = gradient(form(f))
    assert derivative(5.0) == 0.25
    with pytest.raises(ValueError, match="domain|nonnegative") as caught:
        derivative(0.0)
    assert "return math.sqrt(x - 1)" in [frame.line for frame in traceback.extract_tb(caught.tb)]


def test_2_errstate_ignores_only_what_it_names(form, gradient):
    def f(x):
        with np.errstate(divide="ignore"):
            return np.sum(np.where(x > 0, np.log(x), 0.0))

    def strict(x):
        with np.errstate(divide="ignore", invalid="raise"):
            return np.sum(np.where(x > 0, np.log(x), 0.0))

    def enclosing(x):
        with np.errstate(invalid="raise"):
            return f(x)

    zero, derivative = np.array([0.0, 4.0]), gradient(form(f))
    assert_array_equal(derivative(zero), [0, 0.25])  # What this compiles must not serve below.
    for each, outside in [(derivative, "raise"), *[(gradient(form(g)), "warn") for g in (strict, enclosing)]]:
        with np.errstate(divide="raise", invalid=outside):
            assert_array_equal(each(zero), [0, 0.25])
            with pytest.raises(FloatingPointError, match="invalid"):
                each(X)
    with np.errstate(invalid="ignore"):
        assert_array_equal(derivative(X), [2, 0, 0.5])


def test_3_kinks(form, gradient):
    assert gradient(form(lambda x: abs(x)))(0.0) == 0
    assert_array_equal(gradient(form(lambda x: np.linalg.norm(x)))(np.zeros(2)), [0, 0])
    assert_array_equal(gradient(form(lambda x: np.max(x)))(np.array([1.0, 1.0, 0.0])), [0.5, 0.5, 0])
    assert_array_equal(gradient(form(lambda x: max(x[0], x[1])))(np.ones(2)), [1, 0])


def test_4_an_exact_zero_stays_zero(form, gradient):
    def overwritten(x):
        y = np.sqrt(x)
        y[0] = 1.0
        return np.sum(y)

    x = np.array([0.0, 4.0])
    assert_array_equal(gradient(form(overwritten))(x), [0, 0.25])
    assert_array_equal(gradient(form(lambda x: np.sum(np.where(x > 0, np.sqrt(x), 0))))(x), [0, 0.25])
    for mode in ("forward", "reverse"):
        assert_array_equal(jacobian(form(np.sqrt), mode=mode)(x), [[np.inf, 0], [0, 0.25]])


def test_5_widths_and_integers(form, gradient):
    f = gradient(form(lambda x: np.sum(np.square(x) * np.float64(1))))
    assert f(X.astype(np.float32)).dtype == np.float32
    assert type(f(np.float32(3))) is np.float32
    assert f(np.array(3.0)).shape == () and type(f(np.array(3.0))) is np.ndarray
    assert f(np.arange(3)).dtype == np.float64
    assert (f(3), f([1, 2]), f((1.0, 2))) == (6.0, [2.0, 4.0], (2.0, 4.0))
    assert f(np.zeros((0, 2))).shape == (0, 2)


@pytest.mark.parametrize("x", [1.0, np.float64(1), np.float32(1), np.array(1.0)])
def test_5_a_repeated_call_gives_the_same_types(x):
    for f in (lambda x: 3 * x, lambda x: np.sin(x)):
        single, several, product = grad(f), grad(f, (0,)), hvp(f)
        for _ in range(2):
            assert type(single(x)) is type(several(x)[0]) is type(product(x, x)) is type(x)
            assert type(jvp(f, (x,), (x,))[1]) is type(f(x))


def test_5_derivatives_share_memory_with_nothing(form):
    w, y, v = np.ones(3), X.copy(), np.ones(3)
    for _ in range(2):
        first, second = grad(form(lambda a, b: np.sum(w * (a + b))), (0, 1))(X, y)
        found = [first, second, *jvp(form(lambda a: (a, a, a[::-1])), (X,), (v,))[1]]
        found += [*vjp(form(lambda a, b: a + b), X, y)[1](v), grad(form(lambda a: np.sum(a)))(X)]
        for k, array in enumerate(found):
            assert array.flags.writeable and 0 not in array.strides
            assert not any(np.shares_memory(array, other) for other in [w, y, v, X, *found[:k]])


def test_5_a_series_is_a_constant(gradient):
    series = pytest.importorskip("pandas").Series([1.0, 2.0, 3.0])
    assert_allclose(gradient(lambda x, s: np.sum(x * s))(X, series), [1, 2, 3])


def test_6_arguments_are_left_as_found(form, gradient):
    def f(x, work, limit):
        x *= x
        work["a"][:] = 3 * x
        if x[0] > limit:
            raise OverflowError("too large")
        return np.sum(work["a"])

    x, work = X.copy(), {"a": np.zeros(3)}
    assert_allclose(gradient(form(f))(x, work, 1.0), 6 * X)
    with pytest.raises(OverflowError):
        gradient(form(f))(x, work, 0.0)
    assert_array_equal(x, X)
    assert not work["a"].any()


def test_6_arguments_that_overlap_and_are_written(gradient):
    def f(a, b):
        a[1] = a[1] * a[0]
        return b[0] * a[2]

    derivative, x = gradient(f), np.array([2.0, 3.0, 5.0])
    assert_allclose(derivative(x, x[1:].copy()), [0, 0, 3])
    assert_allclose(derivative(x, x[1:]), [15, 10, 6])
    assert_array_equal(x, [2, 3, 5])


def test_6_other_effects_happen_once(form, gradient, capsys):
    def f(x, rng, calls):
        print("running")
        calls[0] += 1
        return np.sum(np.sqrt(x) * rng.normal())

    rng, twin, calls = np.random.default_rng(1), np.random.default_rng(1), np.zeros(1, int)
    # At zero the plain spelling fails, which must not lead to a second run.
    assert gradient(form(f))(np.zeros(1), rng, calls)[0] == np.inf * twin.normal()
    assert (capsys.readouterr().out, calls[0], rng.normal()) == ("running\n", 1, twin.normal())


def helper(x):
    return x * x


@pytest.mark.parametrize("backend", ["python", "numba"])
def test_7_globals_and_helpers_are_read_when_the_call_runs(backend, monkeypatch):
    offset = 1.0
    derivative = grad(lambda x: SCALE * helper(x) + offset * x, backend=backend)
    assert derivative(3.0) == derivative(3.0) == 13
    monkeypatch.setitem(globals(), "SCALE", 10.0)
    offset = 2.0
    assert derivative(3.0) == 62
    monkeypatch.setitem(globals(), "helper", lambda x: x)
    assert derivative(3.0) == 12


@pytest.mark.parametrize("library", [math, np])
def test_7_a_library_function_is_rebound(form, gradient, library):
    derivative = gradient(form(lambda x: library.sin(x)))
    for replacement, slope in [(lambda x: x * x, 6), (library.cos, -math.sin(3))]:
        assert derivative(3.0) == derivative(3.0) == pytest.approx(math.cos(3), rel=1e-15)
        with mock.patch.object(library, "sin", replacement):
            found = derivative(3.0)
        assert found == pytest.approx(slope, rel=1e-15)


def test_7_a_library_constant_is_rebound(form, gradient):
    derivative = gradient(form(lambda x: math.tau * x))
    assert derivative(1.0) == derivative(1.0) == 2 * math.pi
    with mock.patch("math.tau", 6.0):
        assert derivative(1.0) == 6


def test_7_a_class_gains_getattribute(form, gradient):
    class Base:
        scale = 2.0

    class Model(Base):
        pass

    derivative, model = gradient(form(lambda x, model: model.scale * x)), Model()
    assert derivative(1.0, model) == derivative(1.0, model) == 2
    Base.__getattribute__ = lambda self, name: 5.0 if name == "scale" else object.__getattribute__(self, name)
    assert derivative(1.0, model) == 5
    del Base.__getattribute__
    assert derivative(1.0, model) == 2


def test_7_a_new_rule_replaces_what_was_cached():
    def double(x):
        return 2 * x

    derivative = grad(lambda x: double(x))
    assert derivative(1.0) == derivative(1.0) == 2
    jvp_rule(double)(lambda primals, tangents: (2 * primals[0], 7 * tangents[0]))
    assert derivative(1.0) == 7


@pytest.fixture
def compilations(monkeypatch):
    calls, original = [], cache.compile_call
    monkeypatch.setattr(
        cache, "compile_call", lambda *args, **how: calls.append(args) or original(*args, **how)
    )
    return calls


def test_code_is_made_once_for_all_sizes_and_closures(compilations):
    def make(scale):
        return lambda x: scale * np.sum(x * x)

    for size in (1, 5, 50):
        assert_allclose(grad(make(float(size)))(np.ones(size)), 2 * size)
    assert len(compilations) == 1


def test_8_threads_that_make_the_first_call_at_once(form, compilations):
    def f(x):
        y = x.copy()
        for i in range(1, len(y)):
            y[i] += y[i - 1]
        return np.sum(y * x[0])

    derivative, start, interval = grad(form(f)), threading.Barrier(8), sys.getswitchinterval()

    def work(k):
        start.wait()
        return [derivative(k * np.ones(3)) for _ in range(20)]

    sys.setswitchinterval(1e-5)
    try:
        with concurrent.futures.ThreadPoolExecutor(8) as pool:
            for k, found in enumerate(pool.map(work, range(8))):
                assert_allclose(found, [[9 * k, 2 * k, k]] * 20)
    finally:
        sys.setswitchinterval(interval)
    assert len(compilations) <= 2  # The dispatched form is tried for a gradient, and then for a pullback.


def test_a_fault_in_the_compiler_is_a_refusal_at_the_users_line(monkeypatch):
    def broken(*args, **kwargs):
        raise KeyError("internal")

    def f(x):
        return np.arcsinh(x)

    monkeypatch.setenv("S2SAD_VERIFY", "0")
    for name in "s2sad.compiler.pipeline.lower_call", "s2sad.compiler.kernels.lower_call":
        monkeypatch.setattr(name, broken)
    with pytest.raises(DifferentiationError, match="is a bug") as caught:
        grad(f)(np.longdouble(0.5))
    assert caught.value.calls[-1].text == "return np.arcsinh(x)"


PATCHED = """if True:
    import math, numpy as np, s2sad
    from unittest import mock
    def f(x): return np.sin(x) + math.sin(x) + np.hypot(x, 0.0) + np.cos(x) + np.logspace(x, 1.0, 2)[0]
    def check(slope_of_cos):
        assert np.isclose(s2sad.grad(f)(0.5), 2 * 0.8775825618903728 + 1 + slope_of_cos + 7.2814134002118)
    for _ in range(2):  # Before the rules are loaded, and after code is compiled.
        with mock.patch.multiple(np, cos=lambda x: 3 * x, log=abs), mock.patch("math.cos", abs):
            check(3.0)
        check(-0.479425538604203)
"""


def test_a_patched_library_changes_the_users_calls_and_not_the_rules():
    subprocess.run([sys.executable, "-c", PATCHED], check=True)
