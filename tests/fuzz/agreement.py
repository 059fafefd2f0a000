"""Holds every way of differentiating a program against plain Python and dual numbers."""

import itertools
import os
from unittest import mock

import numpy as np
import pytest

import s2sad
from fuzz.forms import HEADER
from s2sad.api.dispatched import dispatched_jvp, dispatched_vjp
from s2sad.syntax.source import register_source
from s2sad.testing.dual_run import dual_jacobian, dual_slopes
from s2sad.testing.vectors import VectorFunction, duplicate, flatten

WRT = (0, 1, 2, 3)
_numbers = itertools.count(1)


def point(count):
    random = np.random.default_rng(count)
    x, y = random.uniform(-1.2, 1.2, 2).tolist()
    return x, y, random.uniform(-1.2, 1.2, 4), random.uniform(-1.2, 1.2, (4, 4)), count


POINTS = [point(count) for count in (3, 0, 2)]
DIRECTION = point(7)[:4]


def define(text):
    """The program's `f`. Its file is its own and so is its first line, so nothing cached is used for it."""
    number = next(_numbers)
    file, text = f"<random program {number}>", "\n" * (number % 1000) + HEADER + text
    register_source(file, text)
    namespace = {"__name__": "random_program"}
    exec(compile(text, file, "exec"), namespace)
    return namespace["f"]


def assert_close(found, expected, what):
    scale = max(1.0, np.max(np.abs(expected)))
    np.testing.assert_allclose(found, expected, rtol=0, atol=1e-10 * scale, err_msg=what)


def whole(f, args, wrt, tangents, backend):
    """Each way gives its name, the value, and a tangent or a gradient."""
    if tangents:
        yield "forward", *s2sad.jvp(f, args, tangents, backend=backend)
    yield "gradient", *s2sad.value_and_grad(f, wrt, mode="reverse", backend=backend)(*args)
    if backend == "python":
        yield (
            "many directions",
            f(*duplicate(args)),
            s2sad.jacobian(f, wrt, mode="forward", backend=backend)(*args),
        )
    if backend != "numba":
        value, pullback = s2sad.vjp(f, *args, wrt=wrt, backend=backend)
        for name in ("pullback", "second pullback"):
            yield name, value, tuple(part for part in pullback(1.0) if part is not None)


def dispatched(f, args, wrt, tangents, backend):
    if tangents:
        yield "forward", *dispatched_jvp(f, args, {}, tangents, backend)
    value, pullback = dispatched_vjp(f, args, {}, wrt, backend)
    for name in ("pullback", "second pullback"):
        yield name, value, tuple(pullback(1.0))


def check(text, ways=whole, *, wrt=WRT, backend="python", optimize=True):
    f = define(text)
    tangents = tuple(DIRECTION[k] if k in wrt else None for k in range(5))
    direction = flatten([DIRECTION[k] for k in wrt])
    with mock.patch.dict(os.environ, S2SAD_OPTIMIZE=str(int(optimize))):
        for original in POINTS:
            reference = VectorFunction(f, original, wrt)
            (gradient,) = dual_jacobian(reference)
            args = tuple(duplicate(original))
            for name, value, derivative in ways(f, args, wrt, tangents, backend):
                what = f"{name}, at n = {args[-1]}"
                expected = gradient @ direction if name == "forward" else gradient
                assert_close(value, reference.value, f"value by {what}")
                assert_close(flatten(derivative), expected, what)
                np.testing.assert_equal(args, original, f"arguments after {what}")
        check_exception(f, wrt, tangents, ways, backend)


def check_exception(f, wrt, tangents, ways, backend):
    """With too large a count, most programs index out of range. Their derivatives must then do so too."""
    try:
        f(*point(5))
    except IndexError:
        args = point(5)
        for forward in (True, False):
            with pytest.raises(IndexError):
                next(ways(f, args, wrt, tangents if forward else None, backend))
            np.testing.assert_equal(args, point(5), "arguments after an exception")


def check_second_order(text):
    """Forward over reverse and reverse over reverse, against nested dual numbers."""
    f = define(text)
    gradient, args = s2sad.grad(f, WRT, mode="reverse", backend="python"), POINTS[0]
    direction = flatten(DIRECTION)
    (expected,) = dual_slopes(VectorFunction(f, args, WRT), direction, np.eye(direction.size))
    forward = s2sad.jvp(gradient, args, (*DIRECTION, None), backend="python")[1]
    assert_close(flatten(forward), expected, "forward over reverse")
    reverse = s2sad.vjp(gradient, *args, wrt=WRT, backend="python")[1](DIRECTION)
    assert_close(flatten(reverse[:4]), expected, "reverse over reverse")
