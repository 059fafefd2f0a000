"""The implicit function theorem, as Newton steps that move a solution's derivatives and not its value.

At a solution of `residual(x) = 0`, the step `x - inverse(residual(x))` has the solution's first derivative,
even though `inverse` is a constant. Each further step makes one more order right. The residual is called
under the session, so its parameters may arrive by any route, and every mode and nesting follows.
"""

from __future__ import annotations

from typing import Any, cast

import numpy as np

import s2sad
from s2sad.errors import UnsupportedError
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


def displacement(session: Session, leaf: Any) -> Any:
    """Zero, with the derivatives that the value has in every session."""
    return session.binary("sub", leaf, session.constant(leaf))


def require_low_order(session: Session) -> None:
    if len(session.chain) > 4:
        session.refuse(
            UnsupportedError,
            "The limits of an integration are differentiated up to fourth order only.",
            "Rescale the variable so that the limits are constant.",
        )


def revalued(session: Session, value: Any, source: Any) -> Any:
    """Exactly `value`, as a number or an array, with the derivatives that `source` has in every session."""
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


def corrected(session: Session, solution: Any, residual: Function, inverse: LinearMap) -> Any:
    """The solution, with its derivatives. `residual(x)` computes under the session."""
    x = solution
    for _ in session.chain:
        x = session.binary("sub", x, session.call(inverse, displacement(session, residual(x))))
    return x


def root_with_derivatives(
    session: Session, name: str, equations: Function, root: Any, separate: bool, rewind: Function
) -> Any:
    """The root of `equations`, a function from vectors to vectors.

    `separate` says to try each equation alone. `rewind()` empties the caches that a call has filled.
    """
    if np.iscomplexobj(root):
        session.refuse(
            UnsupportedError,
            f"A complex root from `{name}` is not differentiated.",
            "Solve for its two parts.",
        )
    # One plain Newton step first: it makes the derivative more accurate than the solver's tolerance,
    # and shows whether this is a simple root.
    start = np.array(root, float).ravel()
    separate = separate and _is_diagonal(equations, start, rewind)
    first = _Linearised(session, name, equations, start, separate, rewind)
    second = _Linearised(session, name, equations, start - first.step, separate, rewind)
    size, error = 1 + np.max(np.abs(start)), np.max(np.abs(first.step))
    noise = 1e-7 * np.max(np.abs(start)) + 1e-11
    if not (error <= 0.01 * size and np.max(np.abs(second.step)) <= 0.5 * error + noise):
        session.refuse(
            UnsupportedError,
            f"`{name}` stopped at a point that does not solve its equations, so it has no derivative.",
            "Tighten its tolerance. Check that the function is smooth there.",
        )
    drift = second.inverse(first.jacobian) - (1 if separate else np.eye(len(start)))
    if not np.max(np.abs(drift if separate else np.linalg.eigvals(drift))) < 0.25:
        _refuse_singular(session, name)

    def residual(x: Any) -> Any:
        rewind()
        return session.call(equations, x)

    return corrected(session, start - first.step, residual, second.inverse)


class _Linearised:
    """The equations' Jacobian at a point, its inverse, and Newton's step from there. All are constants."""

    def __init__(
        self, session: Session, name: str, equations: Function, x: Any, separate: bool, rewind: Function
    ) -> None:
        rewind()
        if separate:
            value, slopes = s2sad.jvp(equations, (x,), (np.ones_like(x),), backend="python")
            self.jacobian = slopes
            if not np.all(np.isfinite(slopes) & (slopes != 0)):
                _refuse_singular(session, name)
            self.inverse = LinearMap(lambda b: b / slopes, lambda b: b / slopes)
        else:
            self.jacobian = s2sad.jacobian(equations, backend="python")(x)
            value = equations(x.copy())
            if not _is_invertible(self.jacobian):
                _refuse_singular(session, name)
            matrix = np.linalg.inv(self.jacobian)
            self.inverse = LinearMap(matrix.__matmul__, matrix.T.__matmul__)
        self.step = self.inverse(value)


def _is_diagonal(equations: Function, x: Any, rewind: Function) -> bool:
    if len(x) == 1:
        return True
    weights = np.random.default_rng(0).uniform(1, 2, len(x))
    even = s2sad.jvp(equations, (x,), (np.ones_like(x),), backend="python")[1]
    rewind()
    uneven = s2sad.jvp(equations, (x,), (weights,), backend="python")[1]
    return np.allclose(uneven, weights * even, rtol=1e-9, atol=0, equal_nan=True)


def _is_invertible(jacobian: Any) -> bool:
    if jacobian.shape[0] != jacobian.shape[1] or not np.all(np.isfinite(jacobian)):
        return False
    for axis in (1, 0):  # The units of the equations and of the unknowns do not matter.
        sizes = np.max(np.abs(jacobian), axis=axis, keepdims=True)
        jacobian = jacobian / np.where(sizes == 0, 1, sizes)
    return bool(np.linalg.cond(jacobian) < 1e13)


def _refuse_singular(session: Session, name: str) -> None:
    session.refuse(
        UnsupportedError,
        f"The Jacobian is singular at the solution that `{name}` found, so the solution has no derivative.",
        "Make the solution isolated and simple: remove redundant unknowns, or regularise the problem.",
    )
