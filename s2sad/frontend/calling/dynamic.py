"""Calls of built-in functions on values whose class, or whose identity, is known only at run time."""

from __future__ import annotations

import dataclasses
import enum
import functools
import itertools
import operator
import types
from typing import Any, NoReturn, cast

from s2sad.errors import NotStatic
from s2sad.frontend.control import branches, variants
from s2sad.frontend.guards.classes import is_plain
from s2sad.frontend.heap import containers, operands, records, storage
from s2sad.frontend.lower import binding
from s2sad.frontend.semantics import library, operators
from s2sad.frontend.semantics.intrinsics import intrinsic
from s2sad.frontend.semantics.objects import attributes, copies, namespaces, stores
from s2sad.frontend.state.emitter import Emitter
from s2sad.frontend.state.evaluator import Evaluator
from s2sad.frontend.values import boxes
from s2sad.frontend.values.collection import (
    METHODS,
    Collection,
    methods_of,
)
from s2sad.frontend.values.hints import (
    NO_DICT_RECORDS,
    Retry,
    Storage,
    is_outside,
    outside_site,
    storage_hint,
)
from s2sad.frontend.values.kinds import (
    NOT_HANDLED,
    SHORT,
    UNBOUND,
    Args,
    Container,
    External,
    Keywords,
    Maybe,
    Record,
    Text,
    Value,
    Variant,
)
from s2sad.frontend.values.predicates import (
    as_operand,
    class_of,
    is_constant,
    is_dict,
    is_string,
    numeric_type,
)
from s2sad.frontend.values.tags import is_fixed
from s2sad.ir.types import TEXT
from s2sad.runtime import indexes
from s2sad.syntax.scopes import ARITHMETIC, MIRRORS, UNARY

_REGISTERING = (copies,)
"""Importing it registers its intrinsics."""

KINDS = frozenset({Collection, Record, Variant, Text, Maybe, Container})
"""Only a call that has one of these among its arguments can be for this module."""

_NEGATED = {operator.ne: operator.eq, operator.is_not: operator.is_}
_STORING = {list.append: 1, operator.setitem: 2, setattr: 2, object.__setattr__: 2, getattr: 2}
"""The position from which a function only keeps what it is given."""
_KEYED = (operator.getitem, operator.setitem, operator.delitem, operator.contains, dict.get, dict.pop)
_KEYED += (dict.setdefault,)  # type: ignore[assignment]
"""A dict looks a key up by its tag."""
_CHANGING = {operator.setitem, operator.delitem, list.append, list.extend, list.insert, list.pop, list.remove}
_CHANGING |= {list.clear, list.sort, list.reverse}
_OPERATORS = (*ARITHMETIC, *(f"i{name}" for name in ARITHMETIC), *MIRRORS, *UNARY, "abs")
_ON_ALL = {getattr(operator, f"__{name}__") for name in _OPERATORS}
_ON_FIRST = {abs, bool, callable, float, int, len, type, dataclasses.replace}
_ON_FIRST |= {operator.getitem, operator.setitem, operator.contains, operator.truth, operator.not_}
"""These and `_ON_ALL` go by the class of an object."""


