"""Python's operators, on whatever is not simply numbers: tuples, lists, objects, and in-place updates."""

from __future__ import annotations

import functools
import operator
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from s2sad.frontend.control import branches
from s2sad.frontend.heap import dicts, operands, sequences
from s2sad.frontend.semantics import attributes, library, powers
from s2sad.frontend.semantics.intrinsics import intrinsic
from s2sad.frontend.values.kinds import (
    UNBOUND,
    Container,
    Maybe,
    Member,
    Outside,
    Range,
    Value,
    has_type,
    is_atom,
    is_constant,
    is_dict,
    is_integer,
    is_list,
    is_scalar,
    is_sequence,
    is_tuple,
    numeric_type,
)
from s2sad.ir.nodes import Operand, Var, type_of
from s2sad.ir.types import BOOL, TEXT, Array, Numeric, Scalar, dtype_of, kind_of, ndim_of
from s2sad.rules.core.indexing import is_basic
from s2sad.runtime import arrays
from s2sad.syntax.scopes import ARITHMETIC, MIRRORS, UNARY

if TYPE_CHECKING:
    from s2sad.frontend.state.evaluator import Lowering

Test = Callable[[], Value]
_UPDATES = {operator.add: arrays.add_into, operator.sub: arrays.subtract_from}


def truth(lw: Lowering, value: Value) -> Value:
    """A constant, or a scalar variable, that is true when the value is."""
    if is_constant(value) or isinstance(value, tuple):
        return bool(value)
    if type(value) is Maybe:
        return branches.branch(lw, value.present, lambda: truth(lw, lw.usable(value.value)), lambda: False)
    if numeric_type(value):
        return value if is_scalar(value) else lw.emit(bool, value)
    if is_sequence(value) or is_dict(value) or type(value) is Range:
        return lw.call(operator.gt, (lw.call(len, (value,)), 0))
    if type(value) is Var:
        lw.decline("the truth of an object is only known as the code runs")
    for name in ("__bool__", "__len__"):
        method = attributes.special(lw, value, name)
        if method is not UNBOUND:
            return truth(lw, lw.call(method, ()))
    return True


def as_boolean(lw: Lowering, test: Value) -> Value:
    return test if kind_of(type_of(test)) == "b" else lw.call(bool, (test,))


def negation(lw: Lowering, test: Value) -> Value:
    return lw.emit(operator.not_, test) if type(test) is Var else not test


def all_of(lw: Lowering, tests: Sequence[Test]) -> Value:
    return _first_that_is(lw, False, tests, 0)


def any_of(lw: Lowering, tests: Sequence[Test]) -> Value:
    return _first_that_is(lw, True, tests, 0)


def _first_that_is(lw: Lowering, decisive: bool, tests: Sequence[Test], position: int) -> Value:
    if position == len(tests):
        return not decisive
    test = tests[position]()
    if position + 1 == len(tests):
        return as_boolean(lw, test) if position else test
    sides = (lambda: decisive), (lambda: _first_that_is(lw, decisive, tests, position + 1))
    return branches.branch(lw, test, *(sides if decisive else sides[::-1]))


def equal(lw: Lowering, first: Value, second: Value) -> Value:
    return True if first is second else truth(lw, lw.call(operator.eq, (first, second)))


@intrinsic(bool, operator.truth)
def _bool(lw: Lowering, value: Value, /) -> Value:
    if type(value) is Var and numeric_type(value):
        return value if value.type == BOOL else lw.emit(bool, value)
    return _bool(lw, test) if type(test := truth(lw, value)) is Var else test


@intrinsic(operator.not_)
def _not(lw: Lowering, value: Value, /) -> Value:
    return negation(lw, truth(lw, value))


@intrinsic(operator.is_)
def _is(lw: Lowering, first: Value, second: Value, /) -> Value:
    if is_constant(first) and is_constant(second):
        return first is second
    for a, b in ((first, second), (second, first)):
        if type(a) is Maybe and b is None:
            return negation(lw, a.present)
        if type(b) is bool and type(a) is Var and lw.ask(BOOL.__eq__, a) is True:
            return lw.emit(operator.eq, a, b)
        if (
            type(a) is not Maybe
            and is_atom(b)
            and (type(b) is bool or not (numeric_type(b) or type(b) is str))
        ):
            return False
    if first is second and (type(first) is not Var or has_type(first, Array)):
        return True
    if type(first) is type(second) is Outside:
        same = first.value is second.value
        lw.world.guards.require(f"({first.text} is {second.text}) is {same}")
        return same
    if type(first) is type(second) is Member and first.home is second.home:
        return _bool(lw, lw.helper(operator.eq, first.index, second.index))
    if all(type(x) is Container and x.sources is None for x in (first, second)):
        return False
    lw.decline("whether two objects are the same is only known as the code runs")


