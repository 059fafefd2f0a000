"""The numbers that stand for a value where it is hashed, and where it is ordered.

    key (i, "NO2")        the words (i, the code of "NO2")
    item (t, "NO2")       the priority (t, the rank of "NO2" among all strings)

The keys of one family may be of several kinds, as `3`, `"sink"` and `(0, 1)` are. Each kind then has words of
its own, behind one that says which kind the key is.
"""

from __future__ import annotations

import dataclasses
import enum
import functools
import operator
from collections.abc import Hashable
from typing import Any, cast

import numpy as np

from s2sad.errors import NotStatic
from s2sad.frontend.control import branches, raising, variants
from s2sad.frontend.heap import operands, outside, records, storage
from s2sad.frontend.semantics import library
from s2sad.frontend.semantics.intrinsics import intrinsic
from s2sad.frontend.semantics.objects import attributes
from s2sad.frontend.state.evaluator import Evaluator
from s2sad.frontend.values import boxes
from s2sad.frontend.values.collection import METHODS, methods_of
from s2sad.frontend.values.hints import Retry, Storage, outside_site, storage_hint
from s2sad.frontend.values.kinds import NOT_HANDLED, Container, External, Maybe, Record, Text, Value, Variant
from s2sad.frontend.values.predicates import (
    as_operand,
    class_of,
    is_constant,
    is_scalar,
    is_tuple,
    value_type,
)
from s2sad.frontend.values.tags import is_fixed
from s2sad.ir.nodes import Operand, Var
from s2sad.ir.types import FLOAT, TEXT, kind_of
from s2sad.rules.python import prelude, protocols

Shape = dict[Hashable, Any]
"""For each kind of key, the shapes of its parts; or whether it may be a float, or a formatted string."""
_NUMBER, _CODE, _OBJECT, REST = "number", "code", "object", "rest"
_LONG, _FROZEN, _HASHED = "long", "frozen", "hashed"


class Words:
    def __init__(self, ev: Evaluator) -> None:
        self.ev = ev
        self._is_in_box = self.has_widened = False
        """Whether a shape has changed, so that words which were made for it before are wrong."""

    def of(self, shape: Shape, key: Value) -> tuple[Operand, ...]:
        ev, key = self.ev, _plain(self.ev.env.usable(key))
        if type(key) is Variant and not _is_coded(key):
            return self._either(shape, lambda: variants.split(ev, key, functools.partial(self.of, shape)))
        if type(key) is Record and boxes.may_be_box(key):
            if self._is_in_box:
                raise NotStatic("a key is a tree of tuples")
            self._is_in_box = True
            words = self._either(shape, lambda: records.unboxed(ev, key, functools.partial(self.of, shape)))
            self._is_in_box = False
            return words
        if type(key) is Maybe and not _is_coded(key.value):
            sides = (lambda: self.of(shape, key.value)), (lambda: self.of(shape, None))
            return self._either(shape, lambda: branches.branch(ev, key.present, *sides))
        kind, words = self._own(shape, key)
        if len(shape) == 1:
            return words
        padded = [words if other == kind else _zeros({other: shape[other]}) for other in shape]
        return list(shape).index(kind), *[word for part in padded for word in part]

    def _either(self, shape: Shape, lower: Any) -> tuple[Operand, ...]:
        """Each side of a branch may widen the shape, so they are first lowered only for that."""
        with self.ev.env.new_region():
            lower()
        words: tuple[Operand, ...] = lower()
        return words

    def _own(self, shape: Shape, key: Value) -> tuple[Hashable, tuple[Operand, ...]]:
        ev = self.ev
        if is_scalar(key) and (letter := kind_of(value_type(key))) != "c":
            if _NUMBER not in shape or (letter == "f" and not shape[_NUMBER]):
                shape[_NUMBER], self.has_widened = letter == "f", True
            is_cast = shape[_NUMBER] and value_type(key) not in (FLOAT, value_type(np.float64(0)))
            return _NUMBER, (ev.helper(float, key) if is_cast else as_operand(key),)
        if value_type(key) == TEXT and type(key) is Var and not shape.get(_CODE):
            shape[_CODE], self.has_widened = True, True  # A string like `f"n{k}"` has no code.
        if type(key) is frozenset or (methods_of(key) and class_of(key) is frozenset):
            return _FROZEN, (self._numbered(shape, _FROZEN, ev.call(sorted, (key,))),)
        if _is_coded(key) or value_type(key) == TEXT:
            self._note(shape, _CODE, False)
            if shape[_CODE] and type(key) is str:  # Two constants would merge as tags.
                return _CODE, (library.droppable(ev.ir, str, TEXT, (key,)),)
            word = spelled(ev, key) if shape[_CODE] else storage.code(ev.ir, ev.env, key)
            return _CODE, (as_operand(word),)
        if methods_of(key) is METHODS[tuple] or (_LONG in shape and is_tuple(key)):
            return _LONG, (self._numbered(shape, _LONG, key),)
        if (found := _parts(ev, key)) is not None:
            kind, parts = found
            self._note(shape, kind, [{} for _ in parts])
            return kind, tuple([word for pair in zip(shape[kind], parts) for word in self.of(*pair)])
        if type(key) in (Container, External, Record) and attributes.overrides(ev.world, key, "hash"):
            self._note(shape, _HASHED, [{}])
            return _HASHED, self.of(shape[_HASHED][0], _what_is_hashed(ev, key, id(shape)))
        record = _as_record(key)
        kind = _OBJECT, ev.heap.layout.table(record.classes[0]).classes[0]
        self._note(shape, kind, ())
        return kind, (record.index,)

    def _numbered(self, shape: Shape, kind: str, key: Value) -> Operand:
        """Once one tuple has no known length, each in that place has a serial number. So has a frozen set."""
        for other in [x for x in shape if kind == _LONG and type(x) is tuple and x[0] is tuple]:
            del shape[other]
        self._note(shape, kind, object())
        return self.ev.helper(prelude.serial_number, outside.own_table(self.ev, (kind, shape[kind])), key)

    def _note(self, shape: Shape, kind: Hashable, parts: Any) -> None:
        if kind not in shape:
            shape[kind], self.has_widened = parts, True