def call(ev: Evaluator, function: Any, args: Args, kwargs: Keywords) -> Value:
    """The call's value, or NOT_HANDLED if the arguments can be passed on as they are."""
    if type(function) is types.FunctionType and binding.is_readable(function) and function not in _ON_FIRST:
        return NOT_HANDLED
    if function is functools.partial or (isinstance(function, type) and _only_keeps(function)):
        return NOT_HANDLED
    if function in _LAZY and any(map(_is_one_of_several_tuples, args)):  # Iterators cannot be merged.
        whole = [
            ev.call(METHODS[tuple].new, (x,), {"site": (ev.env.site, k)})
            if _is_one_of_several_tuples(x)
            else x
            for k, x in enumerate(args)
        ]
        return ev.call(function, whole, kwargs)
    is_kept = function in (operator.is_, operator.is_not, isinstance)
    for position, value in enumerate(() if is_kept else args[: _STORING.get(function)]):
        if boxes.may_be_box(value):
            return records.unboxed(
                ev,
                cast(Record, value),
                lambda one: ev.call(function, (*args[:position], one, *args[position + 1 :]), kwargs),  # noqa: B023
            )
    if (
        len(args) == 2
        and (found := _of_a_pair(ev, _NEGATED.get(function, function), *args)) is not NOT_HANDLED
    ):
        return operators.negation(ev.ir, found) if function in _NEGATED else found
    if (
        type(args[0]) is Container
        and args[0] in ev.heap.viewed
        and function in (operator.setitem, dict.update)
    ):
        changes = ev.call(dict, args[1:] if function is dict.update else ((args[1:],),), kwargs)
        for name, value in containers.entries(ev.world, changes).items():
            owner = ev.env.usable(ev.heap.viewed[args[0]])
            if type(name) is not str or not namespaces.is_field(ev.world, class_of(owner), name):
                raise NotStatic("a property is stored in an object's `__dict__`")
            stores.put_plainly(ev, owner, name, value)
        return None
    if (
        function in _CHANGING
        and type(args[0]) is Container
        and args[0].sources == {}
        and is_outside(args[0].site)
    ):
        containers.change(ev.env, args[0], args[0].value)  # It is a copy, so this asks for the real thing.
    if function in _BUILDING and all(map(_is_a_tuple, args)) and Variant in map(type, args):
        return ev.call(METHODS[tuple].new, args)  # In a loop, `path + (node,)` would have ever more cases.
    is_keyed = function in _KEYED and (is_dict(args[0]) or methods_of(args[0]))
    for position, value in enumerate(args[: 1 if is_keyed else _STORING.get(function)]):

        def with_it(case: Value, position: int = position) -> Value:
            return ev.call(function, (*args[:position], case, *args[position + 1 :]), kwargs)

        is_dispatched = function in _ON_ALL or (function in _ON_FIRST and position == 0)
        if type(value) is Variant and function in _BUILDING and _is_one_of_many_strings(value):
            return with_it(variants.split(ev, value, lambda case: _as_text(ev.ir, case)))
        if type(value) is Variant:
            return variants.split(ev, value, with_it)
        if type(value) is Record and value.classes[1:] and is_dispatched:
            return records.split(ev, value, with_it)
        if type(value) is Record and value.classes == (dict,) and (is_dispatched or function in _OF_DICTS):
            return _of_a_row(ev, function, args) if position == 0 else _not_a_row()
        if type(value) is Text and (function in _ON_ALL or function in _SPELLING):
            return with_it(storage.spelled(ev.ir, value))
        if type(value) is Maybe and _is_open(value, function, is_dispatched, args):
            present = functools.partial(ev.env.usable, value.value)
            return branches.branch(ev, value.present, lambda: with_it(present()), lambda: with_it(None))  # noqa: B023
    return NOT_HANDLED


def _is_one_of_many_strings(value: Variant) -> bool:
    """Each `if ...: message += " T"` would double the cases."""
    return len(value.cases) > SHORT and all(map(is_string, value.cases.values()))


def _as_text(ir: Emitter, value: Value) -> Value:
    return (
        storage.spelled(ir, value)
        if type(value) is Text
        else library.droppable(ir, str, TEXT, (as_operand(value),))
    )


def _is_one_of_several_tuples(value: Value) -> bool:
    if type(value) is Record:
        return all(boxes.size_of(cls) is not None for cls in value.classes) and len(value.classes) > 1
    return type(value) is Variant and _is_a_tuple(value)


def _is_a_tuple(value: Value) -> bool:
    if type(value) is Variant:
        return all(map(_is_a_tuple, value.cases.values()))
    return type(value) is tuple or methods_of(value) is METHODS[tuple]


