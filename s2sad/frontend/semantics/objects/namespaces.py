"""What a class or an instance has under a name, with a guard on each step that the user could change."""

from __future__ import annotations

import inspect
import types
from typing import Any

from s2sad.errors import NotStatic
from s2sad.frontend.guards.classes import is_library_owned, is_of_a_rule, is_plain
from s2sad.frontend.guards.world import World
from s2sad.frontend.heap import containers, records, tables
from s2sad.frontend.state.evaluator import Evaluator
from s2sad.frontend.values.kinds import (
    UNBOUND,
    Container,
    External,
    LazyIterator,
    Maybe,
    Range,
    Record,
    Unread,
    Value,
)
from s2sad.frontend.values.predicates import class_of, numeric_type
from s2sad.ir.nodes import Var
from s2sad.rules.python import protocols


def real_of(value: Value) -> Any:
    return value.value if type(value) is External else value


def from_class(world: World, classes: tuple[type, ...], name: str) -> Value:
    """What the first of these classes to have the name has under it, or UNBOUND."""
    for cls in classes:
        if not is_library_owned(cls):
            found = world.entry(vars(cls), namespace_of(world, cls), name, cls)
            if found is not UNBOUND:
                return found
        elif name in vars(cls):
            return (
                world.unguarded(vars(cls)[name], name)
                if not _is_built_in(vars(cls)[name])
                else vars(cls)[name]
            )
    return UNBOUND


def namespace_of(world: World, cls: type) -> str:
    return world.guards.read(f"{world.guards.refer(cls)}.__dict__")


def _is_built_in(found: Any) -> bool:
    return isinstance(found, (types.GetSetDescriptorType, types.MemberDescriptorType))


def overrides(world: World, value: Value, *names: str) -> bool:
    """Whether the user's own class of tuple or object defines one of these special methods."""
    if type(value) in (tuple, Var, LazyIterator, Range, Maybe) or numeric_type(value):
        return False
    if type(value) is Record and value.classes[1:]:
        return any(overrides(world, Record(value.index, (cls,)), *names) for cls in value.classes)
    users = tuple([cls for cls in class_of(value).__mro__ if not is_library_owned(cls) or is_of_a_rule(cls)])
    return any(from_class(world, users, f"__{name}__") is not UNBOUND for name in names)


def require_plain_access(world: World, cls: type) -> None:
    if not is_library_owned(cls):
        refer = world.guards.refer
        world.guards.require(f"{refer(cls)}.__getattribute__ is {refer(cls.__getattribute__)}")
    if isinstance(cls.__getattribute__, types.FunctionType):
        raise NotStatic(f"a {cls.__name__} has its own way to get attributes")


def is_field(world: World, cls: type, name: str) -> bool:
    """Whether reading or setting the attribute of an instance that has it runs no code."""
    require_plain_access(world, cls)
    found = real_of(from_class(world, cls.__mro__, name))
    return type(found) is types.MemberDescriptorType or not inspect.isdatadescriptor(found)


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
    return ev.env.usable(cell.value) if cell else first_own(ev.world, value, name, is_slot)


def first_own(world: World, owner: External, name: str, is_slot: bool) -> Value:
    """What an object from outside has of its own when the call starts."""
    if is_slot or hasattr(owner.value, "__dict__"):
        if hasattr(owner.value, name) if is_slot else name in vars(owner.value):
            return world.attribute(owner, name)
        text = owner.text
        world.guards.require(
            f"not hasattr({text}, {name!r})" if is_slot else f"{name!r} not in {text}.__dict__"
        )
    return UNBOUND


def own_attributes(ev: Evaluator, value: Value) -> dict[str, Value]:
    """All that an instance has of its own, at this point."""
    if type(value) is Container:
        return {name: x for name, x in containers.contents(value).items() if x is not UNBOUND}
    if type(value) is External:
        names = containers.attribute_names(ev.world, value)
        names += [each.name for each in ev.world.variables.values() if each.owner is value.value]
    else:
        cls = class_of(value)
        table = ev.heap.layout.table(cls)
        if tables.has_outside_rows(ev.heap, table):
            raise NotStatic("all the attributes of one of many objects from outside are asked for")
        ev.heap.layout.used.add(table)
        names = [name for name, field in table.fields.items() if cls in field.owners]
    return {name: found for name in names if (found := own(ev, value, name)) is not UNBOUND}


def view_of(ev: Evaluator, owner: Value) -> Container:
    """`vars(owner)`, which is read afresh each time. `calling/dynamic.py` passes changes on to the owner."""
    cls = class_of(owner)
    if (
        not is_plain(cls)
        or any(getattr(base, "__slots__", ()) for base in cls.__mro__)
        or not cls.__dictoffset__
    ):
        raise NotStatic(f"the `__dict__` of a {cls.__name__} is only followed as it runs")

    def read() -> Any:
        found = own_attributes(ev, ev.env.usable(owner))
        if any(type(each) is Maybe and each.absent is UNBOUND for each in found.values()):
            raise NotStatic("which attributes an object has depends on the path taken")
        return found

    view = Container(Unread(read), cls=dict, frozen=True)
    ev.heap.viewed[view] = owner
    return view