def _zeros(shape: Shape) -> list[Operand]:
    words: list[Operand] = [0] * (len(shape) > 1)
    for kind, parts in shape.items():
        if isinstance(parts, list):
            words += [word for part in parts for word in _zeros(part)]
        elif kind == _CODE and parts:
            words.append("")
        else:
            words.append(0.0 if kind == _NUMBER and parts else 0)
    return words


def _plain(key: Value) -> Value:
    """A member of an `IntEnum` or a `StrEnum` is the same key as its value."""
    return key.value if isinstance(key, enum.Enum) and isinstance(key, (int, float, str)) else key


def _is_coded(key: Value) -> bool:
    if type(key) is Variant:
        return all(is_fixed(case) and _is_coded(case) for case in key.cases.values())
    if type(key) is Maybe:
        return _is_coded(key.value)
    return (
        key is None
        or type(key) is Text
        or (is_fixed(key) and _plain(key) is key and type(key) is not frozenset)
    )


def _is_generated(cls: type, name: str) -> bool:
    """Whether `dataclass` wrote the method."""
    code = getattr(protocols.lookup(cls, name), "__code__", None)
    return dataclasses.is_dataclass(cls) and getattr(code, "co_filename", "") == "<string>"


def compared_fields(ev: Evaluator, instance: Value, method: str) -> tuple[Value, ...] | None:
    """What a method of a dataclass compares, or None if the method is the user's own."""
    if type(instance) not in (Container, External, Record) or len(getattr(instance, "classes", ())) > 1:
        return None
    cls = class_of(instance)
    if not _is_generated(cls, method):
        return None
    attributes.special(ev, instance, method)  # For its guards.
    owner: Any = next(base for base in cls.__mro__ if method in vars(base))
    return tuple([attributes.get(ev, instance, x.name) for x in dataclasses.fields(owner) if x.compare])


