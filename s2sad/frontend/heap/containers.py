"""What lists, dicts and objects have in common: their contents are read, changed or brought in."""

from __future__ import annotations

import enum
import types
from typing import Any, NoReturn

from s2sad.errors import NotStatic
from s2sad.frontend.guards.classes import is_plain
from s2sad.frontend.guards.world import World
from s2sad.frontend.state.environment import Environment
from s2sad.frontend.state.evaluator import Evaluator
from s2sad.frontend.values.collection import (
    run_time_hint,
)
from s2sad.frontend.values.hints import NO_DICT_RECORDS, Hint, Retry, Storage, outside_site, storage_hint
from s2sad.frontend.values.kinds import Conflict, Container, External, Record, Unread, Value
from s2sad.frontend.values.predicates import is_dict, is_list, is_tuple, like

MAX_ITEMS = 2000
"""The most items that are ever taken apart at compile time."""


def contents(container: Container) -> Any:
    """`container.value`, unless it is a merged copy that has gone stale."""
    for source, version in (container.sources or {}).items():
        if source.version != version:
            sites = [each.site for each in (container, *container.sources)]  # type: ignore[misc]
            is_object = container.cls not in (list, dict)
            hint = storage_hint(sites, Storage.RECORD) if is_object else (("shared", source.site), True)
            raise Retry("an object that differs from path to path is changed under another name", hint)
        source.frozen = True
    if type(container.value) is Conflict:
        raise Retry(container.value.why, container.value.hint)
    if type(container.value) is Unread:
        return container.value.read()
    if type(container.value) is Record:
        raise Retry("an object is used as it is stored", storage_hint([container.site], Storage.EARLY_RECORD))
    return container.value


def is_row(env: Environment, container: Container) -> bool:
    """Whether it is a dict like `{"x": 0.0, "v": 1.0}`, which may be a record whose fields are its keys."""
    held = container.value
    is_named = type(held) is dict and bool(held) and all(type(key) is str for key in held)
    return container.cls is dict and is_named and NO_DICT_RECORDS not in env.hints


def sharing_hint(env: Environment, value: Value, least: Storage = Storage.BY_REFERENCE) -> Hint | None:
    """A hint that an object is to keep its identity at run time, with all that it may be a copy of."""
    if type(value) is not Container:
        return None
    sites = [each.site for each in (value, *(value.sources or ())) if each.site]
    if (
        value.cls is dict
        and not value.sources
        and is_row(env, value)
        and not any(map(env.heap.layout.storage, sites))
    ):
        return storage_hint(sites, Storage.BY_REFERENCE)
    if value.cls is dict and NO_DICT_RECORDS not in env.hints and any(map(env.heap.layout.storage, sites)):
        return NO_DICT_RECORDS, True
    if value.cls in (list, dict):
        return run_time_hint(env.hints, value)
    tried = min(map(env.heap.layout.storage, sites), default=Storage.BY_VALUE)
    least = max(least, Storage.RECORD) if value.sources else least
    return storage_hint(sites, min(Storage.EARLY_RECORD, max(least, Storage(min(tried + 1, 3)))))


def local(value: Value) -> Container:
    """A container that is about to be changed. The next attempt adopts one that is from outside."""
    if type(value) is not Container:
        is_adoptable = type(value) is External and (is_list(value) or is_dict(value))
        hint = (("adopt", id(value.value)), True) if is_adoptable else None  # type: ignore[union-attr]
        raise Retry("an object that outlives the call is changed", hint)
    return value


def require_run_time(env: Environment, value: Value, why: str) -> NoReturn:
    """Have the next attempt make a `Collection` in place of this container."""
    raise Retry(why, run_time_hint(env.hints, value))


def change(env: Environment, container: Value, new_contents: Any, *, resizes: bool = True) -> None:
    container = local(container)
    if container.frozen or container.sources is not None:
        why = "an object is changed, and which one it is depends on the path taken"
        raise Retry(why, sharing_hint(env, container))
    if container.created < 0:
        env.heap.world.require_unsealed()
    if resizes and container in env.iterated:
        require_run_time(env, container, "a list or a dict is changed while it is iterated over")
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
    if parts is None:
        return owner
    cls = type(owner.value)
    ev.world.opened.add(id(owner.value))
    site = outside_site(id(owner.value) if cls in (list, dict) else cls)
    return Container(parts, cls=cls, site=site, sources={}, created=-1)


def keys(world: World, mapping: Value) -> list[Any]:
    if not is_dict(mapping):
        raise NotStatic("a mapping is not a plain dict")
    if type(mapping) is Container:
        return list(contents(mapping))
    assert type(mapping) is External
    if len(mapping.value) > MAX_ITEMS or not all(map(is_plain_key, mapping.value)):
        raise NotStatic("a dict is too large to take apart, or its keys are not plain constants")
    return world.keys(mapping, mapping.text, list(mapping.value))


def is_plain_key(key: Any) -> bool:
    if type(key) is tuple:
        return all(map(is_plain_key, key))
    return key is None or type(key) in (str, int, bool) or isinstance(key, enum.Enum)


def entries(world: World, mapping: Value) -> dict[Any, Value]:
    if type(mapping) is Container and is_dict(mapping):
        return dict(contents(mapping))
    found = keys(world, mapping)
    assert type(mapping) is External
    return {key: world.item(mapping, key) for key in found}


def _attributes_of(world: World, owner: External) -> dict[str, Value] | None:
    """Every attribute of a plain object from outside, or None if it is more than its attributes."""
    if not is_plain(type(owner.value)):
        return None
    return {name: world.attribute(owner, name) for name in attribute_names(world, owner)}


def attribute_names(world: World, owner: External) -> list[str]:
    """Those that a plain object from outside has when the call starts."""
    real = owner.value
    names = world.keys(owner, f"{owner.text}.__dict__", list(vars(real))) if hasattr(real, "__dict__") else []
    slots = [
        name
        for cls in type(real).__mro__[:-1]
        for name, slot in vars(cls).items()
        if type(slot) is types.MemberDescriptorType and not name.startswith("__") and hasattr(real, name)
    ]
    return [*names, *slots]
