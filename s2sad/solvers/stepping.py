"""The derivatives that an integrator asks for at each of its many points."""

from __future__ import annotations

from typing import Any

import s2sad
from s2sad.dynamic.forward import ForwardSession
from s2sad.dynamic.plain import PLAIN
from s2sad.dynamic.reverse import ReverseSession
from s2sad.dynamic.search import Boundary
from s2sad.dynamic.session import Session
from s2sad.dynamic.sweep import Sweep
from s2sad.solvers.calls import Function
from s2sad.solvers.capture import Captured


def value(t: float, state: Any, function: Captured, parameters: list[Any]) -> Any:
    return function(parameters, t, state)


def value_and_change(
    t: float, state: Any, d_state: Any, function: Captured, parameters: list[Any], tangents: list[Any]
) -> Any:
    """For an enclosing session to differentiate. Where there is none, `Pushforward` is faster."""
    primals = (t, state, function, parameters)
    return s2sad.jvp(value, primals, (None, d_state, None, tangents), backend="python")


class Pushforward(Boundary):
    """`(t, state, d_state) -> (value, tangent)` of a function, for fixed tangents of its parameters."""

    def __init__(self, function: Captured, parameters: list[Any], tangents: list[Any]) -> None:
        self.session = session = ForwardSession("python")
        self.function = function.bound([session.seed(*pair) for pair in zip(parameters, tangents)])

    def __call__(self, t: float, state: Any, d_state: Any) -> tuple[Any, Any]:
        session = self.session
        found = _run(session, self.function, t, None if state is None else session.seed(state, d_state))
        return found, session.tangent_of(found)


class Pullback(Boundary):
    """`(t, state, cotangent) -> gradients` of a function: by the state if any, and by its parameters."""

    def __init__(self, function: Captured, parameters: list[Any]) -> None:
        self.session = ReverseSession("python")
        self.parameters = [PLAIN.copy(leaf) for leaf in parameters]
        self.addresses = [self.session.activate(leaf) for leaf in self.parameters]
        self.function = function.bound(self.parameters)

    def __call__(self, t: float, state: Any, cotangent: Any) -> list[Any]:
        session, sweep = self.session, Sweep(PLAIN)
        addresses = self.addresses if state is None else [session.activate(state), *self.addresses]
        sweep.add(session.address(_run(session, self.function, t, state)), cotangent)
        sweep.run(session.trace)
        session.trace.clear()
        return [sweep.take(address) for address in addresses]


def _run(session: Session, function: Function, t: float, state: Any) -> Any:
    found = session.call(function, t, state)
    session.raise_refusal()
    return found
