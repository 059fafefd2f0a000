"""`try` and `raise`, compiled on the guess that nothing is raised and without it."""

import logging
import math
import warnings

import numpy as np
import pytest

import s2sad
from frontend.faithful import check, compiling, observed

log = logging.getLogger("model")


class Unphysical(ValueError):
    def __init__(self, amount, *, where="inlet"):
        super().__init__(f"negative amount at the {where}")
        self.amount = amount


def level(x):
    if x < 0:
        raise Unphysical(x, where="outlet")
    return x**3


def rate(x):
    try:
        return math.exp(x) / (math.floor(x) - 2)
    except OverflowError:
        log.warning("overflow at %.1f", x)
        return 2 * x
    except ZeroDivisionError as error:
        print("pole:", error)
        return -x


def penalised(x):
    total = 0.0
    for k in range(4):
        try:
            total += x * level(x - k) + level(x - 2 * k)
        except Unphysical as error:
            total += error.amount**2
            if k == 2:
                break
            continue
        else:
            total *= 1.5
        finally:
            total += x
            print(k)
        total -= 0.1
    return total


def out_of_loops(x):
    total = x
    try:
        for i in range(3):
            j = 0
            while j < 3:
                total *= 1 + sum(level(x - i - k) for k in range(j)) / 100
                j += 1
        if total > 9:
            return total
    except ValueError:
        total *= -x
    return total * x


def translated(x):
    try:
        try:
            y = math.sqrt(x) * level(x - 1)
        except Unphysical as error:
            if error.amount < -0.5:
                raise
            raise KeyError("near") from error
        finally:
            print("inner")
    except KeyError as error:
        print(error.args[0])
        return x * x
    return y


def overriding(x):
    try:
        y = 2 * x
        if x > 3:
            return y * y
        return level(x)
    finally:
        print(f"{y:.2f}")
        if x < -1:
            return y


def table(x):
    a = np.arange(4.0) * x
    print("before")
    try:
        return a[int(x)] * math.log(x - 0.5)
    except (IndexError, ValueError):
        warnings.warn("off the table", stacklevel=1)
        return a[-1]


def factored(x):
    matrix = np.array([[x, 1.0], [1.0, 2.0]])
    try:
        return np.sum(np.linalg.cholesky(matrix))
    except np.linalg.LinAlgError:
        return 1e3 * x


def anything(x):
    try:
        assert x < 5, f"{x:.1f} is too large"
        return math.acos(x) + x**-2
    except Exception as error:
        print(type(error).__name__, "" if isinstance(error, AssertionError) else error)
        return 7 * x


def guarded_values(x):
    for k in range(3):
        try:
            yield math.sqrt(x - k)
        except ValueError:
            yield -x


def consumer_raises(x):
    total = 0.0
    try:
        for value in guarded_values(x):
            total += level(value + 1)
    except Unphysical:
        total *= 2
    return total


def size_of(value):
    try:
        iter(value)
    except TypeError:
        return 1
    return len(value)


def by_trying(x):
    total = size_of(x) + size_of(np.ones(3)) + size_of((x, x))
    for value in (x, np.arange(4.0) * x):
        try:
            total += value.shape[0] * x
        except AttributeError:
            total *= value
        try:
            total += len(value)
        except TypeError:
            total += x * x
    try:
        np.broadcast_to(np.ones(int(x)), (2, 3))
        np.ones(4).reshape(int(x) - 1, -1)
    except ValueError:
        return -total
    return total


def quadratic(x):
    return s2sad.grad(penalised)(x) * x


PROGRAMS = [
    (rate, 1.5, 2.5, 800.5, 1.2),
    (penalised, 7.5, 2.5, 0.5, -1.5),
    (out_of_loops, 9.5, 3.5, 1.5, -1.0),
    (translated, 2.0, 0.8, 0.2, -1.0),
    (overriding, 4.0, 2.0, -0.5, -2.0),
    (table, 1.5, 7.5, 0.2, 2.5),
    (factored, 2.0, 0.2, 3.0),
    (anything, 0.5, 2.0, 6.0),
    (consumer_raises, 3.5, 0.5, 1.5),
    (by_trying, 3.5, 2.5, 1.5),
    (quadratic, 7.5, 2.5),
]


@pytest.mark.parametrize("program", PROGRAMS, ids=lambda program: program[0].__name__)
@pytest.mark.parametrize(
    "how",
    [
        {},
        {"guessing": False, "mode": "forward"},
        pytest.param({"guessing": False}, marks=pytest.mark.slow),
        pytest.param({"backend": "native"}, marks=pytest.mark.slow),
    ],
    ids=str,
)
def test_a_handler_runs_as_in_the_plain_call(program, how):
    check(*program, **how)


def test_a_handler_is_compiled_once_it_has_been_needed():
    def f(x):
        try:
            return math.log(x)
        except ValueError:
            return 123 * x

    derivative = s2sad.grad(f, backend="python")
    assert "123" not in derivative.source(2.0)
    assert derivative(-2.0) == 123
    assert "x <= 0" in derivative.source(2.0)


def test_a_wrong_guess_undoes_draws_and_writes():
    def f(x, counts, rng):
        counts[0] += 1
        noise = rng.normal() + np.random.rand()
        print("drawn")
        try:
            return math.sqrt(x) * noise
        except ValueError:
            return x * noise

    def fresh():
        np.random.seed(3)
        return np.zeros(2, int), np.random.default_rng(1)

    check(f, 2.0, -2.0, fresh=fresh, state=lambda counts, rng: (counts, rng.random(), np.random.rand()))


@pytest.mark.parametrize("operator", ["jvp", "vjp", "jacobian", "hessian"])
def test_every_operator_takes_the_call_again(operator):
    def f(x):
        try:
            return math.log(x[0]) * x[1]
        except ValueError:
            return x[0] * x[0] * x[1]

    # Each has a line of its own, so that none learns from another.
    g, x = (
        {"jvp": lambda x: f(x),
         "vjp": lambda x: f(x),
         "jacobian": lambda x: f(x),
         "hessian": lambda x: f(x)}[operator],
        np.array([-2.0, 3.0]),
    )  # fmt: skip
    found, expected = {
        "jvp": lambda: (s2sad.jvp(g, (x,), (np.ones(2),))[1], -8),
        "vjp": lambda: (s2sad.vjp(g, x)[1](1.0)[0], [-12, 4]),
        "jacobian": lambda: (s2sad.jacobian(g)(x), [-12, 4]),
        "hessian": lambda: (s2sad.hessian(g)(x), [[6, -4], [-4, 0]]),
    }[operator]()
    np.testing.assert_allclose(found, expected)


def test_a_rare_path_that_cannot_be_compiled_is_left_to_the_dispatcher():
    def f(x):
        print("start")
        if x < 0:
            raise ValueError(f"{x:.1f} in {sorted(locals())[:0]}")
        try:
            return level(x - 1)
        except Unphysical:
            return x * len(dir(int))

    check(f, 2.0)
    check(f, 2.0, 0.5, -1.0, 2.0, whole=False)


def test_a_handler_sees_what_numpy_is_told_from_outside():
    def f(x):
        try:
            return np.sum(np.exp(x * np.arange(3.0)))
        except FloatingPointError:
            return 5 * x

    with compiling():
        derivative = s2sad.grad(f, backend="python")
        assert derivative(0.0) == 3
        with np.errstate(over="raise"):
            assert observed(lambda: derivative(500.0))[0] == 5
