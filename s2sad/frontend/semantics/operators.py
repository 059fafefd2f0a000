"""Python's operators, on whatever is not simply numbers: tuples, lists, objects, and in-place updates."""

from __future__ import annotations

import enum
import functools
import operator
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from s2sad.errors import NotStatic
from s2sad.frontend.control import branches
from s2sad.frontend.heap import dicts, operands, sequences
from s2sad.frontend.semantics import container_operators, library, list_methods, powers
from s2sad.frontend.semantics.intrinsics import intrinsic
from s2sad.frontend.semantics.objects import attributes
from s2sad.frontend.state.emitter import Emitter
from s2sad.frontend.state.evaluator import Evaluator
from s2sad.frontend.values import boxes
from s2sad.frontend.values.collection import VIEWS, methods_of
from s2sad.frontend.values.kinds import (
    NOT_HANDLED,
    UNBOUND,
    Container,
    External,
    LazyIterator,
    Maybe,
    Range,
    Record,
    Value,
    Variant,
)
from s2sad.frontend.values.predicates import (
    as_operand,
    class_of,
    has_type,
    is_atom,
    is_constant,
    is_dict,
    is_integer,
    is_list,
    is_scalar,
    is_sequence,
    is_string,
    is_tuple,
    numeric_type,
    value_type,
)
from s2sad.ir.nodes import Operand, Var, type_of
from s2sad.ir.types import BOOL, TEXT, Array, Numeric, Scalar, dtype_of, kind_of, ndim_of
from s2sad.rules.core.indexing import is_basic
from s2sad.rules.python import protocols
from s2sad.runtime import arrays
from s2sad.syntax.scopes import ARITHMETIC, MIRRORS, UNARY

Test = Callable[[], Value]
_UPDATES = {operator.add: arrays.add_into, operator.sub: arrays.subtract_from}


def truth(ev: Evaluator, value: Value) -> Value:
    """A constant, or a scalar variable, that is true when the value is."""
    if is_constant(value) or isinstance(value, tuple):
        return bool(value)
    if type(value) is Maybe:
        return branches.branch(
            ev, value.present, lambda: truth(ev, ev.env.usable(value.value)), lambda: False
        )
    if (
        type(value) is Variant
        or boxes.may_be_box(value)
        or (
            type(value) is Record
            and attributes.overrides(ev.world, value, "bool", "len")
            and value.classes[1:]
        )
    ):
        return ev.call(bool, (value,))
    if is_string(value):
        return ev.call(operator.ne, (value, ""))
    if numeric_type(value):
        return value if is_scalar(value) else ev.ir.emit(bool, as_operand(value))
    is_view = type(value) is LazyIterator and value.cls in VIEWS
    if is_sequence(value) or is_dict(value) or type(value) is Range or is_view:
        return ev.call(operator.gt, (ev.call(len, (value,)), 0))
    if type(value) is Var:
        raise NotStatic("the truth of an object is only known as the code runs")
    for name in ("__bool__", "__len__"):
        method = attributes.special(ev, value, name)
        if method is not UNBOUND:
            return truth(ev, ev.call(method, ()))
    return True


def as_boolean(ev: Evaluator, test: Value) -> Value:
    return test if kind_of(value_type(test)) == "b" else ev.call(bool, (test,))


def negation(ir: Emitter, test: Value) -> Value:
    return ir.emit(operator.not_, test) if type(test) is Var else not test


def all_of(ev: Evaluator, tests: Sequence[Test]) -> Value:
    return _first_that_is(ev, False, tests, 0)


def any_of(ev: Evaluator, tests: Sequence[Test]) -> Value:
    return _first_that_is(ev, True, tests, 0)


def _first_that_is(ev: Evaluator, decisive: bool, tests: Sequence[Test], position: int) -> Value:
    if position == len(tests):
        return not decisive
    test = tests[position]()
    if position + 1 == len(tests):
        return as_boolean(ev, test) if position else test
    sides = (lambda: decisive), (lambda: _first_that_is(ev, decisive, tests, position + 1))
    return branches.branch(ev, test, *(sides if decisive else sides[::-1]))


