"""A solver's call as one operation of the core form, with a tangent and its transpose.

    record, x = solve('brentq', p, 0.0, 5.0)
    d_x = push(record, (p,), (d_p,), derivative=...)      # or in reverse mode: d_p, = pull(record, (p,), d_x)

The record is what the real solver reported. `push` and `pull` have no derivative in it, so they serve first
derivatives only. `second_order.py` adds forward over reverse mode, and the rest is left to the dispatcher.
"""

from __future__ import annotations

import abc
import functools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, NoReturn

import numpy as np

from s2sad.errors import NotStatic, UnsupportedError
from s2sad.ir.nodes import Function as CoreFunction
from s2sad.ir.nodes import type_of
from s2sad.ir.primitive import Linear, Primitive, Tangent
from s2sad.ir.types import Opaque, Type
from s2sad.rules.define import primitive
from s2sad.rules.handlers import RuleContext, handles
from s2sad.rules.registry import Function, entry
from s2sad.rules.symbolic import apply, type_of_symbol
from s2sad.runtime.arrays import snapshot
from s2sad.solvers.site import Site
from s2sad.solvers.typed.kernels import SOLVER, Compiled, Form, Kernels


class Solve(abc.ABC):
    """One run of a solver. Making it calls the real solver, and does nothing more that can be put off.

    Conditions are the solver's own arguments that the solution depends on, such as limits or `y0`.
    """

    is_marched = False
    """Whether a tangent of the state is joined to the state, as in an ODE. If not, it is a further input."""
    forms: Sequence[Form]
    """The kernels that its derivatives may use."""
    outputs: tuple[Any, ...]
    """Only the first has a derivative."""
    failure: Any = None
    """The solver's message, if it did not converge. That matters only once a derivative is asked for."""

    @abc.abstractmethod
    def __init__(self, site: SolverSite, arguments: dict[str, Any]) -> None: ...

    @abc.abstractmethod
    def push(self, function: Compiled, tangents: list[Any], conditions: list[Any]) -> Any:
        """The solution's tangent, from the parameters' and the conditions'. A fixed condition has None."""

    @abc.abstractmethod
    def pull(self, function: Compiled, cotangent: Any, wanted: Sequence[bool]) -> tuple[Any, Any]:
        """The gradients by the parameters, and by at least the conditions that are wanted."""

    @abc.abstractmethod
    def pull_change(self, change: Change, cotangent: Any, d_cotangent: Any) -> tuple[Any, Any]:
        """The tangent of what `pull` gives."""


class Change(NamedTuple):
    """A direction in which a gradient is differentiated."""

    inner: Compiled
    """The function, with the gradient's parameters."""
    wanted: Sequence[bool]
    outer: Compiled
    """With those that move. `tangents` and `conditions` are as for `Solve.push`."""
    tangents: list[Any]
    conditions: list[Any]
    kernels: Kernels
    """Of the function's tangent in this direction, for the gradient's parameters: see `Solve.is_marched`."""


@dataclass(eq=False, repr=False)
class SolverSite(Site):
    """The operation's function. It takes the inputs of the equations, and then the arguments in `names`.

    Before those comes the solver's name, as an operation whose first operand is a list counts as the list's.
    """

    name: str
    lines: Any
    solver: Function
    kind: type[Solve]
    input_count: int
    output_count: int
    names: list[str]
    callbacks: dict[str, Function]
    """For these arguments, the operand is the tuple of inputs that the code takes before the solver's own."""

    is_nested = False
    """Whether its derivative is differentiated again."""

    def __call__(self, name: str, /, *operands: Any) -> tuple[Any, ...]:
        arguments = dict(zip(self.names, operands[self.input_count :]))
        for callback, code in self.callbacks.items():
            arguments[callback] = _first_result(functools.partial(code, *arguments[callback]))
        record = self.kind(self, arguments)
        outputs, record.outputs = record.outputs, ()
        return record, *outputs


def _first_result(run: Function) -> Function:
    return lambda *args: run(*args)[0]


