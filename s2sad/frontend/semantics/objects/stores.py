"""Setting and deleting an attribute, once it is settled that no `__setattr__` of the user's comes first."""

from __future__ import annotations

import functools
import inspect
import types
from typing import Any

from s2sad.errors import NotStatic
from s2sad.frontend.guards.classes import is_plain
from s2sad.frontend.guards.world import GLOBAL_PATH
from s2sad.frontend.heap import containers, outside, records
from s2sad.frontend.semantics.objects.namespaces import (
    first_own,
    from_class,
    namespace_of,
    overrides,
    own,
    real_of,
)
from s2sad.frontend.state.environment import Environment
from s2sad.frontend.state.evaluator import Evaluator
from s2sad.frontend.values.collection import (
    Collection,
)
from s2sad.frontend.values.kinds import (
    UNBOUND,
    Container,
    External,
    Record,
    Value,
)
from s2sad.frontend.values.predicates import class_of
from s2sad.ir.nodes import Var
from s2sad.rules.python import protocols


def is_unchanged(value: Value, old: Value) -> bool:
    return value is old and type(value) is Container


def put_in_namespace(env: Environment, owner: Any, name: str, value: Value, unless: Value) -> None:
    world = env.heap.world
    if isinstance(owner, types.ModuleType):
        text = world.namespace(vars(owner), world.guards.refer(vars(owner)))
        if value is not unless or world.entry(vars(owner), text, name) is not value:
            outside.assign(env, outside.of_namespace(env.heap, vars(owner), text, name), value)
        return
    if protocols.lookup(type(owner), "__setattr__") is not type.__setattr__ or hasattr(type(owner), name):
        raise NotStatic(f"the attribute `{name}` of a class is assigned through its metaclass")
    cls = External(owner, world.guards.refer(owner), GLOBAL_PATH, owner.__name__)
    first = functools.partial(world.first_entry, vars(owner), namespace_of(world, owner), name)
    outside.assign(env, outside.variable(env.heap, cls, name, setattr, first), value)


def put_plainly(ev: Evaluator, owner: Value, name: str, value: Value, unless: Value = UNBOUND) -> None:
    """`object.__setattr__(owner, name, value)`. The value UNBOUND deletes the attribute."""
    cls = class_of(owner)
    found = from_class(ev.world, cls.__mro__, name)
    is_slot = type(real_of(found)) is types.MemberDescriptorType
    if type(real_of(found)) is property:
        assert type(found) is External
        ev.call(
            *(
                (ev.world.attribute(found, "fdel"), (owner,))
                if value is UNBOUND
                else (ev.world.attribute(found, "fset"), (owner, value))
            )
        )
    elif value is not UNBOUND and type(found) is External and overrides(ev.world, found, "set"):
        ev.call(from_class(ev.world, class_of(found).__mro__, "__set__"), (found, owner, value))
    elif (inspect.isdatadescriptor(real_of(found)) and not is_slot) or not (is_slot or cls.__dictoffset__):
        raise NotStatic(f"the attribute `{name}` is a descriptor, or cannot be set")
    elif type(owner) is Record:
        if not is_unchanged(value, unless):
            records.set_attribute(ev, owner, name, value)
    elif value is UNBOUND or value is not unless or own(ev, owner, name, is_slot) is not value:
        if isinstance(value, (Var, Container, Collection)) and not ev.env.frame.is_rule:
            value.name = value.name or name.strip("_")
        if type(owner) is Container:
            containers.change(ev.env, owner, {**containers.contents(owner), name: value})
        elif type(owner) is External and (is_plain(cls) or cls is types.FunctionType):
            first = functools.partial(first_own, ev.world, owner, name, is_slot)
            outside.assign(ev.env, outside.variable(ev.heap, owner, name, object.__setattr__, first), value)
        else:
            raise NotStatic(f"the attribute `{name}` is assigned, and outlives the call")
