"""Attributes, looked up as Python does, with a guard on each step that the user could change."""

from __future__ import annotations

import collections
import enum
import inspect
import operator
import sys
import types
from typing import TYPE_CHECKING, Any

import numpy as np

from s2sad.frontend.control import branches
from s2sad.frontend.guards.world import AMBIENT, is_fixed
from s2sad.frontend.heap import containers, run_time_lists
from s2sad.frontend.lower import inlining
from s2sad.frontend.semantics import instances, library
from s2sad.frontend.values.kinds import (
    UNBOUND,
    Closure,
    Container,
    Lazy,
    Maybe,
    Member,
    Outside,
    Partial,
    Range,
    Super,
    Value,
    has_type,
    is_constant,
    is_tuple,
    numeric_type,
)
from s2sad.ir.nodes import Var
from s2sad.ir.types import BOOL, Array, Numeric, Opaque, Scalar
from s2sad.rules import registry

if TYPE_CHECKING:
    from s2sad.frontend.state.evaluator import Lowering

_FIELD = type(collections.namedtuple("Record", "field").field)  # type: ignore[attr-defined]
_FLAGS = type(np.empty(0).flags)
_METHODS = (types.FunctionType, types.MethodDescriptorType, types.WrapperDescriptorType)


def class_of(lw: Lowering, value: Value) -> type:
    kind = type(value)
    if kind is Var:
        if isinstance(value.type, Numeric):
            lw.decline("whether a value is a number or an array is only known as the code runs")
        cls: type = value.type.cls if isinstance(value.type, (Scalar, Opaque)) else tuple
        return np.ndarray if isinstance(value.type, Array) else cls
    if kind is Maybe:
        lw.decline("whether a value is None is only known as the code runs")
    if kind is Partial:
        lw.decline("the class of a method is asked for")
    if kind in (Container, Member, Lazy):
        return value.cls  # type: ignore[no-any-return]
    lw.usable(value)
    return (
        type(value.value) if kind is Outside else {Closure: types.FunctionType, Range: range}.get(kind, kind)
    )


def _real(value: Value) -> Any:
    return value.value if type(value) is Outside else value


def _from_class(lw: Lowering, classes: tuple[type, ...], name: str) -> Value:
    """What the first of these classes to have the name has under it, or UNBOUND."""
    for cls in classes:
        if not is_fixed(cls):
            found = lw.world.entry(
                vars(cls), lw.world.guards.read(f"{lw.world.guards.refer(cls)}.__dict__"), name
            )
            if found is not UNBOUND:
                return found
        elif name in vars(cls):
            return (
                lw.world.trusted(vars(cls)[name], name)
                if not _is_built_in(vars(cls)[name])
                else vars(cls)[name]
            )
    return UNBOUND


def _is_built_in(found: Any) -> bool:
    return isinstance(found, (types.GetSetDescriptorType, types.MemberDescriptorType))


def overrides(lw: Lowering, value: Value, *names: str) -> bool:
    """Whether the user's own class of tuple or object defines one of these special methods."""
    if type(value) in (tuple, Var, Lazy, Range, Maybe) or numeric_type(value):
        return False
    own = tuple([cls for cls in class_of(lw, value).__mro__ if not is_fixed(cls)])
    return any(_from_class(lw, own, f"__{name}__") is not UNBOUND for name in names)


def outranks_arrays(lw: Lowering, value: Value) -> bool:
    """Whether `array + value` is left to the value's reflected method."""
    cls = class_of(lw, value)
    priority = getattr(cls, "__array_priority__", 0)
    if not isinstance(priority, (int, float)):  # A descriptor, as for an array of objects.
        lw.decline("the priority of an operand is only known as the code runs")
    return getattr(cls, "__array_ufunc__", 0) is None or priority > 0


def special(lw: Lowering, value: Value, name: str) -> Value:
    """A special method, which only the class can supply, or UNBOUND."""
    cls = class_of(lw, value)
    found = _from_class(lw, cls.__mro__, name)
    return found if found is UNBOUND else _bound(lw, found, value, cls)


def call_special(lw: Lowering, value: Value, name: str, *args: Value) -> Value:
    method = special(lw, value, name)
    if method is UNBOUND:
        lw.decline(f"a {class_of(lw, value).__name__} has no `{name}`")
    return lw.call(method, args)


def get(lw: Lowering, value: Value, name: str) -> Value:
    found = lookup(lw, value, name)
    if found is UNBOUND and value is None:
        branches.require(lw, False, AttributeError, f"'NoneType' object has no attribute {name!r}")
    if found is UNBOUND:
        lw.decline(f"there is no attribute `{name}`")
    return found


