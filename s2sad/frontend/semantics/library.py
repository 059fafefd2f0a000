"""Calls of library functions that have no rule of derivation: they are folded, or run as constants."""

from __future__ import annotations

import functools
import operator
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.lib.array_utils import normalize_axis_index, normalize_axis_tuple

from s2sad.errors import NotStatic
from s2sad.frontend.guards.classes import package_of
from s2sad.frontend.heap import operands, sequences
from s2sad.frontend.semantics import exceptions, outputs
from s2sad.frontend.state.evaluator import Evaluator
from s2sad.frontend.values.kinds import UNBOUND, Args, Value
from s2sad.frontend.values.predicates import is_atom, is_constant, is_list
from s2sad.ir.nodes import Operand, Role, Var, map_leaves, variables
from s2sad.ir.primitive import Constant, Derivative, Primitive
from s2sad.ir.types import NUMERIC, Opaque, Type, example_of, type_of_value
from s2sad.rules.define import by_example
from s2sad.rules.registry import Rule
from s2sad.runtime.outputs import with_keywords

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
_TEXT = {str, repr, format, str.format, str.__mod__, str.__add__}
_NOT_DRAWS = {
    "shuffle",
    "permuted",
    "permutation",
    "seed",
    "spawn",
    "set_state",
    "get_state",
    "bytes",
    "choice",
}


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
    if function in _TEXT and not known:
        return outputs.text(ev, function, args, kwargs)
    if _is_draw(function):
        return _draw(ev, function, args, kwargs)
    is_constant_rule = rule is not None and rule.constant
    is_pure = is_constant_rule or isinstance(function, np.ufunc) or package_of(function) in ("math", "cmath")
    if function in _ON_CONSTANTS or function in _TEXT or issubclass(owner, _IMMUTABLE) or (is_pure and known):
        options = {key: operands.option(ev, value) for key, value in kwargs.items()}
        result = folded(function, [operands.constant(ev, arg) for arg in args], options)
        if result is UNBOUND:
            raise NotStatic(f"{name} raises")
        if _is_immutable(result) or (type(result) is list and _is_immutable(tuple(result))):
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


def droppable(ev: Evaluator, function: Any, result: Type, args: tuple[Operand, ...]) -> Var:
    """An operation on constants that is left out if nothing uses its result."""
    role, ev.ir.role = ev.ir.role, Role.RULE
    made = ev.ir.operation(typed(function, result), args, {})
    ev.ir.role = role
    assert type(made) is Var
    return made


def _exception(ev: Evaluator, cls: type, args: Args, kwargs: Mapping[str, Value]) -> Value:
    def make(given: tuple[Operand, ...]) -> Value:
        if kwargs:
            return droppable(ev, with_keywords, Opaque(cls), (cls, tuple(kwargs), *given))  # type: ignore[arg-type]
        return droppable(ev, cls, Opaque(cls), given)

    error = outputs.shown(ev, [*args, *kwargs.values()], make)
    if issubclass(cls, ev.env.flow.caught):
        assert type(error) is Var
        exceptions.note(ev, error, cls, args, kwargs)
    return error


def _is_draw(function: Any) -> bool:
    if getattr(function, "__name__", "") in _NOT_DRAWS or not callable(function):
        return False
    is_method = any(vars(cls).get(getattr(function, "__name__", "")) is function for cls in _SCRATCH)
    is_global = getattr(function, "__self__", None) is np.random.mtrand._rand
    return is_method or is_global or function in (np.random.default_rng, np.random.RandomState)


_SCRATCH: dict[type, Any] = {
    np.random.Generator: np.random.default_rng,
    np.random.RandomState: np.random.RandomState,
}


def _draw(ev: Evaluator, function: Any, args: Sequence[Value], kwargs: Mapping[str, Value]) -> Value:
    """A random draw, or a new generator. An active parameter is refused later, since there is no rule."""
    kwargs = dict(kwargs)
    given = [operands.operand(ev, arg) for arg in args]
    if "out" in kwargs:
        raise NotStatic("a random draw is made in place")
    size = [operands.operand(ev, kwargs.pop("size"))] if "size" in kwargs else []
    options = {key: operands.option(ev, value) for key, value in kwargs.items()}
    return ev.ir.operation(_drawing(function, bool(size)), (*given, *size), options)


@functools.cache
def _drawing(function: Any, sized: bool) -> Primitive:
    def with_size(*args: Any, **options: Any) -> Any:
        return function(*args[:-1], size=args[-1], **options)

    def example(leaf: Operand) -> Any:
        if type(leaf) is not Var:
            return leaf
        return _SCRATCH[leaf.type.cls](0) if isinstance(leaf.type, Opaque) else example_of(leaf.type)

    def infer(*given: Operand, **options: Any) -> Type:
        is_global = getattr(function, "__self__", None) is np.random.mtrand._rand
        scratch = getattr(np.random.RandomState(0), function.__name__) if is_global else function
        try:
            args = map_leaves(example, given)
            if function.__name__ in ("integers", "randint"):  # `integers(1, 1)` would raise.
                low = 0 if is_global else 1
                args = (*args[:low], args[low] * 0, *args[low + 1 :]) if len(args) - sized > low + 1 else args
            result = scratch(*args[:-1], size=args[-1], **options) if sized else scratch(*args, **options)
        except Exception as error:
            raise NotStatic(f"the type of a random draw is not known in advance ({error})") from None
        return type_of_value(result)

    with_size.__name__ = with_size.__qualname__ = function.__name__
    with_size.__self__ = getattr(function, "__self__", None)  # type: ignore[attr-defined]
    return Primitive(with_size if sized else function, infer, None, effect=True)
