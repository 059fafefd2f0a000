"""The everyday programs of the benchmarks, at their smallest: their derivatives, and their effects."""

import collections
import enum
import importlib.util
import logging
import random
import sys
import warnings
from collections.abc import Iterator
from types import FunctionType, MethodType

import numpy as np
import pytest

import s2sad
from benchmarks.everyday import PROGRAMS
from s2sad.compiler.auto import tuning


def frozen(value, seen):
    """Everything that a value holds, as nested lists. An object that was met before is its number."""
    if isinstance(value, (float, np.floating)):
        return type(value), f"{value:.9g}"
    if isinstance(value, (int, str, enum.Enum, type(None))):
        return repr(value)
    if id(value) in seen:
        return seen[id(value)][0]
    seen[id(value)] = len(seen), value
    if isinstance(value, np.ndarray):
        return value.dtype, value.shape, [f"{x:.9g}" for x in value.flat]
    if isinstance(value, Iterator):
        return next(value, None)
    if isinstance(value, tuple):
        del seen[id(value)]  # No program can tell one tuple from its equal.
    if isinstance(value, dict):
        parts = [part for item in value.items() for part in item]
    elif isinstance(value, (list, tuple, set, collections.deque)):
        parts = sorted(value) if isinstance(value, set) else value
    elif isinstance(value, MethodType):
        parts = [value.__self__]
    elif hasattr(value, "__dict__") and not isinstance(value, FunctionType):
        parts = [vars(value)]
    else:
        parts = [] if callable(value) else [repr(value)]
    return type(value).__name__, [frozen(part, seen) for part in parts]


def calls(name, count, transform, capsys, caplog):
    """The last call's result, and the effects of all, starting from the module's first state."""
    module = sys.modules[PROGRAMS[name].__module__]
    fresh = importlib.util.module_from_spec(module.__spec__)
    module.__spec__.loader.exec_module(fresh)
    function, (x, *rest) = getattr(fresh, name)(1)
    random.seed(0), np.random.seed(0), caplog.clear()
    with warnings.catch_warnings(record=True) as warned, caplog.at_level(logging.INFO, module.__name__):
        warnings.simplefilter("always")
        called = transform(function)
        for k in reversed(range(count)):
            result = called((1 + 0.001 * k) * x, *rest)
    variables = {
        key: value
        for key, value in vars(fresh).items()
        if key[0] != "_" and (isinstance(value, (int, dict)) or type(value).__module__ == module.__name__)
    }
    return result, {
        "objects": frozen([function, x, rest, variables], {}),
        "output": capsys.readouterr().out,
        "log": [record.getMessage() for record in caplog.records if record.name == module.__name__],
        "warnings": [str(warning.message) for warning in warned],
        "streams": (random.random(), np.random.random()),
    }


def central_difference(name, direction):
    function, (x, *rest) = PROGRAMS[name](1)
    return (function(x + 1e-5 * direction, *rest) - function(x - 1e-5 * direction, *rest)) / 2e-5


LARGE = {
    *("memo_table", "league_table", "word_counts", "lists_of_lists", "reaction_network", "optical_bench"),
    *("signal_chain", "bubble_points", "yield_curve", "object_graph", "shortest_paths", "odeint_method"),
}
"""These take over a second each to compile."""
WAYS = [
    ("reverse", "python"),
    pytest.param("forward", "python", marks=pytest.mark.slow),
    pytest.param("reverse", "auto", marks=pytest.mark.slow),
]


@pytest.mark.parametrize(("mode", "backend"), WAYS)
@pytest.mark.parametrize("name", [pytest.param(x, marks=[pytest.mark.slow] * (x in LARGE)) for x in PROGRAMS])
def test_the_derivative_and_the_effects(name, mode, backend, capsys, caplog, monkeypatch):
    """Under "auto" the calls go through each stage: Python, both ways, and native."""
    monkeypatch.setattr(tuning, "COMPILE_SECONDS", 1e-4)
    monkeypatch.setattr(tuning, "COMPILE_SECONDS_PER_STATEMENT", 0.0)
    monkeypatch.setattr(tuning, "in_background", lambda job: job())
    count = 6 if backend == "auto" else 2
    x = PROGRAMS[name](1)[1][0]
    direction = x * np.random.default_rng(0).normal(size=x.shape)

    def slope_of(function):
        if mode == "forward":
            return lambda x, *rest: s2sad.jvp(
                function, (x, *rest), (direction, *[None] * len(rest)), backend=backend
            )
        return s2sad.value_and_grad(function, backend=backend)

    plain, wanted = calls(name, count, lambda function: function, capsys, caplog)
    (value, derivative), effects = calls(name, count, slope_of, capsys, caplog)
    slope = derivative if mode == "forward" else np.sum(derivative * direction)
    assert value == pytest.approx(plain, rel=1e-9)
    assert effects == wanted
    assert slope != 0 and slope == pytest.approx(central_difference(name, direction), rel=1e-5)
