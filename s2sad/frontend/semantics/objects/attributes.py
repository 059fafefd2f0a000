"""Attributes, looked up as Python does, with a guard on each step that the user could change."""

from __future__ import annotations

import enum
import functools
import inspect
import sys
import types
from collections.abc import Callable
from typing import Any, cast

import numpy as np

from s2sad.errors import NotStatic
from s2sad.frontend.control import branches, variants
from s2sad.frontend.guards.classes import is_library_owned, is_plain
from s2sad.frontend.guards.world import GLOBAL_PATH, World
from s2sad.frontend.heap import records
from s2sad.frontend.semantics import library, lookups
from s2sad.frontend.semantics.intrinsics import intrinsic
from s2sad.frontend.semantics.objects.descriptors import METHODS, bound
from s2sad.frontend.semantics.objects.namespaces import (
    from_class,
    is_field,
    overrides,
    own,
    real_of,
    require_plain_access,
    view_of,
)
from s2sad.frontend.semantics.objects.stores import is_unchanged, put_in_namespace, put_plainly
from s2sad.frontend.state.environment import Environment
from s2sad.frontend.state.evaluator import Evaluator
from s2sad.frontend.state.heap import Heap
from s2sad.frontend.values import boxes
from s2sad.frontend.values.collection import (
    methods_of,
)
from s2sad.frontend.values.kinds import (
    NOT_HANDLED,
    UNBOUND,
    Blank,
    Closure,
    Container,
    External,
    LazyIterator,
    Maybe,
    Partial,
    Range,
    Record,
    Super,
    Value,
    Variant,
)
from s2sad.frontend.values.predicates import class_of, has_type, is_constant, is_tuple, numeric_type
from s2sad.ir.nodes import Var
from s2sad.ir.types import BOOL, Numeric, Opaque
from s2sad.rules import registry
from s2sad.rules.python import prelude, protocols

__all__ = [
    "call_method",
    "call_special",
    "get",
    "get_or",
    "lookup",
    "outranks_arrays",
    "overrides",
    "put",
    "special",
]

_FLAGS = type(np.empty(0).flags)
_INSTANCES = (External, Container, Record)


def outranks_arrays(value: Value) -> bool:
    """Whether `array + value` is left to the value's reflected method."""
    cls = class_of(value)
    priority = getattr(cls, "__array_priority__", 0)
    if not isinstance(priority, (int, float)):  # A descriptor, as for an array of objects.
        raise NotStatic("the priority of an operand is only known as the code runs")
    return protocols.numpy_defers_to(cls, priority)


def special(ev: Evaluator, value: Value, name: str) -> Value:
    """A special method, which only the class can supply, or UNBOUND."""
    if boxes.may_be_box(value):
        raise NotStatic("a tuple that is part of a tree is used in a way that is only followed as it runs")
    if type(value) is Record and value.classes[1:]:
        has_it = {overrides(ev.world, Record(value.index, (cls,)), name.strip("_")) for cls in value.classes}
        if True in has_it and (False not in has_it or hasattr(object, name)):
            return Partial(call_method, (value, name, "class"))
        if True not in has_it:
            found = from_class(ev.world, (object,), name)
            return found if found is UNBOUND else Partial(found, (value,))
    cls = methods_of(value) or class_of(value)
    found = from_class(ev.world, cls.__mro__, name)
    return found if found is UNBOUND else bound(ev, found, value, cls)


def call_special(ev: Evaluator, value: Value, name: str, *args: Value) -> Value:
    method = special(ev, value, name)
    if method is UNBOUND:
        raise NotStatic(f"a {class_of(value).__name__} has no `{name}`")
    return ev.call(method, args)


def get(ev: Evaluator, value: Value, name: str) -> Value:
    def missing(owner: Value) -> Value:
        is_expected = type(value) in (Record, Variant, Maybe) or not ev.env.region.is_outermost
        if owner is not None and not (is_expected and is_plain(class_of(owner))):
            raise NotStatic(f"there is no attribute `{name}`")
        message = f"{class_of(owner).__name__!r} object has no attribute {name!r}"
        branches.throw(ev.ir, ev.call(AttributeError, (message,)))

    return get_or(ev, value, name, lambda found: found, missing)


