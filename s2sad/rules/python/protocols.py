"""The parts of Python's data model that depend only on classes, and so serve both tiers."""

from __future__ import annotations

from typing import Any

from s2sad.syntax.scopes import MIRRORS

_MISSING = object()


def lookup(cls: type, name: str, default: Any = None) -> Any:
    """What the first class in the method resolution order holds under this name, not yet bound."""
    for base in cls.__mro__:
        namespace = base.__dict__
        if name in namespace:
            return namespace[name]
    return default


def operator_methods(name: str, left: type, right: type) -> tuple[tuple[str, bool], ...]:
    """The methods that Python tries for an operator, in order, each with whether it is the right operand's.

    >>> operator_methods("add", int, float)
    (('__add__', False), ('__radd__', True))
    >>> operator_methods("lt", int, bool)
    (('__gt__', True), ('__lt__', False))
    """
    own = f"__{name}__", False
    if name in MIRRORS:
        mirror = f"__{MIRRORS[name]}__", True
        return (mirror, own) if left is not right and issubclass(right, left) else (own, mirror)
    if left is right:
        return (own,)
    reflected = f"__r{name}__"
    is_overridden = issubclass(right, left) and lookup(right, reflected) is not lookup(left, reflected)
    return ((reflected, True), own) if is_overridden else (own, (reflected, True))


def numpy_defers_to(cls: type, priority: Any, own_priority: float = 0.0) -> bool:
    """Whether `array + value` is left to `value.__radd__`, given its class and its `__array_priority__`."""
    handler = lookup(cls, "__array_ufunc__", _MISSING)
    if handler is not _MISSING:
        return handler is None
    return isinstance(priority, (int, float)) and priority > own_priority
