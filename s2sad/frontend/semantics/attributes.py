"""Attributes, looked up as Python does, with a guard on each step that the user could change."""

from __future__ import annotations

import collections
import enum
import inspect
import operator
import sys
import types
from typing import Any, cast

import numpy as np

from s2sad.errors import NotStatic
from s2sad.frontend.control import branches
from s2sad.frontend.guards.classes import is_library_owned
from s2sad.frontend.guards.world import GLOBAL_PATH, World
from s2sad.frontend.heap import containers, run_time_lists
from s2sad.frontend.semantics import library
from s2sad.frontend.state.environment import Environment
from s2sad.frontend.state.evaluator import Evaluator
from s2sad.frontend.values.kinds import (
    UNBOUND,
    Closure,
    Container,
    External,
    LazyIterator,
    ListMember,
    Maybe,
    Partial,
    Range,
    Super,
    Value,
)
from s2sad.frontend.values.predicates import class_of, has_type, is_constant, is_tuple, numeric_type
from s2sad.ir.nodes import Var
from s2sad.ir.types import BOOL, Numeric, Opaque
from s2sad.rules import registry
from s2sad.rules.python import prelude, protocols

_FIELD = type(collections.namedtuple("Record", "field").field)  # type: ignore[attr-defined]
_FLAGS = type(np.empty(0).flags)
_METHODS = (types.FunctionType, types.MethodDescriptorType, types.WrapperDescriptorType)


def _real(value: Value) -> Any:
    return value.value if type(value) is External else value


def _from_class(world: World, classes: tuple[type, ...], name: str) -> Value:
    """What the first of these classes to have the name has under it, or UNBOUND."""
    for cls in classes:
        if not is_library_owned(cls):
            found = world.entry(vars(cls), world.guards.read(f"{world.guards.refer(cls)}.__dict__"), name)
            if found is not UNBOUND:
                return found
        elif name in vars(cls):
            return (
                world.unguarded(vars(cls)[name], name)
                if not _is_built_in(vars(cls)[name])
                else vars(cls)[name]
            )
    return UNBOUND


def _is_built_in(found: Any) -> bool:
    return isinstance(found, (types.GetSetDescriptorType, types.MemberDescriptorType))


def overrides(world: World, value: Value, *names: str) -> bool:
    """Whether the user's own class of tuple or object defines one of these special methods."""
    if type(value) in (tuple, Var, LazyIterator, Range, Maybe) or numeric_type(value):
        return False
    own = tuple([cls for cls in class_of(value).__mro__ if not is_library_owned(cls)])
    return any(_from_class(world, own, f"__{name}__") is not UNBOUND for name in names)


def outranks_arrays(value: Value) -> bool:
    """Whether `array + value` is left to the value's reflected method."""
    cls = class_of(value)
    priority = getattr(cls, "__array_priority__", 0)
    if not isinstance(priority, (int, float)):  # A descriptor, as for an array of objects.
        raise NotStatic("the priority of an operand is only known as the code runs")
    return protocols.numpy_defers_to(cls, priority)


def special(ev: Evaluator, value: Value, name: str) -> Value:
    """A special method, which only the class can supply, or UNBOUND."""
    cls = class_of(value)
    found = _from_class(ev.world, cls.__mro__, name)
    return found if found is UNBOUND else _bound(ev, found, value, cls)


def call_special(ev: Evaluator, value: Value, name: str, *args: Value) -> Value:
    method = special(ev, value, name)
    if method is UNBOUND:
        raise NotStatic(f"a {class_of(value).__name__} has no `{name}`")
    return ev.call(method, args)


def get(ev: Evaluator, value: Value, name: str) -> Value:
    found = lookup(ev, value, name)
    if found is UNBOUND and value is None:
        branches.require(ev, False, AttributeError, f"'NoneType' object has no attribute {name!r}")
    if found is UNBOUND:
        raise NotStatic(f"there is no attribute `{name}`")
    return found