@dataclass(eq=False, repr=False)
class LoweredSite(SolverSite):
    """With what only the compiler needs. An exported module does without that."""

    equations: CoreFunction
    sources: dict[str, CoreFunction]
    """Those of the callbacks."""
    conditions: Sequence[str]
    fixed: Sequence[str]
    """The arguments that the solution depends on, but in which only the dispatcher differentiates it."""
    outputs: tuple[Type, ...]
    nested_pull: Function | None
    """Within another derivative, what a formula calls in place of `pull`."""

    def __post_init__(self) -> None:
        self.is_nested = self.nested_pull is not None
        self.__name__ = "solve"  # For generated code.
        self.derivatives: dict[tuple[bool, ...], Derivative] = {}

    def derivative(self, tangents: Sequence[Any]) -> tuple[Derivative, tuple[Any, ...]] | None:
        """From a tangent or None for each operand after the name: the derivative, and its tangents."""
        by_name = dict(zip(self.names, tangents[self.input_count :]))
        if moving := [name for name in self.fixed if by_name.get(name) is not None]:
            raise NotStatic(f"the argument `{moving[0]}` of {self.name} carries a derivative", self.lines)
        given = [*tangents[: self.input_count], *(by_name[name] for name in self.conditions)]
        varies, moved = tuple(x is not None for x in given), tuple(x for x in given if x is not None)
        if moved and varies not in self.derivatives:
            kernels = Kernels(self.equations, [k for k in range(self.input_count) if varies[k]])
            types = tuple(map(type_of_symbol, moved))
            self.derivatives[varies] = Derivative(self, varies[self.input_count :], kernels, types)
        return (self.derivatives[varies], moved) if moved else None

    def primitive(self) -> Primitive:
        types = Opaque(Solve), *self.outputs
        return Primitive(
            self, lambda *operands: types, Tangent(functools.partial(_tangent, self)), form=SOLVER
        )


class Derivative:
    """Of one site, for the inputs and conditions that vary. `wanted` says which conditions do."""

    def __init__(
        self, site: LoweredSite, wanted: tuple[bool, ...], kernels: Kernels, types: tuple[Type, ...] = ()
    ) -> None:
        self.__name__ = f"{site.name}_derivative"
        self.site, self.wanted, self.kernels, self.types = site, wanted, kernels, types

    def function(self, record: Solve, inputs: Sequence[Any]) -> Compiled:
        if record.failure is not None:
            self.site.refuse_unconverged(record.failure)
        return Compiled(self.kernels, inputs[: self.site.input_count])

    def parted(self, tangents: Sequence[Any]) -> tuple[list[Any], list[Any]]:
        """Those of the parameters, and one or None for each condition."""
        count = len(self.kernels.varied)
        rest = iter(tangents[count:])
        return list(tangents[:count]), [next(rest) if varies else None for varies in self.wanted]

    def joined(self, gradients: Sequence[Any], conditions: Sequence[Any]) -> Any:
        found = *gradients, *[each for each, varies in zip(conditions, self.wanted) if varies]
        return found if len(found) > 1 else found[0]


@np.errstate(all="ignore")
def push(record: Solve, inputs: Any, tangents: Any, *, derivative: Derivative) -> Any:
    return record.push(derivative.function(record, inputs), *derivative.parted(tangents))


@np.errstate(all="ignore")
def pull(record: Solve, inputs: Any, cotangent: Any, *, derivative: Derivative) -> Any:
    return derivative.joined(*record.pull(derivative.function(record, inputs), cotangent, derivative.wanted))


def by_product(value: Any, sources: Any) -> Any:
    """The value, which depends on the sources in a way that only the dispatcher follows or refuses."""
    return snapshot(value)


def _tangent(site: LoweredSite, tangents: Any, results: Any, name: str, *operands: Any) -> Any:
    found = [None] * len(results)
    if made := site.derivative(tangents[1:]):
        # An enclosing derivative must see all that the record depends on.
        inputs = operands if site.is_nested else operands[: site.input_count]
        found[1] = apply(push, results[0], inputs, made[1], derivative=made[0])
    return found


def _transposed(cotangent: Any, record: Any, inputs: Any, tangents: Any, derivative: Derivative) -> Any:
    if derivative.site.nested_pull:
        return derivative.site.nested_pull(record, cotangent, inputs, derivative)
    return tuple(apply(pull, record, inputs, cotangent, derivative=derivative))


def _decline(lowering: Any, /, *args: Any, **kwargs: Any) -> NoReturn:
    raise NotStatic("the derivative of a solver is differentiated again")


def _refuse(session: RuleContext, function: Function, /, *args: Any, **kwargs: Any) -> NoReturn:
    session.refuse(
        UnsupportedError,
        "Generated code that calls a solver cannot be differentiated again.",
        "Differentiate the function that it was made from.",
    )


def differentiated_once(*functions: Function) -> None:
    """Neither tier follows generated text that calls these."""
    for function in functions:
        entry(function).static = _decline
    handles(functions)(_refuse)


BY_PRODUCT = Primitive(by_product, lambda value, sources: type_of(value), None)
primitive(
    push,
    "record inputs tangents | derivative",
    Linear((None, None, _transposed)),
    infer=lambda *operands, derivative: derivative.site.outputs[0],
)
primitive(
    pull, "record inputs cotangent | derivative", None, infer=lambda *operands, derivative: derivative.types
)
differentiated_once(push, pull)
