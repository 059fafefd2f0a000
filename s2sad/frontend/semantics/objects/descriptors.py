"""What an attribute of a class becomes when it is read: a bound method, a property's value, and so on."""

from __future__ import annotations

import collections
import dataclasses
import functools
import inspect
import operator
import statistics
import types
from typing import Any

from s2sad.errors import NotStatic
from s2sad.frontend.guards.classes import is_generated, is_library_owned
from s2sad.frontend.semantics.intrinsics import intrinsic
from s2sad.frontend.semantics.objects.namespaces import from_class, overrides, real_of
from s2sad.frontend.semantics.objects.stores import put_plainly
from s2sad.frontend.state.evaluator import Evaluator
from s2sad.frontend.values.kinds import (
    External,
    Partial,
    Value,
)
from s2sad.ir.nodes import Var
from s2sad.rules import registry
from s2sad.syntax.scopes import MIRRORS

_FIELD = type(collections.namedtuple("Record", "field").field)  # type: ignore[attr-defined]
METHODS = (types.FunctionType, types.MethodDescriptorType, types.WrapperDescriptorType)


def bound(ev: Evaluator, found: Value, instance: Value, cls: type) -> Value:
    """What a class's attribute gives when it is read from an instance, or from the class if that is None."""
    real = real_of(found)
    if type(found) is Var or type(found) is Partial or not hasattr(type(real), "__get__"):
        return found
    if type(real) in (staticmethod, classmethod):
        function = ev.world.attribute(found, "__func__") if type(found) is External else real.__func__
        return function if type(real) is staticmethod else Partial(function, (cls,))
    if type(found) is External and overrides(ev.world, found, "get"):
        return ev.call(from_class(ev.world, type(real).__mro__, "__get__"), (found, instance, cls))
    if instance is None:
        return found
    if type(real) is property and registry.find(real) is None:
        assert type(found) is External
        getter = ev.world.attribute(found, "fget")
        if (
            type(getter) is External and type(getter.value) is types.FunctionType
        ):  # Even a library's getter is inlined, since most only read a field.
            return ev.inline(getter, (instance,), {})
        return ev.call(getter, (instance,))
    if type(real) is _FIELD:
        return ev.call(operator.getitem, (instance, real.__get__(cls._make(range(len(cls._fields))))))  # type: ignore[attr-defined]
    if inspect.isdatadescriptor(real):
        return ev.call(ev.world.identical(found) if type(found) is External else found, (instance,))
    if type(real) is functools.cached_property and type(found) is External:
        computed = ev.call(ev.world.attribute(found, "func"), (instance,))
        put_plainly(ev, ev.env.usable(instance), str(real.attrname), computed)
        return ev.env.usable(computed)
    if not callable(real):
        raise NotStatic(f"an attribute is a {type(real).__name__}")
    if type(found) is External and not isinstance(real, METHODS) and not is_library_owned(type(real)):
        raise NotStatic("an attribute is a descriptor of the user's own")
    if is_generated(real) and dataclasses.is_dataclass(cls) and real.__name__.strip("_") in MIRRORS:
        definer: Any = next(base for base in cls.__mro__ if real.__name__ in vars(base))
        names = tuple([field.name for field in dataclasses.fields(definer) if field.compare])
        return Partial(_compare_fields, (getattr(operator, real.__name__), names, instance))
    return Partial(found, (instance,), is_method=type(real) is types.FunctionType)


def _compare_fields(comparison: Any, names: tuple[str, ...], first: Any, second: Any) -> Any:
    """The `__eq__`, the `__lt__` and so on that `dataclass` writes."""
    if type(second) is not type(first):
        return NotImplemented
    for name in names:
        a, b = getattr(first, name), getattr(second, name)
        if not a == b:  # noqa: SIM201
            return comparison is not operator.eq and comparison(a, b)
    return comparison(0, 0)


def _inlining(function: Any) -> None:
    intrinsic(function)(lambda ev, /, *args: ev.inline(function, args, {}))


for _name, _function in vars(functools).items():
    if "_from_" in _name and type(_function) is types.FunctionType:  # What `total_ordering` adds.
        _inlining(_function)
for _cls, _names in (
    (collections.UserDict, "__getitem__ __contains__ __len__ __iter__"),
    (collections.ChainMap, "__getitem__ __contains__ __missing__ get"),
    (statistics.NormalDist, "cdf pdf"),
):
    for _name in _names.split():
        _inlining(vars(_cls)[_name])