def _parts(ev: Evaluator, key: Value) -> tuple[Hashable, tuple[Value, ...]] | None:
    """The kind and the parts of a key that equals another just where its parts do."""
    if is_tuple(key):
        if attributes.overrides(ev.world, key, "eq", "hash", "iter"):
            raise NotStatic("a key is a tuple with an equality of its own")
        parts = tuple(ev.items(key))
        return (tuple, len(parts)), parts
    fields = compared_fields(ev, key, "__eq__")
    if fields is None or not _is_generated(cls := class_of(key), "__hash__"):
        return None
    return (cls, fields) if cls.__dataclass_params__.frozen else None  # type: ignore[attr-defined]


def _what_is_hashed(ev: Evaluator, key: Value, place: Hashable) -> Value:
    """For a `__hash__` that returns `hash(part)`, that part. The guess is that `__eq__` agrees with it."""
    found = ev.call(_hashing, (key,))
    if type(found) is not tuple or found[0] is not _hashing or not raising.may_leave_out(ev):
        raise NotStatic("a key has an equality of its own")
    is_equal = ev.call(prelude.equals_the_first, (outside.own_table(ev, (_HASHED, place)), found[1], key))
    branches.branch(ev, is_equal, lambda: None, lambda: raising.leave_out(ev))
    return cast(Value, found[1])


def _hashing(key: Any) -> Any:
    return key.__hash__()


@intrinsic(hash)
def _hash(ev: Evaluator, part: Value, /) -> Value:
    is_for_a_key = len(ev.env.frames) > 1 and ev.env.frames[-2].real is _hashing
    return (_hashing, part) if is_for_a_key else NOT_HANDLED


def _as_record(key: Value) -> Record:
    """An object that is equal only to itself."""
    if type(key) not in (Container, External, Record):
        raise NotStatic("a key is not made of numbers, strings, constants and plain objects")
    for cls in key.classes if type(key) is Record else [class_of(key)]:
        if cls.__hash__ is not object.__hash__ or cls.__eq__ is not object.__eq__:  # type: ignore[comparison-overlap]
            raise NotStatic(f"a key is a {cls.__name__}, which has an equality of its own")
    if type(key) is not Record:
        site = key.site if type(key) is Container else outside_site(class_of(key))
        raise Retry(
            "an object is a key, and has no identity at run time", storage_hint([site], Storage.RECORD)
        )
    return key


def priority(ev: Evaluator, item: Value) -> tuple[Any, tuple[Operand, ...]] | None:
    """Its shape, and numbers that are ordered as it is among others of that shape. None if there are none."""
    item = ev.env.usable(item)
    if type(item) is Maybe and is_scalar(item.value):  # As in `sorted(names, key=score.get)`.
        item = operands.present(ev, item)
    if is_scalar(item):
        return None if kind_of(value_type(item)) == "c" else (_NUMBER, (as_operand(item),))
    cases = item.cases.values() if type(item) is Variant else [item]
    if all(type(case) is str for case in cases) or type(item) is Text:
        return _CODE, (storage.rank(ev.ir, ev.env, item),)
    if not is_tuple(item) or attributes.overrides(ev.world, item, "lt", "gt", "eq", "iter"):
        return None
    found = [priority(ev, part) for part in ev.items(item)]
    shapes: list[Any] = []
    numbers: list[Operand] = []
    for part in found:
        shapes.append(part[0] if part else REST)
        numbers += part[1] if part else ()
        if is_partial(shapes[-1]):
            break
    return (tuple(shapes), tuple(numbers)) if numbers else None


def is_partial(shape: Any) -> bool:
    """Whether a priority leaves out the end of its item, as that of `(time, count, job)` does."""
    return shape == REST or (type(shape) is tuple and is_partial(shape[-1]))


def spelled(ev: Evaluator, key: Value) -> Value:
    """The key itself as an operand, without a branch for each thing that it may be."""
    key = ev.env.usable(key)
    if is_tuple(key):
        return tuple([spelled(ev, part) for part in ev.items(key)])
    if type(key) is Text:
        return storage.spelled(ev.ir, key)
    if type(key) is Variant and all(type(case) is str for case in key.cases.values()):
        names = tuple([key.cases.get(code) for code in range(max(key.cases) + 1)])
        return ev.ir.operation(library.typed(operator.getitem, TEXT), (names, key.tag), {})
    if type(key) is not Var and not is_constant(key):
        raise NotStatic("the hash of a key is only known as the code runs")
    return key