def get_or(
    ev: Evaluator, value: Value, name: str, found: Callable[[Value], Value], missing: Callable[[Value], Value]
) -> Value:
    """`found(attribute)` if there is one, and otherwise `missing(value)`. Which may depend on the path."""

    def of(owner: Value) -> Value:
        return get_or(ev, owner, name, found, missing)

    if type(value) is Maybe:
        return branches.branch(ev, value.present, lambda: of(ev.env.usable(value.value)), lambda: of(None))
    if type(value) is Variant:
        if all(_has_method(case, name) for case in value.cases.values()):
            return found(Partial(call_method, (value, name, "instance")))
        return variants.split(ev, value, of)
    if type(value) is Record and boxes.may_be_box(value):
        if _has_method(value, name):
            return found(Partial(call_method, (value, name, "instance")))
        return records.unboxed(ev, value, of)
    if type(value) is Record and value.classes[1:]:
        return _of_classes(ev, value, name, found, of)
    result = _lookup(ev, value, name)
    if type(result) is Maybe and result.absent is UNBOUND:
        return branches.branch(
            ev, result.present, lambda: found(ev.env.usable(result.value)), lambda: missing(value)
        )
    return missing(value) if result is UNBOUND else found(result)


def _has_method(value: Value, name: str) -> bool:
    classes = value.classes if type(value) is Record else (class_of(value),)
    return all(isinstance(protocols.lookup(cls, name), METHODS) for cls in classes)


def _of_classes(
    ev: Evaluator, record: Record, name: str, found: Callable[[Value], Value], of: Callable[[Value], Value]
) -> Value:
    """For a record of one of several classes. A field that they all have needs no test of the class."""
    if _has_method(record, name):
        return found(Partial(call_method, (record, name, "instance")))
    if all(is_field(ev.world, cls, name) and records.owns(ev.heap, cls, name) for cls in record.classes):
        held = records.attribute(ev, record, name)
        if not (type(held) is Maybe and held.absent is UNBOUND):
            return found(held)
    return records.split(ev, record, of)


def call_method(owner: Any, name: str, searched: str, /, *args: Any, **kwargs: Any) -> Any:
    """Stands for a method of a value whose class is known only at run time.

    `searched` is where the search for it starts: at the "instance", or for a special method at the "class".
    """
    return getattr(owner, name)(*args, **kwargs)


def lookup(ev: Evaluator, value: Value, name: str) -> Value:
    """The attribute, or UNBOUND if there is none."""
    found = _lookup(ev, value, name)
    if type(found) is Maybe and found.absent is UNBOUND:
        raise NotStatic(f"whether the attribute `{name}` exists depends on the path taken")
    return found


def _lookup(ev: Evaluator, value: Value, name: str) -> Value:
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
        found = from_class(ev.world, cls.__mro__[cls.__mro__.index(value.cls) + 1 :], name)
        return (
            found
            if found is UNBOUND
            else bound(ev, found, None if cls is value.instance else value.instance, cls)
        )
    if type(value) is Blank and name == "T":
        return Blank()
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
    found = from_class(ev.world, cls.__mro__, name)
    if found is UNBOUND and hasattr(cls, name):
        raise NotStatic(f"`{name}` is an attribute of a metaclass")
    return found if found is UNBOUND else bound(ev, found, None, cls)


def _of_instance(ev: Evaluator, value: Value, name: str) -> Value:
    cls = np.ndarray if has_type(value, Numeric) else class_of(value)
    if name == "__class__":
        return ev.call(type, (value,))
    if name == "__dict__" and type(value) in _INSTANCES:
        return view_of(ev, value)
    if methods := methods_of(value):
        if hasattr(cls, name) and not hasattr(methods, name):
            raise NotStatic(f"`{name}` of a {cls.__name__} is only followed as it runs")
        return special(ev, value, name) if hasattr(cls, name) or ev.env.frame.is_rule else UNBOUND
    if (found := lookups.attribute(ev, value, name)) is not NOT_HANDLED:
        return found
    require_plain_access(ev.world, cls)
    if type(value) in (Closure, Range, LazyIterator):
        if type(value) is not Closure and not hasattr(cls, name):
            return UNBOUND
        raise NotStatic(f"the attribute `{name}` is only known as the code runs")
    if is_tuple(value) and name in ("_replace", "_asdict") and hasattr(cls, "_fields"):
        return Partial(prelude.replace if name == "_replace" else prelude.as_dict, (value,))
    found = from_class(ev.world, cls.__mro__, name)
    is_slot = type(real_of(found)) is types.MemberDescriptorType and type(value) in _INSTANCES
    mine = (
        own(ev, value, name, is_slot) if is_slot or not inspect.isdatadescriptor(real_of(found)) else UNBOUND
    )
    has_default = (found is not UNBOUND and not is_slot) or hasattr(cls, "__getattr__")
    if type(mine) is Maybe and mine.absent is UNBOUND and has_default:
        default = functools.partial(_inherited, ev, value, name, UNBOUND if is_slot else found, cls)
        return branches.branch(ev, mine.present, lambda: ev.env.usable(mine.value), default)
    return mine if mine is not UNBOUND or is_slot else _inherited(ev, value, name, found, cls)


