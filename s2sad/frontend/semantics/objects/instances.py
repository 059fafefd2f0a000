"""Making objects at compile time: plain classes, dataclasses and named tuples."""

from __future__ import annotations

import dataclasses
import enum
import types
from collections.abc import Mapping
from typing import Any, cast

from s2sad.errors import NotStatic
from s2sad.frontend.guards.classes import is_generated, is_plain
from s2sad.frontend.heap import operands, records
from s2sad.frontend.semantics.intrinsics import intrinsic
from s2sad.frontend.semantics.objects import attributes, enums, stores
from s2sad.frontend.state.evaluator import Evaluator
from s2sad.frontend.values.hints import Storage
from s2sad.frontend.values.kinds import NOT_HANDLED, Container, Value
from s2sad.frontend.values.predicates import class_of
from s2sad.syntax.signatures import signature_of


def _is_named_tuple(cls: type) -> bool:
    return issubclass(cls, tuple) and hasattr(cls, "_fields") and is_generated(cls.__new__)


def can_make(cls: type) -> bool:
    return is_plain(cls) or _is_named_tuple(cls) or issubclass(cls, enum.Enum)


def make(ev: Evaluator, cls: type, args: tuple[Value, ...], kwargs: Mapping[str, Value]) -> Value:
    if issubclass(cls, enum.Enum):
        return enums.member(ev, cls, args, kwargs)
    if _is_named_tuple(cls):
        given = _bound(cls.__new__, args, kwargs)
        defaults = cls._field_defaults  # type: ignore[attr-defined]
        fields = cls._fields  # type: ignore[attr-defined]
        parts = [given[x] if x in given else ev.world.unguarded(defaults[x], x) for x in fields]
        return tuple.__new__(cast(type[tuple[Any, ...]], cls), parts)
    storage = ev.heap.layout.storage(ev.env.site)
    is_namespace = cls is types.SimpleNamespace and not args
    blank = Container(dict(kwargs) if is_namespace else {}, cls=cls, site=ev.env.site)
    made = records.promote(ev, blank) if storage is Storage.EARLY_RECORD else blank
    initialise = attributes.special(ev, made, "__init__")
    if dataclasses.is_dataclass(cls) and is_generated(cls.__init__):
        _initialise_dataclass(ev, made, _bound(cls.__init__, args, kwargs))
    elif not is_namespace:
        ev.call(initialise, args, kwargs)
    return finished(ev, blank)


def finished(ev: Evaluator, made: Container) -> Value:
    """An object that has just been initialised, as a record if the objects of its site are to be."""
    is_record = ev.heap.layout.storage(made.site) >= Storage.RECORD
    return records.promote(ev, made) if is_record else ev.env.usable(made)


@intrinsic(object.__init__)
def _initialise_object(ev: Evaluator, instance: Value, /) -> None:
    pass


def _bound(method: Any, args: tuple[Value, ...], kwargs: Mapping[str, Value]) -> dict[str, Value]:
    try:
        return dict(list(signature_of(method).bind(None, *args, **kwargs).arguments.items())[1:])
    except TypeError as error:
        raise NotStatic(f"an object cannot be made: {error}") from None


def _initialise_dataclass(ev: Evaluator, made: Value, given: dict[str, Value]) -> None:
    cls: Any = class_of(made)
    owner: Any = next(base for base in cls.__mro__ if "__init__" in vars(base))
    fields = dataclasses.fields(owner)
    parameters = list(signature_of(cls.__init__).parameters.values())[1:]
    passed_on = [  # Its `InitVar`s.
        given[x.name] if x.name in given else ev.world.unguarded(x.default, x.name)
        for name in owner.__dataclass_fields__
        for x in parameters
        if x.name == name and all(field.name != name for field in fields)
    ]
    for field in fields:
        if field.name in given:
            value = given[field.name]
        elif field.default_factory is not dataclasses.MISSING:
            value = ev.call(ev.world.unguarded(field.default_factory, field.name), ())
        elif field.default is not dataclasses.MISSING:
            value = ev.world.unguarded(field.default, field.name)
        else:
            continue
        if owner.__dataclass_params__.frozen:
            _set_directly(ev, made, field.name, value)
        else:
            attributes.put(ev, made, field.name, value)
    if hasattr(owner, "__post_init__"):
        ev.call(attributes.get(ev, ev.env.usable(made), "__post_init__"), passed_on)


@intrinsic(object.__setattr__)
def _set_directly(ev: Evaluator, instance: Value, name: Value, value: Value, /) -> None:
    stores.put_plainly(ev, ev.env.usable(instance), operands.constant(ev, name), value)


@intrinsic(dataclasses.replace)
def _replace_fields(ev: Evaluator, instance: Value, /, **changes: Value) -> Value:
    cls = class_of(instance)
    if not dataclasses.is_dataclass(cls):
        return NOT_HANDLED
    kept = [field.name for field in dataclasses.fields(cls) if field.init and field.name not in changes]
    return ev.call(cls, (), {**{name: attributes.get(ev, instance, name) for name in kept}, **changes})
