"""Numbers that are integers on one path and floats on another, or real on one and complex on another."""

import math

import numpy as np
import pytest

import s2sad
from frontend.lowered import attempt
from fuzz.wide_agreement import NATIVELY, check
from fuzz.wide_programs import Program
from s2sad.frontend.program import Declined

POINT = (0.5, -0.3, np.array([0.3, 1.2, -0.7, 0.5]), 2)

# Each of these gives the same for 0 as for 0.0, so it must stay compiled.
INDIFFERENT = [
    "t = 0\nfor e in a:\n    t += e * x\nreturn t * y",
    "t = 0\nfor e in a:\n    t += e * x\nw = np.zeros_like(t)\nw[...] = y\nreturn w[()] * t",
    "return np.linalg.norm(np.array([max(x, 0), max(y, 0), 1])) + x",
    "w = np.array([max(x, 0), 1], dtype=float)\nw[1] = y\nreturn w @ w",
    "w = np.array([max(x, 0), 1.0])\nw[1] = y\nreturn w @ w",
    "return np.clip(max(x, 0), 0, 1) * y + max(y, 0) // 2 + max(x, 0) % 2",
    "w = [0]\nfor e in a:\n    w.append(w[-1] + e * x)\nw = np.array(w)\nw -= y\nreturn w @ w",
    "t = [0] * 4\nt[n] = x\nreturn np.array(t) @ a",
    "u = max(x, 0)\nif u > 5:\n    raise ValueError(f'{u} is too large')\nreturn u * y",
    "u = max(x, 0)\nreturn u * y if isinstance(u, (int, float)) else y",
    "return (x * x + y * y) ** 1.5 + abs(x) ** 0.5",
    "return x**1.5 if x > 0 else y",
    "return (math.sin(x) + 2) ** 1.5",
]
SENSITIVE = [
    "w = np.array([max(x, 0), 1])\nw[1] = y + 0.5\nreturn w.sum() + y",
    "w = np.full(2, x if x > 0 else 1)\nw[0] = 3 * y\nreturn w.sum() + y",
    "w = np.arange(4) * min(x, 0)\nw[:] = 3 * a\nreturn w.sum() + y",
    "return np.full_like(max(x, 0), 3 * y) + y",
    "return (3 * a).astype(np.asarray(max(x, 0)).dtype).sum() + y",
    "return np.pad(np.array([max(x, 0)]), 1, constant_values=3 * y).sum() + y",
    "return np.reciprocal(max(x, 0) + 2) + y",
    "t = [0] * 4\nt[n] = max(x, 0)\nw = np.array(t)\nw[0] = 3 * y\nreturn w.sum() + y",
    "w = np.array([1, *[e for e in a if e > 0.9]])\nw[0] = 3 * y\nreturn w.sum() + y",
    "return y if isinstance(max(x, 0) + 1, int) else 2 * y",
    "return y if type(x > 0 or y) is bool else 2 * y",
    "return y if (x > 0 or y) is True else 2 * y",
    "return y if hasattr(sum(a[a > 0.9]), 'shape') else 2 * y",
    "return y if f'{max(x, 0)}' == '0' else 2 * y",
    "return abs(x > 0 and y) + x",
    "return a[x > 0 or n].sum() * y",
    "return s2sad.grad(lambda t, u: t**2 if isinstance(u + 1, int) else t**3)(y, max(x, 0))",
    "return math.copysign(y, -max(x, 0))",
    "return np.vectorize(lambda e: max(0, e))(3 * a).sum() + y",
    "w = np.array([x if x > 0 else 1j * x])\nreturn abs(np.emath.sqrt(w - 2)[0])",
    "return (math.sin(x) ** 0.5).imag + y",
]
COMPLEX = [
    "return abs(x**0.5)",
    "return ((-x) ** 0.5).imag + y",
    "return abs(x**y + 1)",
    "return abs(max(x, -1) ** 1.5)",
    "return abs((-1.5) ** y + x)",
    "return abs(np.emath.log(x)) + abs(np.roots([1.0, 0.3, y]) ** 3).sum()",
]


def program(body):
    lines = "".join(f"    {line}\n" for line in body.split("\n"))
    return Program(f"def f(x, y, a, n):\n{lines}", {"s2sad": s2sad}, [])


def agrees(body, **options):
    assert check(program(body), 0, points=6, **options).keys() <= {"agreed", "value agreed, not smooth"}


@pytest.mark.parametrize("body", INDIFFERENT)
def test_code_that_cannot_tell_is_compiled_whole(body):
    assert not isinstance(attempt(program(body).define(), *POINT), Declined)
    agrees(body)


@pytest.mark.parametrize("body", SENSITIVE + COMPLEX)
def test_code_that_can_tell_follows_the_path_taken(body):
    agrees(body)


@pytest.mark.slow
@pytest.mark.parametrize("body", INDIFFERENT + COMPLEX[:2])
def test_natively(body):
    pytest.importorskip("numba")
    agrees(body, ways=NATIVELY)


def test_native_code_is_refused_with_the_line_and_a_way_out():
    with pytest.raises(s2sad.DifferentiationError, match=r"(?s)writing 0\.0 for 0.*w\[1\] = y"):
        s2sad.grad(program(SENSITIVE[0]).define(), backend="numba")(*POINT)


def test_a_loop_of_no_trips_leaves_its_integer():
    def f(x, a):
        total = 0
        for e in a:
            total += e
        w = np.full(2, total)
        w[0] = x
        return w.sum() + x

    assert [s2sad.grad(f)(1.5, np.ones(size)) for size in (2, 0, 3)] == [2, 1, 2]


def test_printing_shows_the_integer(capsys):
    def f(x, k):
        table = [0] * 3
        table[k] = x
        print(table[1 - k], table[k])
        return x * x

    s2sad.grad(f)(1.5, 0)
    assert capsys.readouterr().out == "0 1.5\n"


@pytest.mark.parametrize("mode", ["forward", "reverse"])
def test_a_complex_power_that_is_not_foreseen_is_refused(mode):
    def f(x):
        for _ in range(3):
            x = abs(math.cos(x) ** 0.5)
        return x

    gradient = s2sad.grad(f, mode=mode)
    assert gradient(0.3) == pytest.approx((f(0.3 + 1e-6) - f(0.3 - 1e-6)) / 2e-6)
    with pytest.raises(s2sad.DifferentiationError, match=r"(?s)complex\(base\).*math\.cos\(x\) \*\* 0\.5"):
        gradient(2.0)


def test_a_complex_power_of_a_number_that_may_be_numpys_is_refused():
    gradient = s2sad.grad(lambda x, a: abs(min(x, a[0]) ** 0.5))
    assert gradient(0.25, np.ones(1)) == 1
    with pytest.raises(s2sad.DifferentiationError, match="complex"):
        gradient(-0.25, np.ones(1))


@pytest.mark.parametrize("mode", ["forward", "reverse"])
def test_a_helper_that_meets_a_complex_power_is_run_again_piece_by_piece(mode):
    def helper(t, count):
        for _ in range(count):
            t = t + abs((t - 3) ** 0.5)
        return t

    def f(t):
        try:
            return helper(t, 1)
        except Exception:
            return 0.0

    assert s2sad.grad(f, mode=mode)(0.5) == pytest.approx(1 - 0.5 / math.sqrt(2.5))
