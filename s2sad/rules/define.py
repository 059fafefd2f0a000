"""The vocabulary in which rules are written."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

from s2sad.errors import NotStatic
from s2sad.ir.nodes import Operand, Var, map_leaves, variables
from s2sad.ir.primitive import Constant, Derivative, Elementwise, Formula, Primitive
from s2sad.ir.types import NUMERIC, Numeric, Opaque, Shape, Type, example_of, type_of_value
from s2sad.limits import filtering_warnings
from s2sad.rules.registry import Function, Parameters, entry

F = TypeVar("F", bound=Function)


def by_example(function: Function) -> Callable[..., Type | tuple[Type, ...]]:
    """A type rule that calls the function on ones. It suits functions whose result types ignore sizes."""

    def infer(*operands: Operand, **options: Any) -> Type | tuple[Type, ...]:
        if any(var.type in (NUMERIC, Shape(None)) for var in variables(operands)):
            return NUMERIC
        try:
            examples = map_leaves(lambda x: example_of(x.type) if isinstance(x, Var) else x, operands)
            with np.errstate(all="ignore"), filtering_warnings("ignore"):
                result = function(*examples, **options)
        except Exception as error:
            raise NotStatic(f"the type of this result is not known in advance ({error})") from None
        return tuple(map(type_of_value, result)) if isinstance(result, tuple) else type_of_value(result)

    return infer


def _elementwise_types(function: Function) -> Callable[..., Type | tuple[Type, ...]]:
    """`by_example`, remembered by type. Constants count by type too, so that `x / 0` has one."""
    infer = by_example(function)
    known: dict[tuple[Type, ...], Type | tuple[Type, ...]] = {}

    def remembered(*operands: Operand) -> Type | tuple[Type, ...]:
        types = tuple([x.type if type(x) is Var else type_of_value(x) for x in operands])
        if (found := known.get(types)) is None:
            if any(isinstance(type_, (Opaque, Shape)) for type_ in types):
                raise NotStatic("an operand is not a number or an array")
            if any(isinstance(type_, Numeric) for type_ in types) and complex in map(type, operands):
                raise NotStatic("a complex value has no known rank")
            found = known[types] = infer(*map(Var, types))
        return found

    return remembered


def primitive(
    function: Function,
    parameters: str,
    derivative: Derivative | None,
    *,
    infer: Callable[..., Type | tuple[Type, ...]] | Type | None = None,
    **properties: Any,
) -> Primitive:
    """Make `function` an operation of the core form.

    `parameters` names the real function's parameters in order, as in `"a | axis -dtype -out keepdims"`:
    operands, then options, which are compile-time constants. A call that gives an option marked `-`, or one
    not listed, goes to the function's composite, or is refused.
    """
    operands, _, options = (part.split() for part in parameters.partition("|"))
    handled = frozenset(name for name in options if not name.startswith("-"))
    if infer is not None and not callable(infer):
        infer = _always(infer)
    rule = entry(function)
    rule.parameters = Parameters(tuple(operands), tuple(name.lstrip("-") for name in options), handled)
    rule.primitive = Primitive(function, infer or by_example(function), derivative, **properties)
    return rule.primitive


def _always(type_: Type) -> Callable[..., Type]:
    return lambda *operands, **options: type_


def elementwise(function: Function, *partials: Formula | None, ufunc: Any = None, **properties: Any) -> None:
    """State a partial `(*operands, result)` for each operand. Broadcasting is dealt with centrally."""
    pointwise(function, len(partials), Elementwise(partials), ufunc, **properties)


def stepwise(function: Function, arity: int = 1, ufunc: Any = None, **properties: Any) -> None:
    """An elementwise function whose derivative is zero: a comparison, a rounding."""
    pointwise(function, arity, Constant(), ufunc, **properties)


def pointwise(function: Function, arity: int, derivative: Derivative, ufunc: Any = None, **more: Any) -> None:
    """An elementwise function with any kind of derivative."""
    more.setdefault("infer", _elementwise_types(function))
    names = " ".join(f"x{position + 1}" for position in range(arity))
    primitive(function, more.pop("parameters", names), derivative, ufunc=ufunc or function, **more)


def composite(*functions: Any, keeps_layout: bool = False) -> Callable[[F], F]:
    """Define functions in plain Python in terms of others. The compiler differentiates the definition.

    Results get the real function's memory order, for about two microseconds a call where that can be seen.
    `keeps_layout` saves this, for a cheap and common function whose definition gives that order anyway.
    """

    def register(definition: F) -> F:
        for function in functions:
            entry(function).composite, entry(function).keeps_layout = definition, keeps_layout
        return definition

    return register


def moves(*functions: Any) -> None:
    """Mark functions that only return views of, or references to, what they are given."""
    for function in functions:
        entry(function).moves = True


def constant(*functions: Any) -> None:
    """Mark functions that change nothing, and whose results carry no derivative: indices, tests, types."""
    for function in functions:
        entry(function).constant = True


def composite_when(function: Any, test: Callable[..., bool]) -> None:
    """Prefer a primitive's composite for the calls that pass `test(lowering, *args, **kwargs)`."""

    def handler(lowering: Any, /, *args: Any, **kwargs: Any) -> Any:
        if test(lowering, *args, **kwargs):
            return lowering.call(entry(function).composite, args, kwargs)
        return NotImplemented

    entry(function).static = handler
