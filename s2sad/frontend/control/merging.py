"""One value that stands for either of two, where paths meet."""

from __future__ import annotations

import types
from typing import Any, cast

from s2sad.frontend.control.merged_copies import CopyMerger, is_object
from s2sad.frontend.values.collection import (
    INDEX,
    VIEWS,
    Collection,
    OutsideTable,
)
from s2sad.frontend.values.forms import MAX_CASES, union
from s2sad.frontend.values.kinds import (
    UNBOUND,
    Closure,
    Conflict,
    Container,
    External,
    Foreign,
    LazyIterator,
    Local,
    Maybe,
    Missing,
    Partial,
    Record,
    Text,
    Unread,
    Value,
    Variant,
)
from s2sad.frontend.values.list_layouts import (
    OutsideList,
)
from s2sad.frontend.values.predicates import (
    as_operand,
    class_of,
    has_type,
    is_atom,
    is_tuple,
    like,
    numeric_type,
    same_constant,
    value_type,
)
from s2sad.frontend.values.tags import birth_of, case_key, is_fixed, is_same_static, static_name
from s2sad.ir.nodes import UNDEFINED, Operand, Var, type_of, variables
from s2sad.ir.types import TEXT, Shape, Stack, join, ndim_of


class Merger(CopyMerger):
    """It adds the values that are not mutable."""

    def merge(self, first: Value, second: Value, name: str) -> Value:
        if first is second or same_constant(first, second):
            return first
        if type(first) in _INDIRECT or type(second) in _INDIRECT:
            first, second = _direct(first), _direct(second)
            if first is second or same_constant(first, second):
                return first
        pair = (first, second)
        for value in pair:
            if type(value) is Conflict:
                return value
        for absent in (UNBOUND, None):
            if any(value is absent or (type(value) is Maybe and value.absent is absent) for value in pair):
                return self._optional(first, second, absent, name)
        known = [value for value in pair if value is not UNDEFINED]
        if len(known) == 1 and self._outlives(known[0]):
            return known[0]
        if all(type(value) is Var or numeric_type(value) for value in known):
            return self._leaves(as_operand(first), as_operand(second), name)
        kinds = set(map(type, known))
        if kinds == {External} and self.ev.world.are_one(*known):  # type: ignore[arg-type]
            return first
        if kinds == {Partial} and all(x.is_method for x in known):  # type: ignore[union-attr]
            return self._methods(first, second, name)
        if kinds == {Record}:
            return self._records(first, second, name)
        if Text in kinds and all(map(_is_string, known)):
            return Text(as_operand(self.merge(self._code(first), self._code(second), name)))
        if kinds == {Foreign}:
            return Foreign(self._index(first, second, name))
        if kinds & {Collection, OutsideTable}:
            return self._collections(first, second, name)
        if kinds == {LazyIterator} and len(views := {x.cls for x in known}) == 1 and views <= VIEWS.keys():  # type: ignore[union-attr]
            mappings = [getattr(x, "parts", (x,))[0] for x in pair]
            mapping = self.merge(mappings[0], mappings[1], name)
            return mapping if type(mapping) is Conflict else LazyIterator(views.pop(), (mapping,))
        if tuple in kinds and any(type(getattr(x, "value", x)) is OutsideList for x in known):
            return self._variants(first, second, name)  # As in `neighbours.get(node, ())`.
        if Var in kinds and self.hint is None and all(value_type(value) == TEXT for value in known):
            return self.phi(as_operand(first), as_operand(second), TEXT, name)
        if all(map(is_tuple, known)):
            return self._tuples(first, second, name)
        if kinds <= {Container, External} and not all(map(self._is_label, known)):
            return self._containers(first, second, name)
        if kinds & {Record, Variant} and (objects := [x for x in known if is_object(x)]):
            return self._as_records(name, objects)
        is_decided_apart = self.hint is not None and not self.repeats
        is_data = self.hint is None and kinds <= {Var, Text, tuple, str, int, float}
        if kinds & {Record, Variant} or is_data or (all(map(self._is_label, known)) and not is_decided_apart):
            return self._variants(first, second, name)
        return self._conflict(name, "is not the same kind of thing on every path")

    def _methods(self, first: Any, second: Any, name: str) -> Value:
        sides = [(x, x) if x is UNDEFINED else (x.function, x.args[0]) for x in (first, second)]
        function, instance = parts = [self.merge(a, b, name) for a, b in zip(*sides)]
        conflicts = [part for part in parts if type(part) is Conflict]
        return conflicts[0] if conflicts else Partial(function, (instance,), is_method=True)

    def _collections(self, first: Value, second: Value, name: str) -> Value:
        known: list[Any] = [value for value in (first, second) if value is not UNDEFINED]
        if all(type(value) is Collection and value.family is known[0].family for value in known):
            indexes: list[Any] = [getattr(value, "index", value) for value in (first, second)]
            if indexes[0] is indexes[1]:
                return first
            return Collection(known[0].family, cast(Var, self.phi(indexes[0], indexes[1], INDEX, name)))
        if any(type(value) in (tuple, frozenset, Variant, Var) or is_atom(value) for value in known):
            return self._variants(first, second, name)
        table = next((value for value in known if type(value) is OutsideTable), None)
        ends = [table and self._stretch(value, table.pool) for value in (first, second)]
        if table and None not in ends and class_of(known[0]) is class_of(known[-1]):
            return OutsideTable(table.cls, table.pool, *cast(Any, self.merge(ends[0], ends[1], name)))
        if all(type(value) is Collection for value in known) and known[0].cls is not known[-1].cls:
            return self._variants(first, second, name)
        return self._unshared(name, known)

    def _records(self, first: Value, second: Value, name: str) -> Record:
        classes = union(*(getattr(value, "classes", ()) for value in (first, second)))
        self.ev.heap.layout.unite(classes)
        return Record(self._index(first, second, name), classes)

    def _index(self, first: Value, second: Value, name: str) -> Operand:
        return as_operand(self.merge(getattr(first, "index", first), getattr(second, "index", second), name))

    def _is_label(self, value: Value) -> bool:
        """Whether it is a constant or a function that a tag can stand for."""
        if type(value) is External:
            return type(value.value) is types.FunctionType
        is_function = type(value) in (Closure, Partial) and static_name(value) is not None
        return is_fixed(value) or (is_function and birth_of(value) < self.start)

    def _code(self, value: Value) -> Value:
        if type(value) is str:
            return self.ev.heap.layout.code((str, value))
        return value.code if type(value) is Text else value.tag if type(value) is Variant else value

    def _variants(self, first: Value, second: Value, name: str) -> Value:
        tags: list[Value] = []
        sides: list[dict[int, Value]] = []
        for value in (first, second):
            if type(value) is Variant or value is UNDEFINED:
                tags.append(getattr(value, "tag", value))
                sides.append(getattr(value, "cases", {}))
            elif (key := case_key(value)) is None or (
                type(value) is Container and type(value.value) is not OutsideList
            ):
                return self._conflict(name, "is not the same kind of thing on every path")
            else:
                tags.append(code := self.ev.heap.layout.code(key))
                sides.append({code: value})
        cases = {}
        for code in {**sides[0], **sides[1]}:
            a, b = (side.get(code, UNDEFINED) for side in sides)
            if all(x is UNDEFINED or self._is_label(x) for x in (a, b)):
                are_one = type(a) is type(b) is External and self.ev.world.are_one(a, b)
                if a is not UNDEFINED and b is not UNDEFINED and not (are_one or is_same_static(a, b)):
                    return self._conflict(name, "is not the same function on every path")
                cases[code] = b if a is UNDEFINED else a
            else:
                cases[code] = self.merge(a, b, name)
        if len(cases) > MAX_CASES:
            return self._conflict(name, "is one of too many things")
        if len(cases) == 1:
            return next(iter(cases.values()))
        hint = self.hint or getattr(first, "hint", None) or getattr(second, "hint", None)
        return Variant(as_operand(self.merge(tags[0], tags[1], name)), cases, hint)

    def _outlives(self, value: Value) -> bool:
        """Whether a value that only one path has needs no phi: a constant, or an older object."""
        if isinstance(value, Local):
            return value.created < self.start
        if type(value) is OutsideTable:
            return value.outside is not None
        return not isinstance(value, (Var, tuple, Record, Variant, Text, Foreign)) and not (
            type(value) is slice and variables(value)
        )

    def _optional(self, first: Value, second: Value, absent: Missing | None, name: str) -> Value:
        def split(value: Value) -> tuple[Value, Value]:
            if type(value) is Maybe and value.absent is absent:
                return value.present, value.value
            return (False, UNDEFINED) if value is absent else (value if value is UNDEFINED else True, value)

        flags, values = zip(split(first), split(second))
        present = self.merge(flags[0], flags[1], f"has_{name or 'value'}")
        if present is False:
            return absent
        value = self.merge(values[0], values[1], name)
        return value if present is True else Maybe(present, value, absent)

    def _leaves(self, first: Operand, second: Operand, name: str) -> Value:
        known = [type_of(value) for value in (first, second) if value is not UNDEFINED]
        type_ = join(known[0], known[-1])
        if (
            type_ is None
            and self.hint is None
            and all(each == TEXT or ndim_of(each) is not None for each in known)
        ):
            return self._variants(first, second, name)  # Real on one path and complex on another, say.
        if type_ is None or isinstance(type_, Stack):
            return self._conflict(name, f"is a {known[0]} on one path and a {known[-1]} on another")
        return self.phi(first, second, type_, name)

    def _tuples(self, first: Value, second: Value, name: str) -> Value:
        first, second = (
            self._opened(value) if type(value) is External else value for value in (first, second)
        )
        if has_type(first, Shape) or has_type(second, Shape):
            if all(isinstance(value_type(value), Shape) for value in (first, second)):
                return self._leaves(as_operand(first), as_operand(second), name)
            return self._conflict(name, "is a shape on only one path")
        known = [value for value in (first, second) if isinstance(value, tuple)]
        model = known[0]
        if type(model) is not type(known[-1]) or len(model) != len(known[-1]):
            if self.hint is None:
                return self._variants(first, second, name)
            return self._conflict(name, "is not the same kind of tuple on every path")
        sides = [
            value if isinstance(value, tuple) else (UNDEFINED,) * len(model) for value in (first, second)
        ]
        names = getattr(model, "_fields", [name] * len(model))
        return like(model, map(self.merge, sides[0], sides[1], names))


_INDIRECT = (Unread, Container)


def _direct(value: Value) -> Value:
    if type(value) is Unread:
        return value.read()
    return value.value if type(value) is Container and type(value.value) is Record else value


def _is_string(value: Value) -> bool:
    cases = value.cases.values() if type(value) is Variant else (value,)
    return type(value) is Text or all(type(case) is str for case in cases)
