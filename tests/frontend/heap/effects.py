"""Hold a compiled derivative against the plain call: the value, the slope, and all that is left behind."""

import contextlib
import enum
import logging
from types import FunctionType, MethodType

import numpy as np
import pytest

import s2sad


def described(value, seen):
    """All that a value leads to, as nested lists. An object that was met before is its number."""
    if isinstance(value, (int, float, np.number)) and not isinstance(value, enum.Enum):
        return f"{value + 0.0:.8g}"
    if isinstance(value, (str, enum.Enum, type, np.ufunc, type(None))):
        return value
    if isinstance(value, tuple):
        return type(value).__name__, [described(part, seen) for part in value]
    if isinstance(value, MethodType):
        return value.__name__, described(value.__self__, seen)
    if id(value) in seen:
        return seen[id(value)][0]
    seen[id(value)] = len(seen), value
    if isinstance(value, np.ndarray):
        return (
            value.dtype,
            value.shape,
            described(value.base, seen) if _is_view(value, seen) else None,
            [f"{x:.8g}" for x in value.flat],
        )
    if isinstance(value, np.random.Generator):
        return value.bit_generator.state
    if isinstance(value, FunctionType):
        return value.__name__, [described(cell.cell_contents, seen) for cell in value.__closure__ or ()]
    if isinstance(value, list):
        return [described(part, seen) for part in value]
    slots = {name: getattr(value, name) for name in getattr(value, "__slots__", ()) if hasattr(value, name)}
    parts = value if isinstance(value, dict) else getattr(value, "__dict__", slots)
    return type(value).__name__, [(key, described(parts[key], seen)) for key in sorted(parts)]


def _is_view(array, seen):
    return id(array.base) in seen


@contextlib.contextmanager
def compiled_whole(expected=True):
    reasons, logger = [], logging.getLogger("s2sad")
    handler, level = logging.Handler(), logger.level
    handler.emit = lambda record: reasons.append(record.getMessage())
    logger.addHandler(handler)
    logger.setLevel(logging.INFO)
    try:
        yield
    finally:
        logger.removeHandler(handler)
        logger.setLevel(level)
    declined = [reason for reason in reasons if "dispatched" in reason]
    assert not (expected and declined), declined[0]


def slope_by(way, function, x, rest, direction, backend):
    if way == "forward":
        return s2sad.jvp(function, (x, *rest), (direction, *[None] * len(rest)), backend=backend)
    if way == "pullback":
        value, pullback = s2sad.vjp(function, x, *rest, wrt=0, backend=backend)
        pullback(2.0)
        return value, pullback(1.0)[0] @ direction
    value, gradient = s2sad.value_and_grad(function, backend=backend)(x, *rest)
    return value, gradient @ direction


def difference(measure, make, calls, direction):
    """A central difference of `measure` for a fresh model, after some plain calls of it."""

    def at(step):
        function, (x, *rest) = make()
        for _ in range(calls):
            function(x, *rest)
        return measure(function)(x + step * direction, *rest)

    return (at(1e-6) - at(-1e-6)) / 2e-6


def check(make, way="reverse", backend="python", whole=True):
    """`make()` gives a fresh function and its arguments. The second call starts from what the first left."""
    ours, theirs = make(), make()
    function, (x, *rest) = ours
    direction = x * np.random.default_rng(0).normal(size=x.shape)
    for calls in range(2):
        with compiled_whole(whole):
            value, slope = slope_by(way, function, x, rest, direction, backend)
        assert value == pytest.approx(theirs[0](*theirs[1]), rel=1e-9)
        assert described(ours, {}) == described(theirs, {})
        assert slope == pytest.approx(difference(lambda f: f, make, calls, direction), rel=1e-4, abs=1e-7)


def check_hessian(make, backend="python"):
    """Against differences of the gradient, which `check` has held against those of the function."""
    ours, theirs = make(), make()
    x = ours[1][0]
    direction = x * np.random.default_rng(0).normal(size=x.shape)
    with compiled_whole():
        hessian = s2sad.hessian(ours[0], backend=backend)(*ours[1])
    theirs[0](*theirs[1])
    assert described(ours, {}) == described(theirs, {})
    wanted = difference(lambda f: s2sad.grad(f, backend="python"), make, 0, direction)
    np.testing.assert_allclose(hessian @ direction, wanted, rtol=1e-3, atol=1e-5)
