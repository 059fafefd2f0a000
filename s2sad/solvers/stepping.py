"""The derivatives that an integrator asks for at each of its many points."""

from __future__ import annotations

from typing import Any

import numpy as np

import s2sad
from s2sad.rules.registry import Function
from s2sad.solvers.callback import Callback
from s2sad.taping.introspection import Boundary
from s2sad.taping.session import ForwardSession, ReverseSession, Session
from s2sad.taping.tape.evaluator import PLAIN
from s2sad.taping.tape.sweep import Sweep
from s2sad.taping.tape.table import SERIALS


def value(t: float, state: Any, function: Callback, parameters: list[Any]) -> Any:
    return function(parameters, t, state)


def value_and_change(
    t: float, state: Any, d_state: Any, function: Callback, parameters: list[Any], tangents: list[Any]
) -> Any:
    """For an enclosing session to differentiate. Where there is none, `Pushforward` is faster."""
    primals = (t, state, function, parameters)
    return s2sad.jvp(value, primals, (None, d_state, None, tangents), backend="python")


class Pushforward(Boundary):
    """`(t, state, d_state) -> (value, tangent)` of a function, for fixed tangents of its parameters."""

    def __init__(self, function: Callback, parameters: list[Any], tangents: list[Any]) -> None:
        self.session = session = ForwardSession("python")
        self.function = function.bound(
            [session.tape.seed(*pair) for pair in zip(parameters, tangents)], session
        )

    def __call__(self, t: float, state: Any, d_state: Any) -> tuple[Any, Any]:
        session = self.session
        found = _run(session, self.function, t, None if state is None else session.tape.seed(state, d_state))
        tangent = session.tape.tangent_of(found)
        if session.tape.unknown is not None and np.any(np.isnan(tangent)):
            raise session.tape.unknown
        return found, tangent


class Pullback(Boundary):
    """`(t, state, cotangent) -> (value, gradients)`: by the state if any, and by the parameters."""

    def __init__(self, bind: Function, parameters: list[Any]) -> None:
        self._bind, self._parameters = bind, parameters
        self._start(private=False)

    def _start(self, private: bool) -> None:
        self.session = session = ReverseSession("python")
        parameters = [PLAIN.copy(leaf) for leaf in self._parameters]
        self.addresses = [session.tape.activate(leaf) for leaf in parameters]
        self.function = self._bind(parameters, session, private)
        self._prologue, self._started = len(session.tape.trace), next(SERIALS)

    def __call__(self, t: float, state: Any, cotangent: Any) -> tuple[Any, list[Any]]:
        session, sweep, now = self.session, Sweep(PLAIN), next(SERIALS)
        own = None if state is None else state.copy()
        addresses = self.addresses if state is None else [session.tape.activate(own), *self.addresses]
        found = _run(session, self.function, t, own)
        sweep.add(session.tape.address(found), cotangent)
        sweep.run(session.tape.trace)
        del session.tape.trace[self._prologue :]
        left = [*sweep.numbers.items(), *((buffer.serial, each) for buffer, each in sweep.shadows.items())]
        if any(self._started < serial < now and np.any(adjoint) for serial, adjoint in left):
            # It read what an earlier call had cached, and that call's trace is gone.
            self._start(private=True)
            return self(t, state, cotangent)
        return found, [sweep.take(address) for address in addresses]


def _run(session: Session, function: Function, t: float, state: Any) -> Any:
    found = function(t, state)
    session.raise_refusal()
    return found