def lookup(ev: Evaluator, value: Value, name: str) -> Value:
    """The attribute, or UNBOUND if there is none."""
    if type(value) is Maybe:
        branches.require(ev, value.present, AttributeError, f"'NoneType' object has no attribute {name!r}")
        value = ev.env.usable(value.value)
    if isinstance(value, types.ModuleType):
        if is_library_owned(value):
            return _of_library(ev.env, ev.world, value, name)
        if name not in vars(value) and "__getattr__" in vars(value):
            raise NotStatic(f"the module makes its attribute `{name}` when it is asked for")
        return ev.world.entry(
            vars(value), ev.world.namespace(vars(value), ev.world.guards.refer(vars(value))), name
        )
    if isinstance(value, type):
        return _of_class(ev, value, name)
    if type(value) is Super:
        cls = value.instance if isinstance(value.instance, type) else class_of(value.instance)
        if value.cls not in cls.__mro__:
            raise NotStatic("`super()` is used in a metaclass")
        found = _from_class(ev.world, cls.__mro__[cls.__mro__.index(value.cls) + 1 :], name)
        return (
            found
            if found is UNBOUND
            else _bound(ev, found, None if cls is value.instance else value.instance, cls)
        )
    if type(value) is slice and name in ("start", "stop", "step"):
        return cast(Value, getattr(value, name))
    if type(value) is Var and value.type == Opaque(_FLAGS):
        return ev.ir.operation(library.typed(getattr, BOOL), (value, name), {})
    is_member = isinstance(value, enum.Enum) and name in ("name", "value")
    if is_member or (value is sys.float_info and hasattr(value, name)):
        return ev.world.unguarded(getattr(value, name), name)
    if is_constant(value) and not numeric_type(value) and not isinstance(value, tuple):
        if isinstance(value, enum.Enum) or type(value) is types.FunctionType:
            return _of_instance(ev, External(value, ev.world.guards.refer(value), GLOBAL_PATH, name), name)
        if not isinstance(value, str):
            return ev.world.unguarded(getattr(value, name), name) if hasattr(value, name) else UNBOUND
    return _of_instance(ev, value, name)


def _of_library(env: Environment, world: World, module: types.ModuleType, name: str) -> Value:
    """A constant, on condition that nobody rebinds it, as `mock.patch` does."""
    found = getattr(module, name, UNBOUND)
    if not env.frame.is_rule:
        guards = world.guards
        text = guards.refer(vars(module))  # Quicker than the attribute, where a module has `__getattr__`.
        is_stored = name in vars(module)
        guards.require(
            f"{text}[{name!r}] is {guards.refer(found)}" if is_stored else f"{name!r} not in {text}"
        )
    return found if found is UNBOUND else world.unguarded(found, name)


def _of_class(ev: Evaluator, cls: type, name: str) -> Value:
    if is_library_owned(cls) or name in ("__name__", "__qualname__") or issubclass(cls, enum.Enum):
        return ev.world.unguarded(getattr(cls, name), name) if hasattr(cls, name) else UNBOUND
    found = _from_class(ev.world, cls.__mro__, name)
    if found is UNBOUND and hasattr(cls, name):
        raise NotStatic(f"`{name}` is an attribute of a metaclass")
    return found if found is UNBOUND else _bound(ev, found, None, cls)


