"""Adaptive routines that are linear in the values of their function: sums, integrals and differences.

Once the points are chosen, each is a weighted sum that can be followed. But points that suit `f` need not
suit its derivative: if `f` is zero, a few will do. So the routine is followed for `f + g` and for `f - g`,
where `g` is a constant copy of a typical derivative of `f`. The mean has the derivative, from points that
suit both.
"""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

import s2sad
from s2sad.rules.handlers import RuleContext
from s2sad.rules.registry import Function
from s2sad.solvers.capture import Captured, snapshot
from s2sad.solvers.implicit import revalued
from s2sad.solvers.invocation import Call
from s2sad.solvers.linearised import generic_tangents
from s2sad.taping.introspection import Boundary
from s2sad.taping.tape.table import is_leaf

_SHARE = 0.1
"""The size of `g` beside `f`."""


class _Steering(Boundary):
    """`g`. Arguments after the first vary too: an elementwise routine passes on only those still needed."""

    def __init__(self, function: Captured, args_vary: bool) -> None:
        self.function, self.args_vary = function, args_vary
        self.parameters = snapshot(function.parameters)
        self.tangents = generic_tangents(self.parameters)

    def __call__(self, x: Any, *args: Any) -> Any:
        changes = [
            0.7 * (np.abs(arg) + (arg == 0)) if self.args_vary and is_leaf(arg) else None for arg in args
        ]
        primals, tangents = (self.parameters, x, *args), (self.tangents or None, None, *changes)
        return _SHARE * s2sad.jvp(self.function, primals, tangents, backend="python")[1]

    def __dispatched__(self, session: RuleContext, *args: Any) -> Any:
        return self(*snapshot(args))


def _steered(f: Captured, parameters: list[Any], g: _Steering, sign: float, x: Any, *args: Any) -> Any:
    return f(parameters, x, *args) + sign * g(x, *args)


def with_derivatives(call: Call, f: Captured, result: Any, read: Callable[[Any], Any], **changes: Any) -> Any:
    """The value in the user's result, with its derivatives. `read(result)` gives it and its error."""
    session = call.session
    f.note_written(call.kept.written)
    args_vary = any(each.reaches_active(call.extra) for each in session.chain)

    def followed(function: Function) -> Any:
        args, kwargs = call.arguments(**{next(iter(call.given)): function}, **changes)
        return read(session.interpret(call.solver, *args, **kwargs))

    value, error = read(result)
    if (f.parameters or args_vary) and not call.given.get("log"):
        g = _Steering(f, args_vary)
        runs = [followed(functools.partial(_steered, f, f.parameters, g, sign)) for sign in (1.0, -1.0)]
    else:
        runs = [followed(functools.partial(f, f.parameters))] * 2
    mean = session.binary("mul", session.binary("add", runs[0][0], runs[1][0]), 0.5)
    allowed = 10 * np.nan_to_num(error + runs[0][1] + runs[1][1]) + 1e-6 * (abs(runs[0][0]) + abs(runs[1][0]))
    if not np.all(np.abs(mean - value) <= allowed):
        raise call.mismatch()
    return revalued(session, value, mean)