def lookup(lw: Lowering, value: Value, name: str) -> Value:
    """The attribute, or UNBOUND if there is none."""
    if type(value) is Maybe:
        branches.require(lw, value.present, AttributeError, f"'NoneType' object has no attribute {name!r}")
        value = lw.usable(value.value)
    if isinstance(value, types.ModuleType):
        if is_fixed(value):
            return _of_library(lw, value, name)
        if name not in vars(value) and "__getattr__" in vars(value):
            lw.decline(f"the module makes its attribute `{name}` when it is asked for")
        return lw.world.entry(
            vars(value), lw.world.namespace(vars(value), lw.world.guards.refer(vars(value))), name
        )
    if isinstance(value, type):
        return _of_class(lw, value, name)
    if type(value) is Super:
        cls = value.instance if isinstance(value.instance, type) else class_of(lw, value.instance)
        if value.cls not in cls.__mro__:
            lw.decline("`super()` is used in a metaclass")
        found = _from_class(lw, cls.__mro__[cls.__mro__.index(value.cls) + 1 :], name)
        return (
            found
            if found is UNBOUND
            else _bound(lw, found, None if cls is value.instance else value.instance, cls)
        )
    if type(value) is slice and name in ("start", "stop", "step"):
        return getattr(value, name)
    if has_type(value, Opaque) and value.type.cls is _FLAGS:
        return lw.operation(library.typed(getattr, BOOL), (value, name), {})
    is_member = isinstance(value, enum.Enum) and name in ("name", "value")
    if is_member or (value is sys.float_info and hasattr(value, name)):
        return lw.world.trusted(getattr(value, name), name)
    if is_constant(value) and not numeric_type(value) and not isinstance(value, tuple):
        if isinstance(value, enum.Enum) or type(value) is types.FunctionType:
            return _of_instance(lw, Outside(value, lw.world.guards.refer(value), AMBIENT, name), name)
        if not isinstance(value, str):
            return lw.world.trusted(getattr(value, name), name) if hasattr(value, name) else UNBOUND
    return _of_instance(lw, value, name)


def _of_library(lw: Lowering, module: types.ModuleType, name: str) -> Value:
    """A constant, on condition that nobody rebinds it, as `mock.patch` does."""
    found = getattr(module, name, UNBOUND)
    if not lw.frame.is_rule:
        guards = lw.world.guards
        text = guards.refer(vars(module))  # Quicker than the attribute, where a module has `__getattr__`.
        is_stored = name in vars(module)
        guards.require(
            f"{text}[{name!r}] is {guards.refer(found)}" if is_stored else f"{name!r} not in {text}"
        )
    return found if found is UNBOUND else lw.world.trusted(found, name)


def _of_class(lw: Lowering, cls: type, name: str) -> Value:
    if is_fixed(cls) or name in ("__name__", "__qualname__") or issubclass(cls, enum.Enum):
        return lw.world.trusted(getattr(cls, name), name) if hasattr(cls, name) else UNBOUND
    found = _from_class(lw, cls.__mro__, name)
    if found is UNBOUND and hasattr(cls, name):
        lw.decline(f"`{name}` is an attribute of a metaclass")
    return found if found is UNBOUND else _bound(lw, found, None, cls)


def _of_instance(lw: Lowering, value: Value, name: str) -> Value:
    cls = np.ndarray if has_type(value, Numeric) else class_of(lw, value)
    if name == "__class__":
        return lw.call(type, (value,))
    if not is_fixed(cls):
        refer = lw.world.guards.refer
        lw.world.guards.require(f"{refer(cls)}.__getattribute__ is {refer(cls.__getattribute__)}")
    if type(value) in (Closure, Range, Lazy) or isinstance(cls.__getattribute__, types.FunctionType):
        lw.decline(f"the attribute `{name}` is only known as the code runs")
    if is_tuple(value) and name in ("_replace", "_asdict") and hasattr(cls, "_fields"):
        return Partial(instances.replace if name == "_replace" else instances.as_dict, (value,))
    found = _from_class(lw, cls.__mro__, name)
    is_slot = type(_real(found)) is types.MemberDescriptorType and type(value) in (Outside, Container, Member)
    if is_slot or not inspect.isdatadescriptor(_real(found)):
        own = _own(lw, value, name, is_slot)
        if own is not UNBOUND or is_slot:
            return own
    if found is UNBOUND:
        fallback = special(lw, value, "__getattr__")
        return fallback if fallback is UNBOUND else lw.call(fallback, (name,))
    if type(value) is Outside and type(_real(found)) is types.FunctionType:
        method = getattr(value.value, name)
        if registry.find(method) is not None:
            lw.world.identical(value)
            return method
        if registry.generation:
            lw.world.guards.require(f"{lw.world.guards.refer(registry.find)}({value.text}.{name}) is None")
    return _bound(lw, found, value, cls)


