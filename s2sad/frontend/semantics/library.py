"""Calls of library functions that have no rule of derivation: they are folded, or run as constants."""

from __future__ import annotations

import functools
import operator
import types
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.lib.array_utils import normalize_axis_index, normalize_axis_tuple

from s2sad.errors import NotStatic
from s2sad.frontend.guards.classes import package_of
from s2sad.frontend.heap import operands, sequences
from s2sad.frontend.semantics import draws, exceptions, outputs, strings
from s2sad.frontend.state.emitter import Emitter
from s2sad.frontend.state.evaluator import Evaluator
from s2sad.frontend.values.kinds import SHORT, UNBOUND, Args, External, Value
from s2sad.frontend.values.predicates import is_atom, is_constant, is_list
from s2sad.ir.nodes import Operand, Role, Var, variables
from s2sad.ir.primitive import Constant, Derivative, Primitive
from s2sad.ir.types import NUMERIC, Opaque, Type
from s2sad.rules.define import by_example
from s2sad.rules.registry import Rule
from s2sad.runtime.outputs import with_keywords
from s2sad.syntax.scopes import MIRRORS

_IMMUTABLE = (str, bytes, int, float, complex, tuple, range, slice, frozenset, np.dtype, np.generic)
_ON_CONSTANTS = {
    *(
        normalize_axis_index,
        normalize_axis_tuple,
        np.dtype,
        np.finfo,
        np.iinfo,
        np.issubdtype,
        np.promote_types,
    ),
    *(np.can_cast, np.broadcast_shapes, ord, chr, issubclass, frozenset, operator.index, divmod, round, pow),
}
_NAMES = {vars(types.FunctionType)[name] for name in ("__name__", "__qualname__")}
"""What a decorator asks of the function that it wraps."""
_TEXT = {str, repr, format, bin, hex, str.format, str.__mod__, str.__add__}


def folded(function: Any, args: Sequence[Any], kwargs: Mapping[str, Any]) -> Any:
    """The result, or UNBOUND on an exception or a floating-point event, which belong to run time."""
    try:
        with np.errstate(all="raise"):
            return function(*args, **kwargs)
    except Exception:
        return UNBOUND


def call(
    ev: Evaluator, function: Any, rule: Rule | None, args: Sequence[Value], kwargs: Mapping[str, Value]
) -> Value:
    name = getattr(function, "__qualname__", None) or getattr(function, "__name__", repr(function))
    known = all(map(is_constant, (*args, *kwargs.values())))
    owner = getattr(function, "__objclass__", None) or type(getattr(function, "__self__", None))
    if isinstance(function, type) and issubclass(function, BaseException):
        return _exception(ev, function, tuple(args), kwargs)
    if owner is types.FunctionType and function in _NAMES and type(args[0]) is External:
        return ev.world.attribute(args[0], function.__name__)
    if function in _TEXT and not known:
        return outputs.text(ev, function, args, kwargs)
    if draws.is_plain_draw(function):
        return draws.plain_draw(ev, function, args, kwargs)
    is_constant_rule = rule is not None and rule.constant
    is_pure = is_constant_rule or isinstance(function, np.ufunc) or package_of(function) in ("math", "cmath")
    is_on_constants = function in _ON_CONSTANTS or str(getattr(function, "__module__", "")).startswith(
        "scipy.constants"
    )
    if owner is object and name.removeprefix("object.").strip("_") in MIRRORS:
        return NotImplemented  # type: ignore[no-any-return]
    if is_on_constants or function in _TEXT or issubclass(owner, _IMMUTABLE) or (is_pure and known):
        options = {key: operands.option(ev, value) for key, value in kwargs.items()}
        result = folded(function, [operands.constant(ev, arg) for arg in args], options)
        if result is UNBOUND:
            raise NotStatic(f"{name} raises")
        if _is_immutable(result) or (type(result) is list and _is_immutable(tuple(result))):
            if type(result) is list and len(result) > SHORT and not ev.env.frame.is_rule:
                return ev.call(list, (strings.as_data(ev.world, tuple(result)),))
            return sequences.new_list(ev, result) if type(result) is list else result
    if is_pure:
        given = tuple(
            [operands.array(ev, arg) if is_list(arg) else operands.operand(ev, arg) for arg in args]
        )
        if not callable(function):
            function, given = getattr, (*given, function.__name__)
        options = {key: operands.option(ev, value) for key, value in kwargs.items()}
        return ev.ir.operation(
            _typed_by_example(function, Constant() if is_constant_rule else None), given, options
        )
    raise NotStatic(
        f"{name} has no rule" if rule is None else f"the rule for {name} does not take these arguments"
    )


def _is_immutable(value: Any) -> bool:
    return all(map(_is_immutable, value)) if isinstance(value, tuple) else is_atom(value)


@functools.cache
def _typed_by_example(function: Any, derivative: Derivative | None) -> Primitive:
    def infer(*given: Operand, **options: Any) -> Type | tuple[Type, ...]:
        if any(var.type == NUMERIC for var in variables(given)):
            raise NotStatic("the rank of an array is not known in advance")
        return by_example(function)(*given, **options)

    return Primitive(function, infer, derivative, ufunc=function if isinstance(function, np.ufunc) else None)


@functools.cache
def typed(function: Any, result: Type | tuple[Type, ...], effect: bool = False) -> Primitive:
    """An operation that only looks at its operands, and whose result is known to be of this type."""
    return Primitive(function, lambda *given, **options: result, Constant(), effect=effect)


def droppable(ir: Emitter, function: Any, result: Type, args: tuple[Operand, ...]) -> Var:
    """An operation on constants that is left out if nothing uses its result."""
    role, ir.role = ir.role, Role.RULE
    made = ir.operation(typed(function, result), args, {})
    ir.role = role
    assert type(made) is Var
    return made


def _exception(ev: Evaluator, cls: type, args: Args, kwargs: Mapping[str, Value]) -> Value:
    def make(given: tuple[Operand, ...]) -> Value:
        if kwargs:
            return droppable(ev.ir, with_keywords, Opaque(cls), (cls, tuple(kwargs), *given))  # type: ignore[arg-type]
        return droppable(ev.ir, cls, Opaque(cls), given)

    error = outputs.shown(ev, [*args, *kwargs.values()], make)
    if issubclass(cls, ev.env.flow.caught):
        assert type(error) is Var
        exceptions.note(ev, error, cls, args, kwargs)
    return error