_LAZY = (zip, enumerate, map, reversed, iter, itertools.chain, itertools.pairwise)
_BUILDING = (operator.add, operator.iadd)
_SPELLING = {print, str, repr, format, str.format, str.__mod__, str.__add__}


def _of_a_row(ev: Evaluator, function: Any, args: Args) -> Value:
    """For a dict that is a record, with a field for each key."""
    if function not in _ON_ROWS:
        return dict if function is type else _not_a_row()
    row, key, *rest = args
    if type(key) is Variant:
        return variants.split(ev, key, lambda case: ev.call(function, (row, case, *rest)))
    if type(key) is not str:
        _not_a_row()
    assert type(row) is Record
    if function is operator.setitem:
        return records.set_attribute(ev, row, key, *rest)  # type: ignore[func-returns-value]
    found = records.attribute(ev, row, key)
    is_optional = type(found) is Maybe and found.absent is UNBOUND
    present, found = (found.present, found.value) if is_optional else (found is not UNBOUND, found)  # type: ignore[union-attr]
    if function is operator.contains:
        return present

    def missing() -> Value:
        if function is operator.getitem:
            branches.throw(ev.ir, ev.call(KeyError, (key,)))
        return rest[0] if rest else None

    return branches.branch(ev, present, lambda: ev.env.usable(found), missing)


def _not_a_row() -> NoReturn:
    raise Retry("one of many dicts that change is used as a whole", (NO_DICT_RECORDS, True))


_ON_ROWS = {operator.getitem, operator.setitem, operator.contains, dict.get}
_OF_DICTS = {dict, operator.delitem, *(x for x in vars(dict).values() if type(x) is type(dict.get))}


def _only_keeps(cls: type) -> bool:
    return is_plain(cls) or (issubclass(cls, tuple) and cls is not tuple)


def _is_open(value: Maybe, function: Any, is_dispatched: bool, args: Args) -> bool:
    """Whether the function takes None too, so that the call is lowered with it and without."""
    if value.absent is not None:
        return False
    return function in _SPELLING or function in (operator.eq, operator.ne, type, isinstance, getattr, hasattr)


def _of_a_pair(ev: Evaluator, function: Any, first: Value, second: Value) -> Value:
    if function is isinstance:
        return _is_instance(ev, first, second)
    if function is not operator.eq and function is not operator.is_:
        return NOT_HANDLED
    pair = (first, second)
    if not any(type(x) is Maybe and y is None for x, y in (pair, pair[::-1])):
        has_tag = any(type(x) in (Variant, Text, Maybe) for x in pair)
        if has_tag and all(_is_known_by_code(x, function) for x in pair):
            return _same_code(ev, first, second)
    return _same(ev, first, second) if function is operator.is_ else NOT_HANDLED


def _is_instance(ev: Evaluator, value: Value, classes: Value) -> Value:
    if type(value) is Variant:
        return _is_instance_by_case(ev, value, classes)
    if type(value) is not Record or not value.classes[1:]:
        return NOT_HANDLED
    wanted, record = operands.constant(ev, classes), Record(value.index, ev.env.classes_of(value))
    return records.is_among(ev, record, [cls for cls in record.classes if issubclass(cls, wanted)])


def _is_instance_by_case(ev: Evaluator, value: Variant, classes: Value) -> Value:
    """So that in `if isinstance(x, float): ...`, nothing is lowered for the objects that `x` may also be."""
    answers: dict[int, Value] = {}

    def ask(code: int) -> Value:
        answers[code] = ev.call(isinstance, (ev.env.usable(value.cases[code]), classes))
        return answers[code]

    test = variants.switch(ev, value.tag, [([code], functools.partial(ask, code)) for code in value.cases])
    sides = ([code for code in value.cases if answers.get(code) is not other] for other in (False, True))
    ev.env.note_test(value.tag, test, *sides)
    for case in value.cases.values():
        if type(case) is Record:
            wanted, code = operands.constant(ev, classes), ev.heap.layout.class_code
            sides = (
                [code(x) for x in case.classes if issubclass(x, wanted) is is_so] for is_so in (True, False)
            )
            ev.env.note_test(case.index, test, *sides)
    return test