@intrinsic(operator.is_not)
def _is_not(lw: Lowering, first: Value, second: Value, /) -> Value:
    if type(first) is Maybe and second is None:
        return first.present
    return negation(lw, _is(lw, first, second))


@intrinsic(operator.contains)
def _contains(lw: Lowering, container: Value, item: Value, /) -> Value:
    if is_dict(container):
        return dicts.has_key(lw, container, lw.constant(item))
    if type(container) is Outside and type(container.value) is set and type(item) in (str, int):
        return dicts.guarded_membership(lw, container, item)
    if isinstance(container, str):
        return lw.constant(item) in container
    if has_type(container, Array):
        return lw.call(bool, (lw.call(np.any, (lw.call(operator.eq, (container, item)),)),))
    if type(container) in (Outside, Container) and not is_sequence(container):
        return _bool(lw, attributes.call_special(lw, container, "__contains__", item))
    return _bool(lw, any_of(lw, [functools.partial(equal, lw, x, item) for x in lw.items(container)]))


def _binary(name: str, reflected: str, lw: Lowering, first: Value, second: Value, /) -> Value:
    function = getattr(operator, f"__{name}__")
    pair = (first, second)
    if numeric_type(first) and numeric_type(second):
        return powers.power(lw, first, second) if name == "pow" else NotImplemented
    may_be_none = [x is None or type(x) is Maybe for x in pair]
    if (
        any(may_be_none)
        and name not in ("eq", "ne")
        and all(no or numeric_type(x) for no, x in zip(may_be_none, pair))
    ):
        return lw.call(function, [operands.present(lw, x) for x in pair])
    if is_constant(pair):
        result = library.folded(function, pair, {})
        if result is not UNBOUND and not isinstance(result, np.ndarray):
            return result
    if name in ("mod", "add") and (isinstance(first, str) or type_of(first) == TEXT):
        return library.call(lw, getattr(str, f"__{name}__"), None, pair, {})
    if name in ("eq", "ne") and type_of(first) == type_of(second) == TEXT:
        return lw.operation(library.typed(function, BOOL), pair, {})
    if any(has_type(x, Array) for x in pair) and any(
        is_sequence(x) or type(x) in (Range, range) for x in pair
    ):
        return NotImplemented
    if any(map(is_sequence, pair)) and not any(attributes.overrides(lw, x, name, reflected) for x in pair):
        return _on_sequences(lw, name, first, second)
    if name in ("eq", "ne") and any(map(is_scalar, pair)) and any(x is None or type(x) is str for x in pair):
        return name == "ne"
    order = [(first, f"__{name}__", second), (second, f"__{reflected}__", first)]
    if not any(map(numeric_type, pair)):
        classes = [lw.class_of(x) for x in pair]
        order = order[::-1] if classes[0] is not classes[1] and issubclass(classes[1], classes[0]) else order
    elif has_type(first, Array, Numeric) and not attributes.outranks_arrays(lw, second):
        order = []  # NumPy would apply the operator element by element.
    for owner, method_name, other in order:
        if not numeric_type(owner) and (method := attributes.special(lw, owner, method_name)) is not UNBOUND:
            result = lw.call(method, (other,))
            if result is not NotImplemented:
                return result
    lw.decline(f"`{name}` is applied to something that is not a number or an array")


def _on_sequences(lw: Lowering, name: str, first: Value, second: Value) -> Value:
    alike = (is_list(first) and is_list(second)) or (is_tuple(first) and is_tuple(second))
    if name in ("eq", "ne"):
        if any(
            type(x) is Var and not is_tuple(x) and type_of(x) not in _PYTHON_TYPES for x in (first, second)
        ):
            lw.decline("a sequence is compared with something of NumPy's")
        left, right = (lw.items(first), lw.items(second)) if alike else ([], [None])
        pairs = [functools.partial(equal, lw, a, b) for a, b in zip(left, right)]
        same = len(left) == len(right) and all_of(lw, pairs)
        return _bool(lw, same) if name == "eq" else negation(lw, same)
    sequence, other = (first, second) if is_sequence(first) else (second, first)
    if name == "add" and alike and is_list(first):
        return sequences.joined(lw, first, second)
    if name == "add" and alike:
        return (*lw.items(first), *lw.items(second))
    if name == "mul" and is_integer(other):
        return sequences.repeated(lw, sequence, other)
    lw.decline(f"`{name}` is applied to a sequence")