def _own(lw: Lowering, value: Value, name: str, is_slot: bool) -> Value:
    if type(value) is Member:
        return run_time_lists.attribute(lw, value, name)
    if type(value) is Container and value.cls not in (list, dict):
        found = containers.contents(lw, value).get(name, UNBOUND)
        if type(found) is Maybe and found.absent is UNBOUND:
            lw.decline(f"whether the attribute `{name}` exists depends on the path taken")
        return lw.usable(found)
    if type(value) is Outside and (is_slot or hasattr(value.value, "__dict__")):
        if hasattr(value.value, name) if is_slot else name in vars(value.value):
            return lw.world.attribute(value, name)
        absent = (
            f"not hasattr({value.text}, {name!r})" if is_slot else f"{name!r} not in {value.text}.__dict__"
        )
        lw.world.guards.require(absent)
    return UNBOUND


def _bound(lw: Lowering, found: Value, instance: Value, cls: type) -> Value:
    """What a class's attribute gives when it is read from an instance, or from the class if that is None."""
    real = _real(found)
    if type(found) is Var or type(found) is Partial or not hasattr(type(real), "__get__"):
        return found
    if type(real) in (staticmethod, classmethod):
        function = lw.world.attribute(found, "__func__") if type(found) is Outside else real.__func__
        return function if type(real) is staticmethod else Partial(function, (cls,))
    if instance is None:
        return found
    if type(real) is property and registry.find(real) is None:
        getter = lw.world.attribute(found, "fget")
        if (
            type(getter) is Outside and type(getter.value) is types.FunctionType
        ):  # A library's too: most are trivial.
            return inlining.inline(lw, getter, (instance,), {})
        return lw.call(getter, (instance,))
    if type(real) is _FIELD:
        return lw.call(operator.getitem, (instance, real.__get__(cls._make(range(len(cls._fields))))))  # type: ignore[attr-defined]
    if inspect.isdatadescriptor(real):
        return lw.call(lw.world.identical(found) if type(found) is Outside else found, (instance,))
    if not callable(real):
        lw.decline(f"an attribute is a {type(real).__name__}")
    if type(found) is Outside and not isinstance(real, _METHODS) and not is_fixed(type(real)):
        lw.decline("an attribute is a descriptor of the user's own")
    return Partial(found, (instance,))


def put(lw: Lowering, owner: Value, name: str, value: Value, *, unless: Value = UNBOUND) -> None:
    """`owner.name = value`. After `owner.name += array`, the attribute has the value already."""
    if type(owner) not in (Container, Outside, Member) or class_of(lw, owner) in (list, dict):
        lw.decline(f"the attribute `{name}` is assigned, and outlives the call")
    cls = class_of(lw, owner)
    if overrides(lw, owner, "setattr"):
        lw.decline(f"a {cls.__name__} has its own way to set attributes")
    found = _from_class(lw, cls.__mro__, name)
    if type(_real(found)) is property:
        lw.call(lw.world.attribute(found, "fset"), (owner, value))
    elif inspect.isdatadescriptor(_real(found)) and type(_real(found)) is not types.MemberDescriptorType:
        lw.decline(f"the attribute `{name}` is a descriptor")
    elif type(owner) is Member:
        run_time_lists.set_attribute(lw, owner, name, value)
    elif (
        value is not unless
        or _own(lw, owner, name, type(_real(found)) is types.MemberDescriptorType) is not value
    ):
        if type(value) is Var and not lw.frame.is_rule:
            value.name = value.name or name.strip("_")
        old = containers.contents(lw, owner) if type(owner) is Container else {}
        containers.change(lw, owner, {**old, name: value})


def all_of(lw: Lowering, owner: Outside) -> dict[str, Value] | None:
    """Every attribute of a plain object from outside, or None if it is more than its attributes."""
    real = owner.value
    if not instances.is_plain(type(real)):
        return None
    names = (
        lw.world.keys(owner, f"{owner.text}.__dict__", list(vars(real))) if hasattr(real, "__dict__") else []
    )
    slots = [
        name
        for cls in type(real).__mro__[:-1]
        for name, slot in vars(cls).items()
        if type(slot) is types.MemberDescriptorType and not name.startswith("__") and hasattr(real, name)
    ]
    return {name: lw.world.attribute(owner, name) for name in (*names, *slots)}
