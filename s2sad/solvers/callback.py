"""What the derivative of a solver needs of the user's function, whether that is compiled or dispatched."""

from __future__ import annotations

import abc
from collections.abc import Sequence
from typing import Any

import numpy as np

from s2sad.errors import DifferentiationError
from s2sad.rules.registry import Function
from s2sad.taping.introspection import Boundary
from s2sad.taping.tape.evaluator import PLAIN

OUT_OF_DOMAIN = (ArithmeticError, ValueError, DifferentiationError)


class Callback(Boundary, abc.ABC):
    """`callback(parameters, t, state)` is the user's function, with these values for its active ones.

    An integrand has no state, and is given None. The equations of a root ignore `t`.
    """

    parameters: list[Any]
    may_keep = True
    """False if it is known to store nothing."""
    may_jump = True
    """False if it is known to be continuous in the state and the parameters."""

    @abc.abstractmethod
    def bound(self, parameters: Sequence[Any], session: Any = PLAIN) -> Function:
        """`(t, state) -> value`, to be called under the session."""

    @abc.abstractmethod
    def pushforward(self, parameters: list[Any], tangents: list[Any]) -> Function:
        """`(t, state, d_state) -> (value, tangent)`, for fixed tangents of the parameters."""

    @abc.abstractmethod
    def pullback(self, parameters: list[Any]) -> Function:
        """`(t, state, cotangent) -> (value, gradients)`: by the state if any, and by the parameters."""

    def values(self, parameters: Sequence[Any], times: Any, states: Any) -> Any:
        """A column for each time and column of `states`. It is NaN where the function is not defined."""
        function, found = self.bound(parameters), []
        for k, t in enumerate(times.tolist()):
            try:
                found.append(np.ravel(function(t, None if states is None else states[:, k].copy())).real)
            except OUT_OF_DOMAIN:
                found.append(np.array([np.nan]))
        return np.array(np.broadcast_arrays(*found), float).T

    def __call__(self, parameters: Sequence[Any], *args: Any) -> Any:
        return self.bound(parameters)(*args)

    def __dispatched__(self, session: Any, parameters: Sequence[Any], *args: Any) -> Any:
        return self.bound(parameters, session)(*args)
