"""The user's function as equations in a vector, whatever form its solver gives it."""

from __future__ import annotations

import importlib
from typing import Any

import numpy as np

from s2sad.rules.registry import Function
from s2sad.solvers.invocation import Call, available
from s2sad.solvers.unknown import unknown

_LAST_ITERATE_TOLERANCE = 1e-3


def on_vectors(f: Function, args: tuple[Any, ...], like: Any, gives_more: bool = False) -> Function:
    """The user's function from a vector to a vector, whatever shape `like` its solver gives it."""
    shape = np.shape(like)

    def equations(x: Any) -> Any:
        value = f(x[0] if shape == () else np.reshape(x.copy(), shape), *args)
        return np.ravel(np.asarray(value[0] if gives_more else value, float))

    return equations


def reports(derivative: Any) -> bool:
    """Whether an option such as `jac=True` says that the function returns its derivative too."""
    return not callable(derivative) and not isinstance(derivative, str) and bool(derivative)


def evaluated(call: Call, function: Function, x: Any) -> Any:
    """The function at the solution, with its derivatives."""
    call.kept.rewind()
    return call.session.call(function, call.session.call(np.ravel, x))


def replay_at(call: Call, function: Function, x: Any) -> None:
    """What the function keeps of its last call moves with the solution. What it keeps of others does not."""
    session = call.session

    def replay() -> None:
        if call.kept.has_stored_numbers:
            session.call(function, unknown(session, np.ravel(x) * (1 + 1e-6), call.kept.why))
        session.call(function, session.call(np.ravel, x))

    call.replay, call.replay_tolerance = replay, _LAST_ITERATE_TOLERANCE


def from_module(name: str, functions: str) -> list[Any]:
    """Those of the functions that this version of SciPy has."""
    try:
        return available(importlib.import_module(f"scipy.optimize.{name}"), functions)
    except ImportError:
        return []
