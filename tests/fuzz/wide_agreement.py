"""Holds the derivatives of a wide program against the plain function and its finite differences."""

import collections
import math
import warnings

import numpy as np

import s2sad
from s2sad.api.dispatched import dispatched_jvp, dispatched_vjp
from taping.dispatching import kernels

WRT = (0, 1, 2)
_STEP = 1e-5


def _whole_reverse(f, args, direction, backend="python"):
    value, gradient = s2sad.value_and_grad(f, WRT, mode="reverse", backend=backend)(*args)
    return value, np.hstack(gradient) @ direction


def _whole_forward(f, args, direction, backend="python"):
    return s2sad.jvp(f, args, _tangents(direction), backend=backend)


def _dispatched_reverse(f, args, direction):
    with kernels(False):
        value, pullback = dispatched_vjp(f, args, {}, WRT, "python")
    return value, np.hstack(pullback(1.0)) @ direction


def _dispatched_forward(f, args, direction):
    with kernels(False):
        return dispatched_jvp(f, args, {}, _tangents(direction), "python")


def _tangents(direction):
    return float(direction[0]), float(direction[1]), direction[2:].copy(), None


# A program that cannot be compiled whole is dispatched by the first two as well, with its helpers and loops
# compiled. The last two dispatch each single operation.
IN_PYTHON = {
    "whole, reverse": _whole_reverse,
    "whole, forward": _whole_forward,
    "dispatched, reverse": _dispatched_reverse,
    "dispatched, forward": _dispatched_forward,
}
NATIVELY = {
    "native, reverse": lambda *call: _whole_reverse(*call, backend="numba"),
    "native, forward": lambda *call: _whole_forward(*call, backend="numba"),
}


def _arguments(point, count):
    return float(point[0]), float(point[1]), point[2:].copy(), count


def _slope(f, point, count, direction):
    """By differences, with a bound on its error; or None where the function is not smooth."""
    try:
        at = {k: float(f(*_arguments(point + k * _STEP * direction, count))) for k in (-2, -1, 0, 1, 2)}
    except Exception:
        return None
    near, far = (at[1] - at[-1]) / (2 * _STEP), (at[2] - at[-2]) / (4 * _STEP)
    kink = (at[2] - 4 * at[1] + 6 * at[0] - 4 * at[-1] + at[-2]) / _STEP
    allowed = 1e-6 * (1 + abs(near) + abs(at[0]))
    return ((4 * near - far) / 3, 10 * allowed) if abs(near - far) + abs(kink) < allowed else None


def _outcome(function, *args):
    try:
        return function(*args)
    except Exception as error:
        return error


def _compare(found, value, slope):
    if isinstance(found, s2sad.DifferentiationError):
        return f"refused: {found.why[:70]}"
    if isinstance(found, Exception):
        if type(found) is not type(value):
            raise AssertionError(f"{found!r}, where the plain function gives {value!r}") from found
        return "raised alike"
    assert not isinstance(value, Exception), f"no exception, where the plain function raises {value!r}"
    assert isinstance(found[0], float), f"value {found[0]!r}, not {value!r}"
    is_close = math.isclose(found[0], value, rel_tol=1e-8, abs_tol=1e-9)
    assert is_close or (np.isnan(value) and np.isnan(found[0])), f"value {found[0]!r}, not {value!r}"
    if slope is None:
        return "value agreed, not smooth"
    assert abs(found[1] - slope[0]) <= slope[1], f"slope {found[1]!r}, not {slope[0]!r}"
    return "agreed"


def check(program, seed, ways=IN_PYTHON, points=2):
    """Counts how the calls ended. Each follows a plain call at the same point, as in an optimiser."""
    f, random, counts = program.define(), np.random.default_rng(seed), collections.Counter()
    with warnings.catch_warnings(action="ignore"):
        for _ in range(points):
            point, direction = random.uniform(-1.2, 1.2, (2, 6))
            count = int(random.integers(4))
            slope = _slope(f, point, count, direction)
            for name, way in ways.items():
                value = _outcome(f, *_arguments(point, count))
                if not isinstance(value, (float, Exception)):
                    counts["not a double"] += 1
                    continue
                args = _arguments(point, count)
                try:
                    counts[_compare(_outcome(way, f, args, direction), value, slope)] += 1
                    assert np.array_equal(args[2], point[2:]), "the argument was changed"
                except AssertionError as error:
                    error.add_note(f"seed {seed}, {name}, at {_arguments(point, count)}:\n{program.text}")
                    raise
    return counts
