"""Dicts, whose keys are compile-time constants."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from s2sad.errors import NotStatic
from s2sad.frontend.control import branches
from s2sad.frontend.guards.world import World
from s2sad.frontend.heap import containers, operands
from s2sad.frontend.state.environment import Environment
from s2sad.frontend.state.evaluator import Evaluator
from s2sad.frontend.values.kinds import Container, External, Value
from s2sad.frontend.values.predicates import is_dict


def new_dict(env: Environment, given: Mapping[Any, Value]) -> Container:
    return Container(dict(given), cls=dict, site=env.site)


def has_key(world: World, mapping: Value, key: Any) -> bool:
    if not is_dict(mapping) or isinstance(key, (list, dict)):
        raise NotStatic("a mapping is not a plain dict, or a key cannot be hashed")
    if type(mapping) is Container:
        return key in containers.contents(mapping)
    assert type(mapping) is External
    return guarded_membership(world, mapping, key)


def guarded_membership(world: World, outside: External, key: Any) -> bool:
    found = key in outside.value
    world.guards.require(f"{world.literal(key)} {'in' if found else 'not in'} {outside.text}")
    return found


def get_item(ev: Evaluator, mapping: Value, index: Value) -> Value:
    key = operands.constant(ev, index)
    if not has_key(ev.world, mapping, key):
        branches.throw(ev.ir, ev.call(KeyError, (key,)))
    if type(mapping) is External:
        return ev.world.item(mapping, key)
    assert type(mapping) is Container
    return ev.env.usable(containers.contents(mapping)[key])


def set_item(ev: Evaluator, mapping: Value, index: Value, value: Value) -> None:
    key = operands.constant(ev, index)
    is_new = not has_key(ev.world, mapping, key)
    containers.change(ev.env, mapping, {**containers.entries(ev.world, mapping), key: value}, resizes=is_new)
