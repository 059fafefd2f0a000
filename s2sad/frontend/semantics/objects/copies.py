"""`copy.copy`, `copy.deepcopy`, and the copies that `dataclasses` makes."""

from __future__ import annotations

import copy
import dataclasses
import operator
from collections.abc import Callable
from typing import Any

from s2sad.errors import NotStatic
from s2sad.frontend.control import branches, raising, variants
from s2sad.frontend.guards.classes import is_plain
from s2sad.frontend.guards.world import GLOBAL_PATH
from s2sad.frontend.heap import containers, dicts, records, run_time_lists, sequences
from s2sad.frontend.semantics.intrinsics import intrinsic
from s2sad.frontend.semantics.iterating import iteration
from s2sad.frontend.semantics.objects import attributes, instances
from s2sad.frontend.semantics.objects.namespaces import own_attributes
from s2sad.frontend.state.emitter import Emitter
from s2sad.frontend.state.environment import Environment
from s2sad.frontend.state.evaluator import Evaluator
from s2sad.frontend.values import boxes
from s2sad.frontend.values.collection import METHODS, Collection, methods_of
from s2sad.frontend.values.hints import Retry
from s2sad.frontend.values.kinds import (
    NOT_HANDLED,
    UNBOUND,
    Blank,
    Closure,
    Container,
    External,
    LazyIterator,
    Maybe,
    Record,
    Value,
    Variant,
)
from s2sad.frontend.values.predicates import (
    class_of,
    has_type,
    is_constant,
    is_dict,
    is_list,
    is_scalar,
    is_string,
    is_tuple,
    like,
)
from s2sad.ir.nodes import Var
from s2sad.ir.types import Array, Numeric
from s2sad.runtime import arrays, indexes

_OWN_WAYS = ("reduce", "reduce_ex", "getstate", "setstate", "getnewargs", "getnewargs_ex")


@intrinsic(copy.copy)
def _copy(ev: Evaluator, value: Value, /) -> Value:
    if has_type(value, Array, Numeric):
        return ev.ir.emit(arrays.snapshot, value)
    if is_list(value) or is_dict(value):
        return ev.call(class_of(value), (value,))
    if is_tuple(value) or is_scalar(value):
        return value
    if type(value) is Record and value.classes[1:]:
        return records.split(ev, value, lambda one: _copy(ev, one))
    if type(value) not in (Container, External, Record) or not is_plain(class_of(value)):
        return NOT_HANDLED
    if attributes.overrides(ev.world, value, "copy"):
        return attributes.call_special(ev, value, "__copy__")
    made = Container(_attributes(ev, value), cls=class_of(value), site=ev.env.site)
    return instances.finished(ev, made)


def _attributes(ev: Evaluator, value: Value) -> dict[Any, Value]:
    cls = class_of(value)
    if attributes.overrides(ev.world, value, *_OWN_WAYS):
        raise NotStatic(f"a {cls.__name__} has its own way to be copied")
    return own_attributes(ev, value)


@intrinsic(copy.deepcopy)
def _deep_copy(ev: Evaluator, value: Value, /) -> Value:
    if type(value) is External and _is_as_given(ev.ir, ev.env, value):
        return _copied_by_binder(ev.env, value)
    copier = _Copier(ev)
    made = copier.copy(value)
    copier.guard()
    return made


@intrinsic(dataclasses.fields)
def _described_fields(ev: Evaluator, value: Value, /) -> Value:
    cls = value if isinstance(value, type) else class_of(value)
    return (
        ev.world.unguarded(dataclasses.fields(cls), "field") if dataclasses.is_dataclass(cls) else NOT_HANDLED
    )


@intrinsic(dataclasses.asdict)
def _as_dict(ev: Evaluator, instance: Value, /) -> Value:
    return dicts.new_dict(ev.env, _fields(ev, instance, _as_dict))


@intrinsic(dataclasses.astuple)
def _as_tuple(ev: Evaluator, instance: Value, /) -> Value:
    return tuple(_fields(ev, instance, _as_tuple).values())


