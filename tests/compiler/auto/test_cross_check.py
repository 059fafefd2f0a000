"""`backend="auto"` checks native code against Python before it moves, by every route."""

import itertools
import math

import numpy as np
import pytest

from s2sad import grad, hvp, jacobian, jvp, value_and_grad, vjp
from s2sad.backend.native.operations import elementwise
from s2sad.compiler import cache, kernels
from s2sad.compiler.auto import tuning
from s2sad.testing import complex_step

numba = pytest.importorskip("numba")
X = np.array([0.3, 0.7])


@pytest.fixture
def verdicts(monkeypatch, caplog):
    """The first call seems to take a minute, and each later one less than the one before."""
    ticks = itertools.accumulate(60 / k for k in itertools.count(1))
    monkeypatch.setattr(tuning, "perf_counter", lambda: next(ticks))
    monkeypatch.setattr(tuning, "in_background", lambda job: job())
    monkeypatch.setattr(cache, "_variants", {})
    monkeypatch.setattr(kernels, "_families", {})
    caplog.set_level("INFO", "s2sad")
    return lambda: " ".join(caplog.messages)


@pytest.fixture
def faulty_cosine(monkeypatch):
    """Values stay right, so only derivatives show the fault."""
    ufunc = elementwise.ufunc
    monkeypatch.setattr(
        elementwise, "ufunc", lambda name, *rest: ufunc("arctan" if name == "cos" else name, *rest)
    )


def waves(x):
    total = 0.0
    for value in x:
        total += np.sin(value)
    return total


def guarded(x):
    try:
        return waves(x)
    except KeyboardInterrupt:
        return None


ROUTES = {
    "grad": (lambda: grad(waves)(X), np.cos(X)),
    "jvp": (lambda: jvp(waves, (X,), (X,))[1], np.cos(X) @ X),
    "vjp": (lambda: vjp(waves, X)[1](1.0)[0], np.cos(X)),
    "hvp": (lambda: hvp(lambda x: waves(x) ** 2)(0 * X, X), 2 * X.sum()),
    "columns": (lambda: jacobian(np.sin, mode="forward")(X), np.diag(np.cos(X))),
    "rows": (lambda: jacobian(np.sin, mode="reverse")(X), np.diag(np.cos(X))),
    "forward kernel": (lambda: jvp(guarded, (X,), (X,))[1], np.cos(X) @ X),
    "reverse kernel": (lambda: grad(guarded)(X), np.cos(X)),
}


@pytest.mark.parametrize("route", ROUTES)
def test_native_code_that_disagrees_never_answers(route, verdicts, faulty_cosine):
    derivative, expected = ROUTES[route]
    for _ in range(5):
        np.testing.assert_allclose(derivative(), expected)
    assert "stays in Python, as native code disagrees" in verdicts()


def test_code_from_the_disk_cache_is_checked_too(verdicts, faulty_cosine, caplog):
    grad(waves, backend="numba")(X)
    caplog.set_level("DEBUG", "s2sad")
    np.testing.assert_allclose([grad(waves)(X) for _ in range(4)], [np.cos(X)] * 4)
    assert "disagrees" in verdicts() and "compiled waves" not in verdicts()


def test_a_function_that_numba_compiles_is_checked_if_that_is_quick(verdicts, faulty_cosine, monkeypatch):
    monkeypatch.setattr(tuning, "LONGEST_CHECKED_SECONDS", math.inf)
    derivative = grad(numba.njit(waves))
    np.testing.assert_allclose([derivative(X) for _ in range(2)], [np.cos(X)] * 2)
    assert "disagrees" in verdicts()


def noisy(x, generator, counts):
    noise = generator.normal(size=2)
    noise *= 2.0
    counts[0] += 1
    print("call", counts[0])
    return waves(x) + noise @ x


@pytest.mark.parametrize("fault", [False, True])
@pytest.mark.parametrize("route", [grad, lambda f: lambda *args: vjp(f, *args, wrt=0)[1](1.0)[0]])
def test_effects_and_writes_happen_once(route, fault, verdicts, capsys, request):
    if fault:
        request.getfixturevalue("faulty_cosine")
    ours, theirs, counts = np.random.default_rng(0), np.random.default_rng(0), np.zeros(1, int)
    for _ in range(4):
        np.testing.assert_allclose(route(noisy)(X, ours, counts), np.cos(X) + 2 * theirs.normal(size=2))
    assert counts[0] == 4 and capsys.readouterr().out == "".join(f"call {k + 1}\n" for k in range(4))
    assert ("disagrees" if fault else "runs natively") in verdicts()


def test_rounding_is_no_disagreement_in_chaos(verdicts):
    def chaos(x):
        for _ in range(150):
            x = 3.9 * np.exp(np.log(x) + np.log1p(-x))
        return np.sum(x)

    for _ in range(4):
        value_and_grad(chaos)(np.linspace(0.1, 0.9, 50))
    assert "runs natively" in verdicts()


def test_rounding_is_no_disagreement_at_a_minimum(verdicts):
    def spread(centre, data):
        return np.sum((data - centre) ** 2)

    data = np.random.default_rng(0).normal(3.0, 1.0, 1000)
    for _ in range(4):
        assert abs(grad(spread)(float(data.mean()), data)) < 1e-10
    assert "runs natively" in verdicts()


def test_a_call_on_which_native_code_gives_up_proves_nothing(verdicts, faulty_cosine):
    def scaled(x, n):
        return np.sin(x) * (n * n % 7)

    for n in (2**40, 2**40, 3, 3, 3):
        np.testing.assert_allclose(grad(scaled)(0.3, n), complex_step(scaled, 0.3, n))
    assert "disagrees" in verdicts()
