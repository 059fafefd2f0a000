"""The forms of elementary functions that vectorise, against mpmath and against the C library's edge cases."""

import functools
import itertools
import math

import mpmath
import numpy as np
import pytest

from backend.native.llvm.by_hand import compiled
from s2sad.backend.native.loops.form.types import NumpyType
from s2sad.backend.native.routines import LIBRARY
from s2sad.backend.native.runtime.signals import WrongGuess

REFERENCES = {
    "exp2": lambda x: mpmath.power(2, x),
    "log2": lambda x: mpmath.log(x, 2),
    "logaddexp": lambda a, b: max(a, b) + mpmath.log1p(mpmath.exp(-abs(a - b))),
    **{f"arc{x}": getattr(mpmath, f"a{x}") for x in ("sin", "cos", "tan", "tan2", "sinh", "tanh")},
}
NAMES = sorted(name.removeprefix("vector_") for name in LIBRARY if name.startswith("vector_"))
BINARY = ("arctan2", "hypot", "logaddexp", "power")
EDGES = [
    0.0,
    5e-324,
    1e-310,
    1e-160,
    1e-20,
    0.5,
    1.0,
    2.0,
    3.0,
    709.7,
    710.4,
    745.0,
    1e5,
    1e160,
    1.7e308,
    math.inf,
]


@functools.cache
def vector_form(name, dtype, guesses=("angles",)):
    kind, operands = (
        "Doubles" if dtype is np.float64 else "Floats",
        "x[k], y[k]" if name in BINARY else "x[k]",
    )
    text = f"""
    def f(a, b, c):
        x, y, out = borrow(a, {kind}), borrow(b, {kind}), borrow(c, {kind})
        for k in range(x.shape[0]):
            out[k] = nt.{name}({operands})
    """
    run = compiled(text, *[NumpyType(np.dtype(dtype), 1)] * 3, guesses=guesses)

    def apply(*args):
        x, y = (np.array(each, dtype) for each in (args[0], args[-1]))
        run(x, y, out := np.empty_like(x))
        return out

    return apply


def samples(name, count):
    random = np.random.default_rng(list(name.encode()))
    spreads = [random.uniform(-1, 1, count), random.uniform(-30, 30, count), random.uniform(-750, 750, count)]
    spreads += [1 - 10 ** random.uniform(-16, 0, count), 10 ** random.uniform(-300, 300, count)]
    x = np.concatenate([*spreads, np.pi / 2 * random.integers(1, 6_000_000, count)])
    x = x[abs(x) < {"sin": 1e7, "cos": 1e7, "tan": 1e7, "erfc": 30, "erf": 30}.get(name, np.inf)]
    if name == "power":
        return abs(x), random.uniform(-1, 1, len(x)) * 60 / np.maximum(abs(np.log(abs(x))), 1e-3)
    if name == "logaddexp":  # Its error is relative to the operands, where they cancel.
        return abs(x), random.permutation(x)
    return (x, random.permutation(x)) if name in BINARY else (x,)


def library(name, *args):
    return np.vectorize(getattr(math, name))(*args) if "erf" in name else getattr(np, name)(*args)


def cases():
    for name, dtype in itertools.product(NAMES, (np.float64, np.float32)):
        is_quick = name in ("sin", "power", "arctan2") if dtype is np.float64 else name == "exp"
        if dtype is np.float64 or f"single_{name}" in LIBRARY or name == "sin":
            yield pytest.param(name, dtype, marks=() if is_quick else pytest.mark.slow)


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize(("name", "dtype"), list(cases()))
def test_it_is_within_four_units_in_the_last_place(name, dtype):
    args = [each.astype(dtype) for each in samples(name, 150)]
    args = [each[np.isfinite(library(name, *args)) & np.isfinite(args[0])] for each in args]
    found, reference = vector_form(name, dtype)(*args), REFERENCES.get(name) or getattr(mpmath, name)
    with mpmath.workdps(40):
        for answer, *point in zip(found, *args):
            exact = reference(*(mpmath.mpf(float(x)) for x in point))
            assert abs(float(answer) - exact) <= 4 * float(np.spacing(abs(dtype(exact)))), point

    edges = np.array([*EDGES, *np.negative(EDGES), math.nan], dtype)
    edges = edges[~(np.isfinite(edges) & (abs(edges) > 1e7))] if name in ("sin", "cos", "tan") else edges
    args = [each.ravel() for each in np.meshgrid(*[edges] * len(args))]
    found, expected = vector_form(name, dtype)(*args), library(name, *args)
    limits = np.finfo(dtype)
    np.testing.assert_allclose(found, expected, rtol=16 * limits.eps, atol=2 * limits.smallest_subnormal)
    assert (np.signbit(found) == np.signbit(expected))[~np.isnan(expected)].all()


@pytest.mark.slow
def test_exact_results_are_exact():
    def of(name, *args):
        return vector_form(name, np.float64)(*args).tolist()

    assert of("log10", [10**k for k in range(23)]) == list(range(23))
    assert of("log2", [2.0**k for k in range(-1074, 1024)]) == list(range(-1074, 1024))
    assert of("exp2", range(-1074, 1024)) == [2.0**k for k in range(-1074, 1024)]
    pairs = [(a, b) for a in range(-200, 200) for b in range(54) if abs(a) ** b < 2**53]
    assert of("power", *zip(*pairs)) == [a**b for a, b in pairs]
    assert of("power", [k * k for k in range(1000)], [0.5] * 1000) == list(range(1000))
    assert of("hypot", [3, 5], [4, 12]) == [5, 13] and of("cos", [0, math.pi]) == [1, -1]
    assert of("arctan2", [1, 1, 0], [1, 0, -1]) == [math.pi / 4, math.pi / 2, math.pi]
    assert max(of("sin", math.pi / 2 + np.linspace(-1e-7, 1e-7, 1001))) == 1


def test_a_huge_angle_is_left_to_the_c_library():
    angles = [0.5] * 20 + [1e22] + [0.5] * 20
    with pytest.raises(WrongGuess, match="angles"):
        vector_form("sin", np.float64)(angles)
    assert vector_form("sin", np.float64, guesses=())(angles).tolist() == list(map(math.sin, angles))