def _fields(ev: Evaluator, instance: Value, convert: Callable[[Evaluator, Value], Value]) -> dict[str, Value]:
    def converted(value: Value) -> Value:
        if is_constant(value) or is_scalar(value):
            return value
        return _copy(ev, value) if has_type(value, Array) else convert(ev, value)

    if not dataclasses.is_dataclass(cls := class_of(instance)):
        raise NotStatic(f"a {cls.__name__} is taken apart with a dataclass")
    return {x.name: converted(attributes.get(ev, instance, x.name)) for x in dataclasses.fields(cls)}


def _is_as_given(ir: Emitter, env: Environment, outside: External) -> bool:
    """Whether this runs once, and nothing that the object leads to can have changed since the call began."""
    heap, world = env.heap, env.heap.world
    has_changes = world.variables or heap.changed_containers or ir.written or ir.effects
    is_once = env.home_of(Container()) is not None
    return world.is_whole and is_once and not has_changes and not world.is_varied(outside.path)


def _copied_by_binder(env: Environment, outside: External) -> Value:
    """The copy of a model is made before the code runs, and is then one more object from outside."""
    key, guards = ("copied", (env.site, len(env.heap.copies))), env.heap.world.guards
    if key not in env.hints:  # Later hints go by the identities of its parts.
        try:
            env.hints[key] = copy.deepcopy(outside.value)
        except Exception as error:
            raise NotStatic(f"an object cannot be copied ({error!r})") from None
    text = f"{guards.refer(copy.deepcopy)}({outside.text}, {{None: {len(env.heap.copies)}}})"
    env.heap.copies.append(text)
    return env.heap.world.read(env.hints[key], text, (*GLOBAL_PATH, ("copy", key)), outside.name)