def _inherited(ev: Evaluator, value: Value, name: str, found: Value, cls: type) -> Value:
    """The attribute of an instance that has none of its own. Its class has `found`."""
    if found is UNBOUND:
        fallback = special(ev, value, "__getattr__")
        return fallback if fallback is UNBOUND else ev.call(fallback, (name,))
    if type(value) is External and isinstance(value.value, enum.Enum):
        value = value.value  # So that `self is Colour.RED` can hold in its methods.
    if type(value) is External and type(real_of(found)) is types.FunctionType:
        method: Value = getattr(value.value, name)
        if registry.find(method) is not None:
            ev.world.identical(value)
            return method
        if registry.generation:
            ev.world.guards.require(f"{ev.world.guards.refer(registry.find)}({value.text}.{name}) is None")
    return bound(ev, found, value, cls)


def put(ev: Evaluator, owner: Value, name: str, value: Value, *, unless: Value = UNBOUND) -> None:
    """`owner.name = value`. After `owner.name += array`, the attribute has the value already."""
    owner = ev.env.usable(owner)
    if type(owner) is Maybe:
        branches.require(ev, owner.present, AttributeError, f"'NoneType' object has no attribute {name!r}")
        put(ev, owner.value, name, value, unless=unless)
    elif type(owner) is Variant:
        variants.split(ev, owner, lambda case: put(ev, case, name, value))
    elif isinstance(owner, (type, types.ModuleType)) and not is_library_owned(owner):
        put_in_namespace(ev.env, owner, name, value, unless)
    elif ev.env.flow.handlers and numeric_type(owner) and not hasattr(cls := class_of(owner), name):
        # As in `try: result.name = ...`, which labels a result if it is a pandas `Series`.
        branches.throw(
            ev.ir, ev.call(AttributeError, (f"{cls.__name__!r} object has no attribute {name!r}",))
        )
    elif type(owner) not in _INSTANCES or (type(owner) is not Record and class_of(owner) in (list, dict)):
        raise NotStatic(f"the attribute `{name}` is assigned, and outlives the call")
    elif type(owner) is Record and owner.classes[1:]:
        if overrides(ev.world, owner, "setattr") or not all(
            is_field(ev.world, x, name) for x in owner.classes
        ):
            records.split(ev, owner, lambda one: put(ev, one, name, value))
        elif not is_unchanged(value, unless):
            records.set_attribute(ev, owner, name, value)
    elif overrides(ev.world, owner, "setattr"):
        call_special(ev, owner, "__setattr__", name, value)
    else:
        put_plainly(ev, owner, name, value, unless)


@intrinsic(call_method)
def _dispatch(
    ev: Evaluator, owner: Value, name: str, searched: str, /, *args: Value, **kwargs: Value
) -> Value:
    def call_on(one: Value) -> Value:
        if type(one) is Record and boxes.may_be_box(one):
            return records.unboxed(ev, one, call_on)
        if type(one) is Record and one.classes[1:]:
            return records.split(ev, one, call_on_group, _sharing_a_method(ev.heap, one, name))
        return ev.call(special(ev, one, name) if searched == "class" else get(ev, one, name), args, kwargs)

    def call_on_group(group: Record) -> Value:
        if not group.classes[1:]:
            return call_on(group)
        return ev.call(from_class(ev.world, group.classes[0].__mro__, name), (group, *args), kwargs)

    return variants.split(ev, ev.env.usable(owner), call_on)


def _sharing_a_method(heap: Heap, record: Record, name: str) -> list[list[type]]:
    """The classes in groups that inherit one function, which is then lowered once for the group."""
    groups: dict[Any, list[type]] = {}
    for cls in record.classes:
        require_plain_access(heap.world, cls)
        method = real_of(from_class(heap.world, cls.__mro__, name))
        is_shared = type(method) is types.FunctionType and "__class__" not in method.__code__.co_freevars
        groups.setdefault(method if is_shared and not records.owns(heap, cls, name) else cls, []).append(cls)
    return list(groups.values())


@intrinsic(prelude.stored)
def _stored(ev: Evaluator, owner: Value, name: str) -> Value:
    is_constant = type(owner) is External and not ev.world.is_varied(owner.path)
    if is_constant and not any(each.owner is real_of(owner) for each in ev.world.variables.values()):
        return ev.world.attribute(cast(External, owner), name)
    return get(ev, owner, name)


@intrinsic(delattr)
def _delete(ev: Evaluator, owner: Value, name: str, /) -> None:
    if type(owner) not in _INSTANCES or type(name) is not str or overrides(ev.world, owner, "delattr"):
        raise NotStatic("an attribute is deleted")
    if is_field(ev.world, class_of(owner), name):
        found = own(ev, owner, name)
        is_there = found.present if type(found) is Maybe and found.absent is UNBOUND else found is not UNBOUND
        branches.require(ev, is_there, AttributeError, name)
    put_plainly(ev, owner, name, UNBOUND)


intrinsic(vars)(lambda ev, owner, /: get(ev, owner, "__dict__"))
