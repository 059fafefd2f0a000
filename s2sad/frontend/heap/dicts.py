"""Dicts whose keys are compile-time constants, and the step from one of those to a run-time dict."""

from __future__ import annotations

import operator
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NoReturn

from s2sad.errors import NotStatic
from s2sad.frontend.control import branches
from s2sad.frontend.guards.world import World
from s2sad.frontend.heap import containers, operands
from s2sad.frontend.state.environment import Environment
from s2sad.frontend.state.evaluator import Evaluator
from s2sad.frontend.values.collection import METHODS
from s2sad.frontend.values.hints import UNROLLING, Retry
from s2sad.frontend.values.kinds import SHORT, UNBOUND, Container, External, Value, Variant
from s2sad.frontend.values.predicates import is_constant, is_dict, is_list, is_tuple, numeric_type
from s2sad.ir.nodes import Var
from s2sad.ir.types import is_inexact

_FEW = 4
"""A key is compared with each of so few, which is quicker than hashing it."""


def new_dict(env: Environment, given: Mapping[Any, Value]) -> Container:
    return Container(dict(given), cls=dict, site=env.site)


def from_pairs(ev: Evaluator, pairs: Sequence[tuple[Value, Value]] = ()) -> Value:
    """A dict that the user's code makes, at run time if an earlier attempt found that it must be."""
    made = ev.call(METHODS[dict].new, ()) if ev.env.hinted("shared") else new_dict(ev.env, {})
    for key, value in pairs:
        ev.call(operator.setitem, (made, key, value))
    return made


def known_key(ev: Evaluator, index: Value) -> Any:
    """The key as a constant, or UNBOUND if it is better taken as it comes."""
    index = ev.env.usable(index)
    if is_constant(index):
        return index
    if _is_bounded(ev, index) or UNROLLING in ev.env.hints or ev.env.must_unroll or ev.env.frame.is_rule:
        try:
            return operands.constant(ev, index)
        except NotStatic as error:
            if isinstance(error, Retry) and error.hint and error.hint[0] not in ev.env.hints:
                raise
    ev.heap.has_alternative = True
    return UNBOUND


def _is_bounded(ev: Evaluator, index: Value) -> bool:
    if is_tuple(index):
        return all(_is_bounded(ev, part) for part in ev.items(index))
    if type(index) is Variant:  # Deciding a branch at compile time would do.
        return bool(index.hint and index.hint[0][0] == "decide")
    return is_constant(index) or (type(index) is Var and ev.ir.integers.is_bounded(index))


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


def look_up(
    ev: Evaluator, mapping: Value, index: Value, found: Callable[[Any], Value], missing: Callable[[], Value]
) -> Value:
    """`found(key)` with the key as a constant, or else `missing()`."""
    key = known_key(ev, index)
    if key is not UNBOUND:
        return found(key) if has_key(ev.world, mapping, key) else missing()
    if not _is_chosen_from(ev, mapping, index):
        require_hashing(ev.env, ev.world, mapping)
    keys = containers.keys(ev.world, mapping)

    def from_position(position: int) -> Value:
        if position == len(keys):
            return missing()
        is_it = ev.call(operator.eq, (ev.env.usable(index), keys[position]))
        return branches.branch(ev, is_it, lambda: found(keys[position]), lambda: from_position(position + 1))

    return from_position(0)


def _is_chosen_from(ev: Evaluator, mapping: Value, index: Value) -> bool:
    """Whether a chain of comparisons suits it: for a few numbers, or for functions and their like."""
    world = ev.world
    values = list(
        (mapping.value if type(mapping) is External else containers.entries(world, mapping)).values()
    )
    if len(values) > SHORT or _has_floats(ev, index):
        return False
    is_argument = (
        type(mapping) is External and mapping.path[0][0] != "callee" and not world.is_varied(mapping.path)
    )
    if is_argument and world.is_whole:  # Another call may well have other keys.
        return any(map(callable, values))
    if any(type(x) in (list, dict, set) or is_list(x) or is_dict(x) for x in values):
        return False
    return len(values) <= _FEW or not ev.world.is_whole or not all(map(numeric_type, values))


def _has_floats(ev: Evaluator, index: Value) -> bool:
    """A look-up by an active number may be that of a cache, which is recognised in a run-time dict."""
    if is_tuple(index):
        return any(_has_floats(ev, part) for part in ev.items(index))
    type_ = numeric_type(index)
    return type_ is not None and type(index) is Var and is_inexact(type_)


def require_hashing(env: Environment, world: World, mapping: Value) -> NoReturn:
    """Have the next attempt hold the dict in a way that lets any key be looked up."""
    why = "a dict's keys are only known as the code runs"
    if type(mapping) is not External:
        containers.require_run_time(env, mapping, why)
    if not world.is_whole:
        raise NotStatic(why)
    raise Retry(why, (("borrow" if world.is_varied(mapping.path) else "table", id(mapping.value)), True))


def require_few_keys(env: Environment, mapping: Value) -> None:
    """Before all of a dict is read. A large one from outside is data, which is not taken apart."""
    if (
        type(mapping) is External
        and is_dict(mapping)
        and env.heap.world.is_whole
        and UNROLLING not in env.hints
    ):
        is_large = len(mapping.value) > SHORT or not all(map(containers.is_plain_key, mapping.value))
        if is_large and not env.heap.world.is_varied(mapping.path):
            env.heap.has_alternative = True
            require_hashing(env, env.heap.world, mapping)


def contains(ev: Evaluator, mapping: Value, index: Value) -> Value:
    return look_up(ev, mapping, index, lambda key: True, lambda: False)


def entry(env: Environment, world: World, mapping: Value, key: Any) -> Value:
    """For a constant key that the dict has."""
    if type(mapping) is External:
        return world.item(mapping, key)
    assert type(mapping) is Container
    return env.usable(containers.contents(mapping)[key])


def get_item(ev: Evaluator, mapping: Value, index: Value) -> Value:
    def missing() -> Value:
        branches.throw(ev.ir, ev.call(METHODS[dict].key_error, (index,)))

    return look_up(ev, mapping, index, lambda key: entry(ev.env, ev.world, mapping, key), missing)


def key_to_change(ev: Evaluator, mapping: Value, index: Value) -> Any:
    key = known_key(ev, index)
    if key is UNBOUND:
        containers.require_run_time(ev.env, mapping, "a dict's keys are only known as the code runs")
    return key


def set_item(ev: Evaluator, mapping: Value, index: Value, value: Value) -> None:
    key = key_to_change(ev, mapping, index)
    is_new = not has_key(ev.world, containers.local(mapping), key)
    containers.change(ev.env, mapping, {**containers.entries(ev.world, mapping), key: value}, resizes=is_new)
