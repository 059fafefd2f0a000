"""Attributes, looked up as Python does, with a guard on each step that the user could change."""

from __future__ import annotations

import collections
import dataclasses
import enum
import functools
import inspect
import operator
import sys
import types
from collections.abc import Callable
from typing import Any, cast

import numpy as np

from s2sad.errors import NotStatic
from s2sad.frontend.control import branches, variants
from s2sad.frontend.guards.classes import is_generated, is_library_owned, is_plain
from s2sad.frontend.guards.world import GLOBAL_PATH, World
from s2sad.frontend.heap import containers, outside, records
from s2sad.frontend.semantics import library
from s2sad.frontend.semantics.intrinsics import intrinsic
from s2sad.frontend.state.environment import Environment
from s2sad.frontend.state.evaluator import Evaluator
from s2sad.frontend.values.collection import (
    Collection,
    methods_of,
)
from s2sad.frontend.values.kinds import (
    UNBOUND,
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
from s2sad.syntax.scopes import MIRRORS

_FIELD = type(collections.namedtuple("Record", "field").field)  # type: ignore[attr-defined]
_FLAGS = type(np.empty(0).flags)
_INSTANCES = (External, Container, Record)
_METHODS = (types.FunctionType, types.MethodDescriptorType, types.WrapperDescriptorType)


def _real(value: Value) -> Any:
    return value.value if type(value) is External else value


def _from_class(world: World, classes: tuple[type, ...], name: str) -> Value:
    """What the first of these classes to have the name has under it, or UNBOUND."""
    for cls in classes:
        if not is_library_owned(cls):
            found = world.entry(vars(cls), _namespace(world, cls), name, cls)
            if found is not UNBOUND:
                return found
        elif name in vars(cls):
            return (
                world.unguarded(vars(cls)[name], name)
                if not _is_built_in(vars(cls)[name])
                else vars(cls)[name]
            )
    return UNBOUND


def _namespace(world: World, cls: type) -> str:
    return world.guards.read(f"{world.guards.refer(cls)}.__dict__")


def _is_built_in(found: Any) -> bool:
    return isinstance(found, (types.GetSetDescriptorType, types.MemberDescriptorType))


def overrides(world: World, value: Value, *names: str) -> bool:
    """Whether the user's own class of tuple or object defines one of these special methods."""
    if type(value) in (tuple, Var, LazyIterator, Range, Maybe) or numeric_type(value):
        return False
    if type(value) is Record and value.classes[1:]:
        return any(overrides(world, Record(value.index, (cls,)), *names) for cls in value.classes)
    users = tuple([cls for cls in class_of(value).__mro__ if not is_library_owned(cls)])
    return any(_from_class(world, users, f"__{name}__") is not UNBOUND for name in names)


def outranks_arrays(value: Value) -> bool:
    """Whether `array + value` is left to the value's reflected method."""
    cls = class_of(value)
    priority = getattr(cls, "__array_priority__", 0)
    if not isinstance(priority, (int, float)):  # A descriptor, as for an array of objects.
        raise NotStatic("the priority of an operand is only known as the code runs")
    return protocols.numpy_defers_to(cls, priority)


def special(ev: Evaluator, value: Value, name: str) -> Value:
    """A special method, which only the class can supply, or UNBOUND."""
    if type(value) is Record and value.classes[1:]:
        has_it = {overrides(ev.world, Record(value.index, (cls,)), name.strip("_")) for cls in value.classes}
        if True in has_it and (False not in has_it or hasattr(object, name)):
            return Partial(call_method, (value, name, True))
        if True not in has_it:
            found = _from_class(ev.world, (object,), name)
            return found if found is UNBOUND else Partial(found, (value,))
    cls = methods_of(value) or class_of(value)
    found = _from_class(ev.world, cls.__mro__, name)
    return found if found is UNBOUND else _bound(ev, found, value, cls)


def call_special(ev: Evaluator, value: Value, name: str, *args: Value) -> Value:
    method = special(ev, value, name)
    if method is UNBOUND:
        raise NotStatic(f"a {class_of(value).__name__} has no `{name}`")
    return ev.call(method, args)


def get(ev: Evaluator, value: Value, name: str) -> Value:
    def missing(owner: Value) -> Value:
        if owner is not None and not _is_run_time(value) and type(value) not in (Container, External):
            raise NotStatic(f"there is no attribute `{name}`")
        if type(value) in (Container, External) and ev.env.region.is_outermost:
            raise NotStatic(f"there is no attribute `{name}`")
        message = f"{class_of(owner).__name__!r} object has no attribute {name!r}"
        branches.throw(ev.ir, ev.call(AttributeError, (message,)))

    return get_or(ev, value, name, lambda found: found, missing)


def _is_run_time(value: Value) -> bool:
    return type(value) in (Record, Variant, Maybe)


def get_or(
    ev: Evaluator, value: Value, name: str, found: Callable[[Value], Value], missing: Callable[[Value], Value]
) -> Value:
    """`found(attribute)` if there is one, and otherwise `missing(value)`. Which may depend on the path."""

    def of(owner: Value) -> Value:
        return get_or(ev, owner, name, found, missing)

    if type(value) is Maybe:
        return branches.branch(ev, value.present, lambda: of(ev.env.usable(value.value)), lambda: of(None))
    if type(value) is Variant:
        if all(_has_method(ev, case, name) for case in value.cases.values()):
            return found(Partial(call_method, (value, name, False)))
        return variants.split(ev, value, of)
    if type(value) is Record and value.classes[1:]:
        return _of_classes(ev, value, name, found, of)
    result = _lookup(ev, value, name)
    if type(result) is Maybe and result.absent is UNBOUND:
        return branches.branch(
            ev, result.present, lambda: found(ev.env.usable(result.value)), lambda: missing(value)
        )
    return missing(value) if result is UNBOUND else found(result)


def _has_method(ev: Evaluator, value: Value, name: str) -> bool:
    classes = value.classes if type(value) is Record else (class_of(value),)
    return all(isinstance(protocols.lookup(cls, name), _METHODS) for cls in classes)


def _of_classes(
    ev: Evaluator, record: Record, name: str, found: Callable[[Value], Value], of: Callable[[Value], Value]
) -> Value:
    """For a record of one of several classes. A field that they all have needs no test of the class."""
    if _has_method(ev, record, name):
        return found(Partial(call_method, (record, name, False)))
    if all(_is_field(ev, cls, name) and records.owns(ev, cls, name) for cls in record.classes):
        held = records.attribute(ev, record, name)
        if not (type(held) is Maybe and held.absent is UNBOUND):
            return found(held)
    return records.split(ev, record, of)


def _is_field(ev: Evaluator, cls: type, name: str) -> bool:
    """Whether reading or setting the attribute of an instance that has it runs no code."""
    _require_plain_access(ev.world, cls)
    found = _real(_from_class(ev.world, cls.__mro__, name))
    return type(found) is types.MemberDescriptorType or not inspect.isdatadescriptor(found)


def call_method(owner: Any, name: str, is_special: bool, /, *args: Any, **kwargs: Any) -> Any:
    """Stands for a method of a value whose class is known only at run time."""
    return getattr(owner, name)(*args, **kwargs)


@intrinsic(call_method)
def _dispatch(
    ev: Evaluator, owner: Value, name: str, is_special: bool, /, *args: Value, **kwargs: Value
) -> Value:
    def call_on(one: Value) -> Value:
        if type(one) is Record and one.classes[1:]:
            return records.split(ev, one, call_on_group, _sharing_a_method(ev, one, name))
        return ev.call(special(ev, one, name) if is_special else get(ev, one, name), args, kwargs)

    def call_on_group(group: Record) -> Value:
        if not group.classes[1:]:
            return call_on(group)
        return ev.call(_from_class(ev.world, group.classes[0].__mro__, name), (group, *args), kwargs)

    return variants.split(ev, ev.env.usable(owner), call_on)


def _sharing_a_method(ev: Evaluator, record: Record, name: str) -> list[list[type]]:
    """The classes in groups that inherit one function, which is then lowered once for the group."""
    groups: dict[Any, list[type]] = {}
    for cls in record.classes:
        _require_plain_access(ev.world, cls)
        method = _real(_from_class(ev.world, cls.__mro__, name))
        is_shared = type(method) is types.FunctionType and "__class__" not in method.__code__.co_freevars
        groups.setdefault(method if is_shared and not records.owns(ev, cls, name) else cls, []).append(cls)
    return list(groups.values())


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


def _require_plain_access(world: World, cls: type) -> None:
    if not is_library_owned(cls):
        refer = world.guards.refer
        world.guards.require(f"{refer(cls)}.__getattribute__ is {refer(cls.__getattribute__)}")
    if isinstance(cls.__getattribute__, types.FunctionType):
        raise NotStatic(f"a {cls.__name__} has its own way to get attributes")


def _of_instance(ev: Evaluator, value: Value, name: str) -> Value:
    cls = np.ndarray if has_type(value, Numeric) else class_of(value)
    if name == "__class__":
        return ev.call(type, (value,))
    if methods := methods_of(value):
        if hasattr(cls, name) and not hasattr(methods, name):
            raise NotStatic(f"`{name}` of a {cls.__name__} is only followed as it runs")
        return special(ev, value, name)
    _require_plain_access(ev.world, cls)
    if type(value) in (Closure, Range, LazyIterator):
        raise NotStatic(f"the attribute `{name}` is only known as the code runs")
    if is_tuple(value) and name in ("_replace", "_asdict") and hasattr(cls, "_fields"):
        return Partial(prelude.replace if name == "_replace" else prelude.as_dict, (value,))
    found = _from_class(ev.world, cls.__mro__, name)
    is_slot = type(_real(found)) is types.MemberDescriptorType and type(value) in _INSTANCES
    mine = own(ev, value, name, is_slot) if is_slot or not inspect.isdatadescriptor(_real(found)) else UNBOUND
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
    if type(value) is External and type(_real(found)) is types.FunctionType:
        method: Value = getattr(value.value, name)
        if registry.find(method) is not None:
            ev.world.identical(value)
            return method
        if registry.generation:
            ev.world.guards.require(f"{ev.world.guards.refer(registry.find)}({value.text}.{name}) is None")
    return _bound(ev, found, value, cls)


def own(ev: Evaluator, value: Value, name: str, is_slot: bool | None = None) -> Value:
    """What an instance itself has under the name, or UNBOUND."""
    if type(value) is Record:
        return UNBOUND if value.classes == (dict,) else records.attribute(ev, value, name)
    if type(value) is Container and value.cls not in (list, dict):
        return ev.env.usable(containers.contents(value).get(name, UNBOUND))
    if type(value) is not External:
        return UNBOUND
    if is_slot is None:
        is_slot = type(protocols.lookup(type(value.value), name)) is types.MemberDescriptorType
    cell = ev.world.assigned(value.value, name)
    return ev.env.usable(cell.value) if cell else _first_own(ev.world, value, name, is_slot)


def _first_own(world: World, owner: External, name: str, is_slot: bool) -> Value:
    """What an object from outside has of its own when the call starts."""
    if is_slot or hasattr(owner.value, "__dict__"):
        if hasattr(owner.value, name) if is_slot else name in vars(owner.value):
            return world.attribute(owner, name)
        text = owner.text
        world.guards.require(
            f"not hasattr({text}, {name!r})" if is_slot else f"{name!r} not in {text}.__dict__"
        )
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
    if type(real) is functools.cached_property and type(instance) is Container and type(found) is External:
        computed = ev.call(ev.world.attribute(found, "func"), (instance,))
        containers.change(ev.env, instance, {**containers.contents(instance), real.attrname: computed})
        return computed
    if not callable(real):
        raise NotStatic(f"an attribute is a {type(real).__name__}")
    if type(found) is External and not isinstance(real, _METHODS) and not is_library_owned(type(real)):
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


def put(ev: Evaluator, owner: Value, name: str, value: Value, *, unless: Value = UNBOUND) -> None:
    """`owner.name = value`. After `owner.name += array`, the attribute has the value already."""
    owner = ev.env.usable(owner)
    if type(owner) is Maybe:
        branches.require(ev, owner.present, AttributeError, f"'NoneType' object has no attribute {name!r}")
        put(ev, owner.value, name, value, unless=unless)
    elif type(owner) is Variant:
        variants.split(ev, owner, lambda case: put(ev, case, name, value))  # type: ignore[func-returns-value]
    elif isinstance(owner, (type, types.ModuleType)) and not is_library_owned(owner):
        _put_in_namespace(ev, owner, name, value, unless)
    elif type(owner) not in _INSTANCES or (type(owner) is not Record and class_of(owner) in (list, dict)):
        raise NotStatic(f"the attribute `{name}` is assigned, and outlives the call")
    elif type(owner) is Record and owner.classes[1:]:
        if overrides(ev.world, owner, "setattr") or not all(_is_field(ev, x, name) for x in owner.classes):
            records.split(ev, owner, lambda one: put(ev, one, name, value))  # type: ignore[func-returns-value]
        elif not _is_unchanged(value, unless):
            records.set_attribute(ev, owner, name, value)
    elif overrides(ev.world, owner, "setattr"):
        call_special(ev, owner, "__setattr__", name, value)
    else:
        put_plainly(ev, owner, name, value, unless)


def _is_unchanged(value: Value, old: Value) -> bool:
    return value is old and type(value) is Container


def _put_in_namespace(ev: Evaluator, owner: Any, name: str, value: Value, unless: Value) -> None:
    world = ev.world
    if isinstance(owner, types.ModuleType):
        text = world.namespace(vars(owner), world.guards.refer(vars(owner)))
        if value is not unless or world.entry(vars(owner), text, name) is not value:
            ev.env.set(outside.of_namespace(ev.heap, vars(owner), text, name), value)
        return
    if type(owner).__setattr__ is not type.__setattr__ or hasattr(type(owner), name):
        raise NotStatic(f"the attribute `{name}` of a class is assigned through its metaclass")
    cls = External(owner, world.guards.refer(owner), GLOBAL_PATH, owner.__name__)
    first = functools.partial(world.first_entry, vars(owner), _namespace(world, owner), name)
    ev.env.set(outside.variable(ev.heap, cls, name, setattr, first), value)


def put_plainly(ev: Evaluator, owner: Value, name: str, value: Value, unless: Value = UNBOUND) -> None:
    """`object.__setattr__(owner, name, value)`"""
    cls = class_of(owner)
    found = _from_class(ev.world, cls.__mro__, name)
    is_slot = type(_real(found)) is types.MemberDescriptorType
    if type(_real(found)) is property:
        assert type(found) is External
        ev.call(ev.world.attribute(found, "fset"), (owner, value))
    elif (inspect.isdatadescriptor(_real(found)) and not is_slot) or not (is_slot or cls.__dictoffset__):
        raise NotStatic(f"the attribute `{name}` is a descriptor, or cannot be set")
    elif type(owner) is Record:
        if not _is_unchanged(value, unless):
            records.set_attribute(ev, owner, name, value)
    elif value is not unless or own(ev, owner, name, is_slot) is not value:
        if isinstance(value, (Var, Collection)) and not ev.env.frame.is_rule:
            value.name = value.name or name.strip("_")
        if type(owner) is Container:
            containers.change(ev.env, owner, {**containers.contents(owner), name: value})
        elif type(owner) is External and (is_plain(cls) or cls is types.FunctionType):
            first = functools.partial(_first_own, ev.world, owner, name, is_slot)
            ev.env.set(outside.variable(ev.heap, owner, name, object.__setattr__, first), value)
        else:
            raise NotStatic(f"the attribute `{name}` is assigned, and outlives the call")