def equal(ev: Evaluator, first: Value, second: Value) -> Value:
    return True if first is second else truth(ev, ev.call(operator.eq, (first, second)))


@intrinsic(bool, operator.truth)
def _bool(ev: Evaluator, value: Value, /) -> Value:
    if type(value) is Var and numeric_type(value):
        return value if value.type == BOOL else ev.ir.emit(bool, value)
    return _bool(ev, test) if type(test := truth(ev, value)) is Var else test


@intrinsic(operator.not_)
def _not(ev: Evaluator, value: Value, /) -> Value:
    return negation(ev.ir, truth(ev, value))


@intrinsic(operator.is_)
def _is(ev: Evaluator, first: Value, second: Value, /) -> Value:
    if is_constant(first) and is_constant(second):
        return first is second
    for a, b in ((first, second), (second, first)):
        if type(a) is Maybe and b is None:
            return negation(ev.ir, a.present)
        if type(b) is bool and type(a) is Var and ev.ir.ask(BOOL.__eq__, a) is True:
            return ev.ir.emit(operator.eq, a, b)
        if (
            type(a) is not Maybe
            and is_atom(b)
            and (type(b) is bool or not (numeric_type(b) or type(b) is str))
        ):
            return False
    if first is second and (type(first) is not Var or has_type(first, Array)):
        return True
    if type(first) is type(second) is External:
        same = first.value is second.value
        ev.world.guards.require(f"({first.text} is {second.text}) is {same}")
        return same
    for a, b in ((first, second), (second, first)):
        if type(a) is External and is_constant(b):
            ev.world.guards.require(f"({a.text} is {ev.world.guards.refer(b)}) is {a.value is b}")
            return a.value is b
    if all(type(x) is Container and x.sources is None for x in (first, second)):
        return False
    raise NotStatic("whether two objects are the same is only known as the code runs")


@intrinsic(operator.is_not)
def _is_not(ev: Evaluator, first: Value, second: Value, /) -> Value:
    if type(first) is Maybe and second is None:
        return first.present
    return negation(ev.ir, _is(ev, first, second))


@intrinsic(operator.contains)
def _contains(ev: Evaluator, container: Value, item: Value, /) -> Value:
    if (found := container_operators.contains(ev, operands.present(ev, container), item)) is not NOT_HANDLED:
        return _bool(ev, found)
    if type(container) is External and type(container.value) is set and type(item) in (str, int):
        return dicts.guarded_membership(ev.world, container, item)
    if isinstance(container, (str, enum.Flag)):
        return operands.constant(ev, item) in container
    if has_type(container, Array):
        return ev.call(bool, (ev.call(np.any, (ev.call(operator.eq, (container, item)),)),))
    if type(container) in (External, Container) and not is_sequence(container):
        return _bool(ev, attributes.call_special(ev, container, "__contains__", item))
    return _bool(ev, any_of(ev, [functools.partial(equal, ev, x, item) for x in ev.items(container)]))


