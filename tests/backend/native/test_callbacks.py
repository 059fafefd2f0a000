"""Under "auto", a line that only Python can run leaves the rest of the function native."""

import logging
import math
import threading
import traceback

import numpy as np
import pytest

from fuzz.hosting import native_at_once
from s2sad import checkpointed, grad, hvp, jacobian, jvp, value_and_grad, vjp
from s2sad.backend.native.callbacks import serving
from s2sad.testing import complex_step

pytest.importorskip("numba")
X = np.linspace(0.1, 1, 6)


@pytest.fixture(autouse=True)
def at_once(caplog):
    """Every call is native, and each test must have compiled something."""
    caplog.set_level(logging.INFO, "s2sad")
    with native_at_once() as ran:
        yield
    assert ran


def assert_close(found, expected):
    np.testing.assert_allclose(found, expected, rtol=1e-12, atol=1e-13)


def hot(x):
    total = 0.0
    for value in x:
        total += math.sin(value)
    return total


def reports(x):
    total = hot(x)
    print(f"total {total:.2f}", x[:2])
    return 2 * total


@pytest.mark.parametrize(
    ("derivative", "expected"),
    [
        (grad(reports), 2 * np.cos(X)),
        (lambda x: jvp(reports, (x,), (x,))[1], 2 * np.cos(X) @ X),
        (lambda x: vjp(reports, x)[1](3.0)[0], 6 * np.cos(X)),
        (jacobian(reports), 2 * np.cos(X)),
        (lambda x: hvp(reports)(x, x), -2 * np.sin(X) * X),
    ],
    ids=["grad", "jvp", "vjp", "jacobian", "hvp"],
)
def test_each_derivative_prints_once(derivative, expected, capsys):
    assert_close(derivative(X), expected)
    assert capsys.readouterr().out == f"total {np.sin(X).sum():.2f} {X[:2]}\n"


def test_the_log_gives_the_line(caplog):
    def f(x):
        print(x)
        return math.sin(x)

    assert grad(f)(0.0) == 1
    assert "held back" in caplog.text and "print(x)" in caplog.text


def test_a_library_call_in_the_hot_loop():
    def f(x):
        for _ in range(3):
            x = np.fft.irfft(np.fft.rfft(x * x) / 2, len(x))
        return np.sum(x)

    expected = 8 * X**7 / 2**7
    assert_close(grad(f)(X), expected)
    assert_close(np.diag(jacobian(lambda x: np.fft.ifft(np.fft.fft(x * x)).real)(X)), 2 * X)


def noisy(x, generator, power):
    total = 0.0
    for k in range(3):
        total += x @ generator.normal(size=len(x))
        print("step", k)
        total *= (power**k % 7) / 7
    return total


@pytest.mark.parametrize("power", [3, 2**40], ids=["native", "integers overflow"])
@pytest.mark.parametrize("x", [X, X[::2]], ids=["guesses hold", "a guess fails"])
def test_effects_happen_once_however_often_the_call_starts(x, power, capsys):
    theirs, ours = np.random.default_rng(0), np.random.default_rng(0)
    value, printed = noisy(x, theirs, power), capsys.readouterr().out
    found, gradient = value_and_grad(noisy)(x, ours, power)
    assert capsys.readouterr().out == printed and ours.random() == theirs.random()
    assert_close([found, gradient @ x], [value, value])


def test_a_guess_that_fails_after_an_effect(capsys):
    def f(x, k):
        print("once")
        return x[k - 3] ** 2

    assert_close(grad(f)(X, 2), [0, 0, 0, 0, 0, 2])
    assert capsys.readouterr().out == "once\n"


def test_a_call_that_would_keep_too_much_ends_in_python(monkeypatch, capsys):
    monkeypatch.setattr(serving, "MOST_BYTES", 300)
    value, printed = noisy(X, np.random.default_rng(0), 3), capsys.readouterr().out
    assert_close(value_and_grad(noisy)(X, np.random.default_rng(0), 3)[0], value)
    assert capsys.readouterr().out == printed


def test_exceptions_come_after_the_effects_before_them(capsys):
    def f(x):
        print("before")
        y = math.sqrt(x[0])
        print("between")
        return y * np.linalg.svd(np.outer(x, x) + np.eye(2), compute_uv=False)[0]

    with pytest.raises(ValueError, match="math domain error|nonnegative"):
        grad(f)(np.array([-1.0, 1.0]))
    assert capsys.readouterr().out == "before\n"
    with pytest.raises(np.linalg.LinAlgError) as caught:
        grad(f)(np.array([1.0, np.nan]))
    assert capsys.readouterr().out == "before\nbetween\n"
    assert "np.linalg.svd(np.outer" in "".join(traceback.format_exception(caught.value))


def test_a_logger_keeps_its_own_copy_of_an_array(caplog):
    log = logging.getLogger("model")

    def f(x):
        y = x * 1.0
        for _ in range(2):
            log.warning("%s", y)
            y = y * 2
        return np.sum(y)

    assert_close(grad(f)(X), 4)
    kept = [record.args[0] for record in caplog.records if record.name == "model"]
    assert_close(kept, [X, 2 * X])


def test_values_with_no_native_form(capsys):
    def f(x, wide, coarse):
        scale = x * 2 if wide else x[0]
        for _ in range(2):
            scale = scale * float(coarse.sum())
            print(f"{coarse[0]}")
        return np.sum(scale * x)

    coarse = np.array([0.5, 1.5], np.float16)
    assert_close(grad(f)(X, True, coarse), 16 * X)
    assert_close(grad(f)(X, False, coarse), 4 * (X[0] + X.sum() * np.eye(6)[0]))
    assert capsys.readouterr().out == "0.5\n" * 4


def test_draws_in_a_checkpointed_loop():
    def f(x, seed):
        generator = np.random.default_rng(seed)
        for _ in checkpointed(range(5), 2):
            x = np.sin(x) + generator.normal()
        return x

    expected = complex_step(f, 0.3, 1)
    assert_close(grad(f)(0.3, 1), expected)
    pullback = vjp(f, 0.3, 1, wrt=0)[1]
    assert_close([pullback(1.0)[0], pullback(1.0)[0]], expected)


def test_threads_keep_their_own_effects():
    def f(x, generator):
        total = 0.0
        for _ in range(200):
            total += x * generator.random()
        return total

    derivative, found = grad(f), {}
    derivative(1.0, np.random.default_rng())
    threads = [
        threading.Thread(target=lambda k=k: found.update({k: derivative(1.0, np.random.default_rng(k))}))
        for k in range(4)
    ]
    for method in (threading.Thread.start, threading.Thread.join):
        list(map(method, threads))
    assert_close([found[k] for k in range(4)], [np.random.default_rng(k).random(200).sum() for k in range(4)])
