"""Which case of a union a compile-time value is."""

from __future__ import annotations

from collections.abc import Hashable

from s2sad.frontend.values.collection import (
    Collection,
    OutsideTable,
)
from s2sad.frontend.values.forms import FOREIGN, NUMBER, RECORD, TEXT_CODE, constant_key
from s2sad.frontend.values.kinds import (
    Closure,
    Container,
    External,
    Foreign,
    Local,
    Missing,
    Partial,
    Record,
    Text,
    Value,
)
from s2sad.frontend.values.list_layouts import OutsideList
from s2sad.frontend.values.predicates import is_constant, is_scalar, numeric_type
from s2sad.ir.nodes import UNDEFINED, Var

_KINDS: dict[type, str] = {Record: RECORD, Text: TEXT_CODE, Foreign: FOREIGN}


def is_fixed(value: Value) -> bool:
    """Whether it is a constant that a tag can stand for."""
    is_other = value is None or value is UNDEFINED or isinstance(value, (tuple, slice, Missing))
    return (
        not is_other and is_constant(value) and not numeric_type(value) and type(value).__hash__ is not None
    )


def static_name(value: Value) -> Hashable:
    """A name for a function or an object that is the same in each attempt, or None if it has none.

    Objects that one site makes have one name, so a caller must check that there is only one.
    """
    if is_fixed(value):
        return constant_key(value)
    if type(value) is External:
        return "outside", id(value.value)
    if type(value) is Closure:
        return "closure", value.node, value.frame.site
    if type(value) is Partial:
        names = tuple(map(static_name, (value.function, *value.args)))
        return None if value.kwargs or None in names else ("partial", names)
    return ("made", value.site) if type(value) is Container and value.site else None


def is_same_static(first: Value, second: Value) -> bool:
    """For two values of one `static_name`."""
    if type(first) is Closure and type(second) is Closure:
        return first is second or (first.frame is second.frame and not first.defaults)
    if type(first) is Partial and type(second) is Partial:
        return all(map(is_same_static, (first.function, *first.args), (second.function, *second.args)))
    return first is second or is_fixed(first)


def case_key(value: Value) -> Hashable:
    """The key of the `Case` that would hold the value, or None if it takes more than a look to tell."""
    if is_scalar(value):
        return NUMBER
    if type(value) is Var:
        return value.type
    if is_fixed(value):
        return constant_key(value)
    if isinstance(value, tuple):
        return type(value), len(value)
    if type(value) is Collection:
        return "shared", value.cls
    if type(held := getattr(value, "value", value)) in (OutsideTable, OutsideList):
        return "stretch", held.pool.key  # type: ignore[union-attr]
    if type(value) in _KINDS:
        return _KINDS[type(value)]
    name = static_name(value)
    return name and ("static", name)


def birth_of(value: Value) -> int:
    """When all that a function or an object is made of came to exist. It is negative for a constant."""
    if type(value) is Partial:
        return max(map(birth_of, (value.function, *value.args)))
    if type(value) is Closure and not value.defaults:
        return value.frame.live.created
    return value.created if isinstance(value, Local) else -1