def _binary(name: str, reflected: str, ev: Evaluator, first: Value, second: Value, /) -> Value:
    function = getattr(operator, f"__{name}__")
    pair = (first, second)
    if numeric_type(first) and numeric_type(second):
        return powers.power(ev, first, second) if name == "pow" else NOT_HANDLED
    if (found := container_operators.binary(ev, name, reflected, first, second)) is not NOT_HANDLED:
        return found
    may_be_none = [x is None or type(x) is Maybe for x in pair]
    if (
        any(may_be_none)
        and name not in ("eq", "ne")
        and all(no or numeric_type(x) or is_sequence(x) or methods_of(x) for no, x in zip(may_be_none, pair))
    ):
        return ev.call(function, [operands.present(ev, x) for x in pair])
    if is_constant(pair):
        result: Value = library.folded(function, pair, {})
        if result is not UNBOUND and not isinstance(result, np.ndarray):
            return result
    if name in ("mod", "add") and (isinstance(first, str) or value_type(first) == TEXT):
        return library.call(ev, getattr(str, f"__{name}__"), None, pair, {})
    if name in ("eq", "ne") and value_type(first) == value_type(second) == TEXT:
        return ev.ir.operation(library.typed(function, BOOL), tuple(map(as_operand, pair)), {})
    if any(has_type(x, Array) for x in pair) and any(
        is_sequence(x) or type(x) in (Range, range) for x in pair
    ):
        return NOT_HANDLED
    if any(map(is_sequence, pair)) and not any(
        attributes.overrides(ev.world, x, name, reflected) for x in pair
    ):
        return _on_sequences(ev, name, first, second)
    if name in ("eq", "ne") and any(map(is_scalar, pair)) and any(x is None or is_string(x) for x in pair):
        return name == "ne"
    order = [
        (second, method, first) if is_right else (first, method, second)
        for method, is_right in _methods(ev, name, reflected, first, second)
    ]
    for owner, method_name, other in order:
        if not numeric_type(owner) and (method := attributes.special(ev, owner, method_name)) is not UNBOUND:
            result = ev.call(method, (other,))
            if result is not NotImplemented:
                return result
    raise NotStatic(f"`{name}` is applied to something that is not a number or an array")


def _methods(
    ev: Evaluator, name: str, reflected: str, first: Value, second: Value
) -> tuple[tuple[str, bool], ...]:
    """The special methods to try, in Python's order, each with whether it is the right operand's."""
    if has_type(first, Array, Numeric) and not attributes.outranks_arrays(second):
        return ()  # NumPy would apply the operator element by element.
    if numeric_type(first) or numeric_type(second):
        return (f"__{name}__", False), (f"__{reflected}__", True)
    left, right = class_of(first), class_of(second)
    if left is not right and issubclass(right, left):
        for value in (first, second):  # The order depends on what they hold, so that is guarded.
            attributes.special(ev, value, f"__{reflected}__")
    return protocols.operator_methods(name, left, right)


def _on_sequences(ev: Evaluator, name: str, first: Value, second: Value) -> Value:
    alike = (is_list(first) and is_list(second)) or (is_tuple(first) and is_tuple(second))
    if name in ("eq", "ne"):
        if any(
            type(x) is Var and not is_tuple(x) and type_of(x) not in _PYTHON_TYPES for x in (first, second)
        ):
            raise NotStatic("a sequence is compared with something of NumPy's")
        left, right = (ev.items(first), ev.items(second)) if alike else ([], [None])
        pairs = [functools.partial(equal, ev, a, b) for a, b in zip(left, right)]
        same = len(left) == len(right) and all_of(ev, pairs)
        return _bool(ev, same) if name == "eq" else negation(ev.ir, same)
    sequence, other = (first, second) if is_sequence(first) else (second, first)
    if name == "add" and alike and is_list(first):
        return list_methods.joined(ev, first, second)
    if name == "add" and alike:
        return list_methods.tuple_of(ev, first, second)
    if name == "mul" and is_integer(other):
        return sequences.repeated(ev, sequence, other)
    raise NotStatic(f"`{name}` is applied to a sequence")


_PYTHON_TYPES = tuple(map(type_of, (True, 1, 1.0)))


def _unary(name: str, function: Any, ev: Evaluator, value: Value, /) -> Value:
    if numeric_type(value):
        return NOT_HANDLED
    if value is None or type(value) is Maybe:
        return ev.call(function, (operands.present(ev, value),))
    result: Value = library.folded(function, (value,), {}) if is_constant(value) else UNBOUND
    if result is not UNBOUND:
        return result
    if type(value) is str and function in (float, int):  # As in `try: float(token)`.
        try:
            function(value)
        except ValueError as error:
            branches.throw(ev.ir, ev.call(ValueError, error.args))
    method = attributes.special(ev, value, f"__{name}__")
    if method is UNBOUND:
        raise NotStatic(f"`{name}` is applied to an object")
    return ev.call(method, ())