def _of_instance(ev: Evaluator, value: Value, name: str) -> Value:
    cls = np.ndarray if has_type(value, Numeric) else class_of(value)
    if name == "__class__":
        return ev.call(type, (value,))
    if not is_library_owned(cls):
        refer = ev.world.guards.refer
        ev.world.guards.require(f"{refer(cls)}.__getattribute__ is {refer(cls.__getattribute__)}")
    if type(value) in (Closure, Range, LazyIterator) or isinstance(cls.__getattribute__, types.FunctionType):
        raise NotStatic(f"the attribute `{name}` is only known as the code runs")
    if is_tuple(value) and name in ("_replace", "_asdict") and hasattr(cls, "_fields"):
        return Partial(prelude.replace if name == "_replace" else prelude.as_dict, (value,))
    found = _from_class(ev.world, cls.__mro__, name)
    is_slot = type(_real(found)) is types.MemberDescriptorType and type(value) in (
        External,
        Container,
        ListMember,
    )
    if is_slot or not inspect.isdatadescriptor(_real(found)):
        own = _own(ev, value, name, is_slot)
        if own is not UNBOUND or is_slot:
            return own
    if found is UNBOUND:
        fallback = special(ev, value, "__getattr__")
        return fallback if fallback is UNBOUND else ev.call(fallback, (name,))
    if type(value) is External and type(_real(found)) is types.FunctionType:
        method: Value = getattr(value.value, name)
        if registry.find(method) is not None:
            ev.world.identical(value)
            return method
        if registry.generation:
            ev.world.guards.require(f"{ev.world.guards.refer(registry.find)}({value.text}.{name}) is None")
    return _bound(ev, found, value, cls)


def _own(ev: Evaluator, value: Value, name: str, is_slot: bool) -> Value:
    if type(value) is ListMember:
        return run_time_lists.attribute(ev.ir, value, name)
    if type(value) is Container and value.cls not in (list, dict):
        found = containers.contents(value).get(name, UNBOUND)
        if type(found) is Maybe and found.absent is UNBOUND:
            raise NotStatic(f"whether the attribute `{name}` exists depends on the path taken")
        return ev.env.usable(found)
    if type(value) is External and (is_slot or hasattr(value.value, "__dict__")):
        if hasattr(value.value, name) if is_slot else name in vars(value.value):
            return ev.world.attribute(value, name)
        absent = (
            f"not hasattr({value.text}, {name!r})" if is_slot else f"{name!r} not in {value.text}.__dict__"
        )
        ev.world.guards.require(absent)
    return UNBOUND


def _bound(ev: Evaluator, found: Value, instance: Value, cls: type) -> Value:
    """What a class's attribute gives when it is read from an instance, or from the class if that is None."""
    real = _real(found)
    if type(found) is Var or type(found) is Partial or not hasattr(type(real), "__get__"):
        return found
    if type(real) in (staticmethod, classmethod):
        function = ev.world.attribute(found, "__func__") if type(found) is External else real.__func__
        return function if type(real) is staticmethod else Partial(function, (cls,))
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
    if not callable(real):
        raise NotStatic(f"an attribute is a {type(real).__name__}")
    if type(found) is External and not isinstance(real, _METHODS) and not is_library_owned(type(real)):
        raise NotStatic("an attribute is a descriptor of the user's own")
    return Partial(found, (instance,))


def put(ev: Evaluator, owner: Value, name: str, value: Value, *, unless: Value = UNBOUND) -> None:
    """`owner.name = value`. After `owner.name += array`, the attribute has the value already."""
    if type(owner) not in (Container, External, ListMember) or class_of(owner) in (list, dict):
        raise NotStatic(f"the attribute `{name}` is assigned, and outlives the call")
    cls = class_of(owner)
    if overrides(ev.world, owner, "setattr"):
        raise NotStatic(f"a {cls.__name__} has its own way to set attributes")
    found = _from_class(ev.world, cls.__mro__, name)
    if type(_real(found)) is property:
        assert type(found) is External
        ev.call(ev.world.attribute(found, "fset"), (owner, value))
    elif inspect.isdatadescriptor(_real(found)) and type(_real(found)) is not types.MemberDescriptorType:
        raise NotStatic(f"the attribute `{name}` is a descriptor")
    elif type(owner) is ListMember:
        run_time_lists.set_attribute(ev.ir, ev.env, owner, name, value)
    elif (
        value is not unless
        or _own(ev, owner, name, type(_real(found)) is types.MemberDescriptorType) is not value
    ):
        if type(value) is Var and not ev.env.frame.is_rule:
            value.name = value.name or name.strip("_")
        old = containers.contents(owner) if type(owner) is Container else {}
        containers.change(ev.env, owner, {**old, name: value})
