"""The implicit function theorem, as Newton steps that move a solution's derivatives and not its value.

At a solution of `residual(x) = 0`, the step `x - inverse(residual(x))` has the solution's first derivative,
even though `inverse` is a constant. Each further step makes one more order right. The residual is called
under the session, so its parameters may arrive by any route, and every mode and nesting follows.
"""

from __future__ import annotations

from typing import Any, cast

import numpy as np

from s2sad.errors import UnsupportedError
from s2sad.rules.handlers import RuleContext
from s2sad.rules.registry import Function
from s2sad.taping.introspection import Boundary
from s2sad.taping.session import Session
from s2sad.taping.tape.forward import ForwardTape
from s2sad.taping.tape.reverse import ReverseTape


class LinearMap(Boundary):
    """A constant linear map that is known by its action and its adjoint's. Sessions can differentiate it."""

    def __init__(self, act: Function, adjoint: Function) -> None:
        self.act, self.adjoint = act, adjoint

    def __call__(self, x: Any) -> Any:
        return self.act(x)

    def __dispatched__(self, session: Session, x: Any) -> Any:
        if not session.is_active(x):
            return session.outer.call(self, x)
        value = session.outer.call(self, session.detach(x))
        if session.mode == "forward":
            forward = cast(ForwardTape, session.tape)
            return forward.seed(value, session.outer.call(self, forward.tangent_of(x)))
        back, is_real = LinearMap(self.adjoint, self.act), not np.iscomplexobj(x)

        def pullback(outer: Any, cotangents: list[Any]) -> list[Any]:
            found = outer.call(back, cotangents[0])
            return [outer.call(np.real, found) if is_real else found]

        return cast(ReverseTape, session.tape).record([value], [x], pullback)[0]


def unless_trivial(solve: Function) -> Function:
    """A linear solve that is skipped for zeros, as every residual's value is, and that lets NaN through."""

    def guarded(b: Any) -> Any:
        if not np.all(np.isfinite(b)):
            return np.full_like(b, np.nan)
        return solve(b) if np.any(b) else np.zeros_like(b)

    return guarded


def displacement(session: RuleContext, leaf: Any) -> Any:
    """Zero, with the derivatives that the value has in every session."""
    return session.binary("sub", leaf, session.constant(leaf))


def require_low_order(session: RuleContext) -> None:
    if len(session.chain) > 4:
        session.refuse(
            UnsupportedError,
            "The limits of an integration are differentiated up to fourth order only.",
            "Rescale the variable so that the limits are constant.",
        )


def revalued(session: RuleContext, value: Any, source: Any) -> Any:
    """Exactly `value`, as a number or an array, with the derivatives that `source` has in every session."""
    if type(value) is float and type(source) is float:
        return session.binary("sub", value, session.binary("sub", session.constant(source), source))
    source = session.call(np.asarray, source)
    change = session.call(
        np.reshape, session.binary("sub", session.constant(source), source), np.shape(value)
    )
    # Subtracting zero keeps a negative zero, and the copy keeps the layout.
    total = session.binary("sub", np.array(value), change)
    total = session.call(
        np.asarray, total, np.result_type(value), "F" if np.isfortran(np.asarray(value)) else "C"
    )
    if isinstance(value, np.ndarray):
        return total
    number = session.getitem(total, ())
    return session.call(float, number) if type(value) is float else number


def corrected(session: RuleContext, solution: Any, residual: Function, inverse: LinearMap) -> Any:
    """The solution, with its derivatives. `residual(x)` computes under the session."""
    x = solution
    for _ in session.chain:
        x = session.binary("sub", x, session.call(inverse, displacement(session, residual(x))))
    return x