_PYTHON_TYPES = tuple(map(type_of, (True, 1, 1.0)))


def _unary(name: str, function: Any, lw: Lowering, value: Value, /) -> Value:
    if numeric_type(value):
        return NotImplemented
    if value is None or type(value) is Maybe:
        return lw.call(function, (operands.present(lw, value),))
    if is_constant(value) and (result := library.folded(function, (value,), {})) is not UNBOUND:
        return result
    method = attributes.special(lw, value, f"__{name}__")
    return lw.decline(f"`{name}` is applied to an object") if method is UNBOUND else lw.call(method, ())


def _in_place(name: str, lw: Lowering, target: Value, value: Value, /) -> Value:
    function = getattr(operator, f"__{name}__")
    target = operands.present(lw, target) if numeric_type(value) else target
    if has_type(target, Numeric):
        lw.decline("a value that may be an array or a number is updated in place")
    if has_type(target, Array):
        value = lw.array(operands.present(lw, value))
        if function in _UPDATES and _fits(value, target):
            lw.emit(_UPDATES[function], target, ..., value)
        else:
            overwrite(lw, target, ..., lw.call(function, (target, value)), target)
        return target
    if is_list(target):
        if name != "add" or numeric_type(value):
            lw.decline("a list is updated in place")
        lw.call(list.extend, (target, value))
        return target
    if not numeric_type(target) and (method := attributes.special(lw, target, f"__i{name}__")) is not UNBOUND:
        result = lw.call(method, (value,))
        if result is not NotImplemented:
            return result
    return lw.call(function, (target, value))


def _fits(value: Operand, target: Operand) -> bool:
    """Whether NumPy lets the value be written over an array as the result of a ufunc."""
    kinds, ranks = "buifcO", (ndim_of(type_of(value)) or 0, ndim_of(type_of(target)) or 0)
    kind = "u" if type_of(value) == type_of(1) else kind_of(type_of(value))
    return kinds.index(kind) <= kinds.index(kind_of(type_of(target))) and ranks[0] <= ranks[1]


def overwrite(lw: Lowering, array: Value, index: Operand, value: Operand, old: Operand) -> None:
    """Store the result of a ufunc over `old`, which is `array[index]`."""
    if not has_type(array, Array) or not _fits(value, old):
        lw.decline("a result does not fit the array that it is written to")
    lw.emit(operator.setitem, array, index, value)


def update_elements(lw: Lowering, array: Var, index: Value, function: Any, right_side: Test) -> None:
    """`array[index] op= right_side()`."""
    index = operands.index(lw, index)
    old, body = lw.emit(operator.getitem, array, index), lw.builder.block.body
    position, writes = len(body) - 1, len(lw.written)
    value = lw.array(operands.present(lw, right_side()))
    is_fitting = numeric_type(value) and _fits(value, old)
    if function in _UPDATES and is_basic(index) and is_fitting and len(lw.written) == writes:
        del body[position]
        lw.emit(_UPDATES[function], array, index, value)
    elif is_scalar(old):
        lw.emit(operator.setitem, array, index, lw.call(function, (old, value)))
    else:
        overwrite(lw, array, index, lw.call(function, (old, value)), old)


def cast(lw: Lowering, value: Operand, dtype: np.dtype[Any]) -> Operand:
    # A number may be narrower than its type.
    has_it = not has_type(value, Scalar) and dtype_of(type_of(value)) == dtype
    return value if has_it else lw.emit(arrays.cast, value, dtype=dtype)


for _name in ARITHMETIC:
    intrinsic(getattr(operator, f"__{_name}__"))(functools.partial(_binary, _name, f"r{_name}"))
    intrinsic(getattr(operator, f"__i{_name}__"))(functools.partial(_in_place, _name))
for _name, _mirror in MIRRORS.items():
    intrinsic(getattr(operator, _name))(functools.partial(_binary, _name, _mirror))
for _name in (*UNARY, "abs"):
    intrinsic(getattr(operator, _name))(functools.partial(_unary, _name, getattr(operator, _name)))
intrinsic(pow)(lambda lw, base, exp: lw.call(operator.pow, (base, exp)))
for _function in (abs, float, int):
    intrinsic(_function)(functools.partial(_unary, _function.__name__, _function))
