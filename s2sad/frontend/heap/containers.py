"""What lists, dicts and objects have in common: their contents are read, changed or brought in."""

from __future__ import annotations

import types
from typing import Any

from s2sad.errors import NotStatic
from s2sad.frontend.guards.classes import is_plain
from s2sad.frontend.guards.world import World
from s2sad.frontend.state.environment import Environment
from s2sad.frontend.state.evaluator import Evaluator
from s2sad.frontend.values.hints import Retry
from s2sad.frontend.values.kinds import Conflict, Container, External, Value
from s2sad.frontend.values.predicates import is_dict, is_list, is_tuple, like

MAX_ITEMS = 2000
"""The most items that are ever taken apart at compile time."""


def contents(container: Container) -> Any:
    """`container.value`, unless it is a merged copy that has gone stale."""
    for source, version in (container.sources or {}).items():
        if source.version != version:
            raise NotStatic("an object that differs from path to path is changed under another name")
        source.frozen = True
    if type(container.value) is Conflict:
        raise Retry(container.value.why, container.value.hint)
    return container.value


def local(value: Value) -> Container:
    """A container that is about to be changed, which only one made within the call can be."""
    if type(value) is not Container:
        raise NotStatic("an object that outlives the call is changed")
    return value


def change(env: Environment, container: Value, new_contents: Any, *, resizes: bool = True) -> None:
    container = local(container)
    if container.frozen or container.sources is not None:
        raise NotStatic("an object is changed, and which one it is depends on the path taken")
    if resizes and container in env.iterated:
        raise NotStatic("a list or a dict is changed while it is iterated over")
    container.version += 1
    env.set(container, new_contents)


def opened(ev: Evaluator, owner: External) -> Value:
    """An outside tuple, list, dict or plain object with all its parts read. Anything else stays as it is."""
    if is_tuple(owner):
        return like(owner.value, ev.items(owner))
    if is_list(owner) or is_dict(owner):
        parts: Any = tuple(ev.items(owner)) if is_list(owner) else entries(ev.world, owner)
    else:
        parts = _attributes_of(ev.world, owner)
    return owner if parts is None else Container(parts, cls=type(owner.value), sources={}, created=-1)


def keys(world: World, mapping: Value) -> list[Any]:
    if not is_dict(mapping):
        raise NotStatic("a mapping is not a plain dict")
    if type(mapping) is Container:
        return list(contents(mapping))
    assert type(mapping) is External
    if len(mapping.value) > MAX_ITEMS or not all(map(_is_plain_key, mapping.value)):
        raise NotStatic("a dict is too large to take apart, or its keys are not plain constants")
    return world.keys(mapping, mapping.text, list(mapping.value))


def _is_plain_key(key: Any) -> bool:
    return (
        all(map(_is_plain_key, key)) if type(key) is tuple else key is None or type(key) in (str, int, bool)
    )


def entries(world: World, mapping: Value) -> dict[Any, Value]:
    if type(mapping) is Container and is_dict(mapping):
        return dict(contents(mapping))
    found = keys(world, mapping)
    assert type(mapping) is External
    return {key: world.item(mapping, key) for key in found}


def _attributes_of(world: World, owner: External) -> dict[str, Value] | None:
    """Every attribute of a plain object from outside, or None if it is more than its attributes."""
    real = owner.value
    if not is_plain(type(real)):
        return None
    names = world.keys(owner, f"{owner.text}.__dict__", list(vars(real))) if hasattr(real, "__dict__") else []
    slots = [
        name
        for cls in type(real).__mro__[:-1]
        for name, slot in vars(cls).items()
        if type(slot) is types.MemberDescriptorType and not name.startswith("__") and hasattr(real, name)
    ]
    return {name: world.attribute(owner, name) for name in (*names, *slots)}