class _Copier:
    """Copies what is known at compile time. What is met twice is copied once, as `deepcopy` does."""

    def __init__(self, ev: Evaluator) -> None:
        self._ev = ev
        self._copies: dict[Any, Value] = {}
        self._outside: dict[int, str] = {}
        self._arrays = 0
        self._has_unknown_arrays = False
        self._site, self._repeats = ev.env.site, False
        self._met = ev.call(set, ()) if ev.env.hinted("met") and raising.may_leave_out(ev) else None
        self._kinds: dict[Any, int] = {}
        self._open: list[Any] = []

    def copy(self, value: Value) -> Value:
        ev = self._ev
        value = value if value is UNBOUND else ev.env.usable(value)
        if is_constant(value) or is_scalar(value) or is_string(value) or type(value) is Closure:
            return value
        if type(value) is Blank:
            return Blank()
        if boxes.may_be_box(value):
            raise NotStatic("a tree of tuples is copied")
        if type(value) is Maybe:
            present = lambda: self.copy(value.value)  # noqa: E731
            return branches.branch(ev, value.present, present, lambda: value.absent)
        if type(value) is Variant:
            return variants.split(ev, value, self.copy)
        if isinstance(value, tuple):
            return like(value, map(self.copy, value))
        key = self._identity(value)
        if key not in self._copies:
            self._open.append(self._kind(value))
            self._copies[key] = self._new(value, key)
            self._open.pop()
        return ev.env.usable(self._copies[key])

    def _identity(self, value: Value) -> Any:
        given = self._ev.world.inputs.get(value) if type(value) is Var else value
        if type(value) is External or (type(value) is Var and given):
            real, text = given.value, given.text  # type: ignore[union-attr]
            self._ev.world.guards.require(f"{text} is {self._outside.setdefault(id(real), text)}")
            return id(real)
        if type(value) in (Record, Collection):
            self._meet_once(value)
        elif self._repeats and type(value) is Container:
            raise Retry("one of many objects is copied", containers.sharing_hint(self._ev.env, value))
        elif self._repeats:
            raise NotStatic("arrays that may be one and the same are copied together")
        return value

    def _meet_once(self, value: Any) -> None:
        """Which of these are the same is not known. The guess is that none is met twice."""
        ev, is_record, kind = self._ev, type(value) is Record, self._kind(value)
        if kind in self._open:
            raise NotStatic("a graph of objects is copied as the code runs")
        if self._met is not None:
            identity = value.index if is_record else ev.helper(indexes.identity_of, value.index)
            key = self._kinds.setdefault(kind, len(self._kinds)), identity
            is_met = ev.call(operator.contains, (self._met, key))
            branches.branch(ev, is_met, lambda: raising.leave_out(ev), lambda: None)
            ev.call(attributes.get(ev, self._met, "add"), (key,))
        elif kind in self._kinds or self._repeats:
            raise Retry(
                "objects that may be one and the same are copied together", (("met", self._site), True)
            )
        self._kinds.setdefault(kind, 0)

    def _kind(self, value: Any) -> Any:
        is_record = type(value) is Record
        return self._ev.heap.layout.table(value.classes[0]) if is_record else getattr(value, "family", None)

    def guard(self) -> None:
        if len(texts := list(self._outside.values())) > 1:
            self._ev.world.guards.require(f"len(set(map(id, [{', '.join(texts)}]))) == {len(texts)}")
        if self._arrays > 1 and self._has_unknown_arrays:
            raise NotStatic("arrays that may be one and the same are copied together")

    def _new(self, value: Value, key: Any) -> Value:
        ev = self._ev
        if has_type(value, Array):
            maker = ev.ir.integers.definitions.get(value)
            self._arrays += 1
            self._has_unknown_arrays |= value not in ev.world.inputs and not (maker and maker.makes_memory)
            return ev.ir.emit(arrays.snapshot, value)
        if type(value) is Record and value.classes[1:]:
            return records.split(ev, value, lambda one: self._new(one, key))
        if is_tuple(value):
            return self.copy(ev.opened(value))  # type: ignore[arg-type]
        if is_list(value) or methods_of(value) is METHODS[list]:
            return self._list(value)
        if methods_of(value) is METHODS[dict]:
            return self._dict(value)
        if is_dict(value):
            entries = containers.entries(ev.world, value)
            return dicts.new_dict(ev.env, {name: self.copy(item) for name, item in entries.items()})
        cls = class_of(value)
        if type(value) not in (Container, External, Record) or not is_plain(cls):
            raise NotStatic(f"a {cls.__name__} is copied")
        if attributes.overrides(ev.world, value, "deepcopy"):
            raise NotStatic(f"a {cls.__name__} has its own way to be copied")
        made = self._copies[key] = Container(
            {}, cls=cls, site=(self._site, (len(self._open), cls, 0 if self._repeats else len(self._copies)))
        )
        made.value = {name: self.copy(item) for name, item in _attributes(ev, value).items()}
        return instances.finished(ev, made)

    def _list(self, value: Value) -> Value:
        ev = self._ev
        if not methods_of(value) and not run_time_lists.at_run_time(ev.env, ev.world, value):
            items = list(map(self.copy, ev.items(value)))
            with self._at_depth():
                return sequences.new_list(ev, items)
        with self._at_depth():
            made = sequences.empty_list(ev)
            self._each(value, lambda item: sequences.append(ev, made, self.copy(item)))
            return sequences.finished(ev, made)

    def _dict(self, value: Value) -> Value:
        ev = self._ev
        with self._at_depth():
            made = ev.call(METHODS[dict].new, ())
            pairs = LazyIterator(type({}.items()), (value,))
            self._each(pairs, lambda pair: ev.call(operator.setitem, (made, *ev.items(self.copy(pair)))))
        return made

    def _each(self, iterable: Value, visit: Callable[[Value], Any]) -> None:
        outer, self._repeats = self._repeats, True
        iteration.each(self._ev, iterable, visit)
        self._repeats = outer

    def _at_depth(self) -> Any:
        """A site of its own for each level, since a list of lists is not held as its rows are."""
        env = self._ev.env
        return env.within(dataclasses.replace(env.frame, site=(self._site, len(self._open))))