def _is_known_by_code(value: Value, comparison: Any) -> bool:
    """Whether it compares equal to just the values that have its code. `IntEnum`s, say, do not."""
    if type(value) is Maybe:
        return value.absent is None and _is_known_by_code(value.value, comparison)
    if type(value) is Variant:
        return all(is_fixed(case) and _is_known_by_code(case, comparison) for case in value.cases.values())
    if type(value) in (Text, str):
        return comparison is operator.eq
    is_unique = isinstance(value, (enum.Enum, type, types.FunctionType))
    return value is None or (
        is_unique and (comparison is operator.is_ or type(value).__eq__ is object.__eq__)
    )


def _same_code(ev: Evaluator, first: Value, second: Value) -> Value:
    for variant, other in ((first, second), (second, first)):
        if type(variant) is Variant and is_constant(other):
            code: Any = storage.code(ev.ir, ev.env, other)
            return code in variant.cases and variants.is_among(
                ev, variant.tag, [code], [x for x in variant.cases if x != code]
            )
    return ev.helper(operator.eq, storage.code(ev.ir, ev.env, first), storage.code(ev.ir, ev.env, second))


def _same_if_present(ev: Evaluator, maybe: Maybe, other: Value) -> Value:
    def same(value: Value) -> Value:
        return ev.call(operator.is_, (ev.env.usable(value), other))

    return branches.branch(ev, maybe.present, lambda: same(maybe.value), lambda: same(None))


def _same(ev: Evaluator, first: Value, second: Value) -> Value:
    """`first is second`, for objects."""
    for a, b in ((first, second), (second, first)):
        if type(a) is Maybe and b is not None and not numeric_type(a.value):
            return _same_if_present(ev, a, b)
    if boxes.may_be_box(first) or boxes.may_be_box(second):  # One tuple may be in several boxes.
        if first is None or second is None:
            return False
        raise NotStatic("whether two tuples are the same is only known as the code runs")
    if type(first) is Record and type(second) is Record:
        are_apart = set(first.classes).isdisjoint(second.classes)
        return not are_apart and ev.helper(operator.eq, first.index, second.index)
    if type(first) is Collection and type(second) is Collection:
        identities = [ev.helper(indexes.identity_of, x.index) for x in (first, second)]
        return first.may_be(second) and ev.helper(operator.eq, *identities)
    if first is second or not all(type(x) in (Record, Container, External) for x in (first, second)):
        return NOT_HANDLED
    classes = [set(x.classes) if type(x) is Record else {class_of(x)} for x in (first, second)]
    if classes[0].isdisjoint(classes[1]):
        return False
    why = "whether two objects are the same is only known as the code runs"
    for a, b in ((first, second), (second, first)):
        if type(a) is Container and a.sources is not None:
            raise Retry(why, containers.sharing_hint(ev.env, a))
        if type(a) is External and type(b) is Record:
            raise Retry(why, storage_hint([outside_site(type(a.value))], Storage.RECORD))
    return False


@intrinsic(object.__eq__)
def _equal(ev: Evaluator, first: Value, second: Value, /) -> Value:
    """The other operand's own `__eq__` comes next, if it has one, and then identity."""
    if not numeric_type(second) and attributes.overrides(ev.world, second, "eq"):
        return NotImplemented  # type: ignore[no-any-return]
    return not numeric_type(second) and ev.call(operator.is_, (first, second))


@intrinsic(object.__ne__)
def _unequal(ev: Evaluator, first: Value, second: Value, /) -> Value:
    return ev.call(operator.not_, (ev.call(operator.eq, (first, second)),))