def _in_place(name: str, ev: Evaluator, target: Value, value: Value, /) -> Value:
    function = getattr(operator, f"__{name}__")
    target = operands.present(ev, target) if numeric_type(value) else target
    if has_type(target, Numeric):
        raise NotStatic("a value that may be an array or a number is updated in place")
    if has_type(target, Array):
        value = operands.array(ev, operands.present(ev, value))
        if function in _UPDATES and _fits(value, target):
            ev.ir.emit(_UPDATES[function], target, ..., value)
        else:
            overwrite(ev.ir, target, ..., as_operand(ev.call(function, (target, value))), target)
        return target
    if container_operators.in_place(ev, name, target, value) is not NOT_HANDLED:
        return target
    if is_list(target):
        if name != "add" or numeric_type(value):
            raise NotStatic("a list is updated in place")
        ev.call(list.extend, (target, value))
        return target
    if not numeric_type(target) and (method := attributes.special(ev, target, f"__i{name}__")) is not UNBOUND:
        result = ev.call(method, (value,))
        if result is not NotImplemented:
            return result
    return ev.call(function, (target, value))


def _fits(value: Operand, target: Operand) -> bool:
    """Whether NumPy lets the value be written over an array as the result of a ufunc."""
    kinds, ranks = "buifcO", (ndim_of(type_of(value)) or 0, ndim_of(type_of(target)) or 0)
    kind = "u" if type_of(value) == type_of(1) else kind_of(type_of(value))
    return kinds.index(kind) <= kinds.index(kind_of(type_of(target))) and ranks[0] <= ranks[1]


def overwrite(ir: Emitter, array: Value, index: Operand, value: Operand, old: Operand) -> None:
    """Store the result of a ufunc over `old`, which is `array[index]`."""
    if not has_type(array, Array) or not _fits(value, old):
        raise NotStatic("a result does not fit the array that it is written to")
    ir.emit(operator.setitem, array, index, value)


def update_elements(ev: Evaluator, array: Var, index: Value, function: Any, right_side: Test) -> None:
    """`array[index] op= right_side()`."""
    index = operands.index(ev, index)
    old, body = ev.ir.emit(operator.getitem, array, index), ev.ir.block.body
    position, writes = len(body) - 1, len(ev.ir.written)
    value = operands.array(ev, operands.present(ev, right_side()))
    is_fitting = numeric_type(value) and _fits(value, old)
    if function in _UPDATES and is_basic(index) and is_fitting and len(ev.ir.written) == writes:
        del body[position]
        ev.ir.emit(_UPDATES[function], array, index, value)
    elif is_scalar(old):
        ev.ir.emit(operator.setitem, array, index, as_operand(ev.call(function, (old, value))))
    else:
        overwrite(ev.ir, array, index, as_operand(ev.call(function, (old, value))), old)


def cast(ir: Emitter, value: Operand, dtype: np.dtype[Any]) -> Operand:
    # A number is always cast: after `max(x, 0)` it is typed float, but may be an int.
    has_it = not has_type(value, Scalar) and dtype_of(type_of(value)) == dtype
    return value if has_it else ir.emit(arrays.cast, value, dtype=dtype)


for _name in ARITHMETIC:
    intrinsic(getattr(operator, f"__{_name}__"))(functools.partial(_binary, _name, f"r{_name}"))
    intrinsic(getattr(operator, f"__i{_name}__"))(functools.partial(_in_place, _name))
for _name, _mirror in MIRRORS.items():
    intrinsic(getattr(operator, _name))(functools.partial(_binary, _name, _mirror))
for _name in (*UNARY, "abs"):
    intrinsic(getattr(operator, _name))(functools.partial(_unary, _name, getattr(operator, _name)))
intrinsic(pow)(lambda ev, base, exp: ev.call(operator.pow, (base, exp)))
for _function in (abs, float, int):
    intrinsic(_function)(functools.partial(_unary, _function.__name__, _function))
