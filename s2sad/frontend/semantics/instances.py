"""Making objects at compile time: plain classes, dataclasses and named tuples."""

from __future__ import annotations

import copy
import dataclasses
import inspect
import types
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from s2sad.frontend.guards.world import is_fixed
from s2sad.frontend.heap import containers
from s2sad.frontend.semantics import attributes
from s2sad.frontend.semantics.intrinsics import intrinsic
from s2sad.frontend.values.kinds import Container, Value, has_type, is_dict, is_list, is_scalar, is_tuple
from s2sad.ir.types import Array, Numeric
from s2sad.runtime import arrays

if TYPE_CHECKING:
    from s2sad.frontend.state.evaluator import Lowering


def is_plain(cls: type) -> bool:
    """Whether an instance is nothing but its attributes."""
    if cls is types.SimpleNamespace or cls.__module__.startswith("s2sad.rules."):
        return True
    is_ordinary = cls.__new__ is object.__new__ and type(cls).__call__ is type.__call__  # type: ignore[comparison-overlap]
    return is_ordinary and not is_fixed(cls) and not hasattr(cls, "__del__") and not inspect.isabstract(cls)


def _is_generated(function: Any) -> bool:
    """Whether `dataclass` or `namedtuple` wrote it, so that it has no source but a known meaning."""
    return getattr(getattr(function, "__code__", None), "co_filename", "") == "<string>"


def _is_named_tuple(cls: type) -> bool:
    return issubclass(cls, tuple) and hasattr(cls, "_fields") and _is_generated(cls.__new__)


def can_make(cls: type) -> bool:
    return is_plain(cls) or _is_named_tuple(cls)


def make(lw: Lowering, cls: type, args: tuple[Value, ...], kwargs: Mapping[str, Value]) -> Value:
    if _is_named_tuple(cls):
        given = _bound(lw, cls.__new__, args, kwargs)
        defaults = cls._field_defaults  # type: ignore[attr-defined]
        fields = cls._fields  # type: ignore[attr-defined]
        return tuple.__new__(
            cls, [given[x] if x in given else lw.world.trusted(defaults[x], x) for x in fields]
        )
    if cls is types.SimpleNamespace and not args:
        return Container(dict(kwargs), cls=cls, site=lw.site)
    made = Container({}, cls=cls, site=lw.site)
    initialise = attributes.special(lw, made, "__init__")
    if dataclasses.is_dataclass(cls) and _is_generated(cls.__init__):
        _initialise_dataclass(lw, made, _bound(lw, cls.__init__, args, kwargs))
    else:
        lw.call(initialise, args, kwargs)
    return made


@intrinsic(object.__init__)
def _initialise_object(lw: Lowering, instance: Value, /) -> None:
    pass


def _bound(
    lw: Lowering, method: Any, args: tuple[Value, ...], kwargs: Mapping[str, Value]
) -> dict[str, Value]:
    try:
        return dict(list(inspect.signature(method).bind(None, *args, **kwargs).arguments.items())[1:])
    except TypeError as error:
        lw.decline(f"an object cannot be made: {error}")


def _initialise_dataclass(lw: Lowering, made: Container, given: dict[str, Value]) -> None:
    cls: Any = made.cls
    owner: Any = next(base for base in cls.__mro__ if "__init__" in vars(base))
    fields = dataclasses.fields(owner)
    if not inspect.signature(cls.__init__).parameters.keys() <= {"self", *(field.name for field in fields)}:
        lw.decline("a dataclass has an `InitVar`")
    for field in fields:
        if field.name in given:
            value = given[field.name]
        elif field.default_factory is not dataclasses.MISSING:
            value = lw.call(lw.world.trusted(field.default_factory, field.name), ())
        elif field.default is not dataclasses.MISSING:
            value = lw.world.trusted(field.default, field.name)
        else:
            continue
        if owner.__dataclass_params__.frozen:
            _set_directly(lw, made, field.name, value)
        else:
            attributes.put(lw, made, field.name, value)
    if hasattr(owner, "__post_init__"):
        lw.call(lw.attribute(made, "__post_init__"), ())


@intrinsic(object.__setattr__)
def _set_directly(lw: Lowering, instance: Value, name: Value, value: Value, /) -> None:
    old = containers.contents(lw, instance) if type(instance) is Container else {}
    containers.change(lw, instance, {**old, lw.constant(name): value})


def replace(record: Any, /, **changes: Any) -> Any:
    """`_replace` of a named tuple. Like the next, it is only ever compiled."""
    return type(record)(**{**as_dict(record), **changes})


def as_dict(record: Any, /) -> Any:
    return dict(zip(type(record)._fields, record))


@intrinsic(dataclasses.replace)
def _replace_fields(lw: Lowering, instance: Value, /, **changes: Value) -> Value:
    cls = lw.class_of(instance)
    if not dataclasses.is_dataclass(cls):
        return NotImplemented
    kept = [field.name for field in dataclasses.fields(cls) if field.init and field.name not in changes]
    return lw.call(cls, (), {**{name: lw.attribute(instance, name) for name in kept}, **changes})


@intrinsic(copy.copy)
def _copy(lw: Lowering, value: Value, /) -> Value:
    if has_type(value, Array, Numeric):
        return lw.emit(arrays.snapshot, value)
    if is_list(value) or is_dict(value):
        return lw.call(lw.class_of(value), (value,))
    return value if is_tuple(value) or is_scalar(value) else NotImplemented
