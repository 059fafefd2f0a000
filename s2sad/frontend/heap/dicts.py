"""Dicts, whose keys are compile-time constants."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from s2sad.frontend.control import branches
from s2sad.frontend.heap import containers
from s2sad.frontend.semantics.intrinsics import intrinsic
from s2sad.frontend.values.kinds import UNBOUND, Container, Lazy, Outside, Value, is_dict

if TYPE_CHECKING:
    from s2sad.frontend.state.evaluator import Lowering


def new_dict(lw: Lowering, given: Mapping[Any, Value]) -> Container:
    return Container(dict(given), cls=dict, site=lw.site)


def keys(lw: Lowering, mapping: Value) -> list[Any]:
    if not is_dict(mapping):
        lw.decline("a mapping is not a plain dict")
    if type(mapping) is Container:
        return list(containers.contents(lw, mapping))
    if len(mapping.value) > containers.MAX_ITEMS or not all(map(_is_plain_key, mapping.value)):
        lw.decline("a dict is too large to take apart, or its keys are not plain constants")
    return lw.world.keys(mapping, mapping.text, list(mapping.value))


def _is_plain_key(key: Any) -> bool:
    return (
        all(map(_is_plain_key, key)) if type(key) is tuple else key is None or type(key) in (str, int, bool)
    )


def entries(lw: Lowering, mapping: Value) -> dict[Any, Value]:
    if type(mapping) is Container and is_dict(mapping):
        return dict(containers.contents(lw, mapping))
    return {key: lw.world.item(mapping, key) for key in keys(lw, mapping)}


def has_key(lw: Lowering, mapping: Value, key: Any) -> bool:
    if not is_dict(mapping) or isinstance(key, (list, dict)):
        lw.decline("a mapping is not a plain dict, or a key cannot be hashed")
    if type(mapping) is Container:
        return key in containers.contents(lw, mapping)
    return guarded_membership(lw, mapping, key)


def guarded_membership(lw: Lowering, outside: Outside, key: Any) -> bool:
    found = key in outside.value
    lw.world.guards.require(f"{lw.world.literal(key)} {'in' if found else 'not in'} {outside.text}")
    return found


def get_item(lw: Lowering, mapping: Value, index: Value) -> Value:
    key = lw.constant(index)
    if not has_key(lw, mapping, key):
        branches.throw(lw, lw.call(KeyError, (key,)))
    if type(mapping) is Outside:
        return lw.world.item(mapping, key)
    return lw.usable(containers.contents(lw, mapping)[key])


def set_item(lw: Lowering, mapping: Value, index: Value, value: Value) -> None:
    key = lw.constant(index)
    is_new = not has_key(lw, mapping, key)
    containers.change(lw, mapping, {**entries(lw, mapping), key: value}, resizes=is_new)


@intrinsic(dict.get)
def _get(lw: Lowering, mapping: Value, key: Value, default: Value = None, /) -> Value:
    return get_item(lw, mapping, key) if has_key(lw, mapping, lw.constant(key)) else default


@intrinsic(dict.setdefault)
def _set_default(lw: Lowering, mapping: Value, key: Value, default: Value = None, /) -> Value:
    if not has_key(lw, mapping, lw.constant(key)):
        set_item(lw, mapping, key, default)
    return get_item(lw, mapping, key)


@intrinsic(dict.pop)
def pop(lw: Lowering, mapping: Value, index: Value, default: Value = UNBOUND, /) -> Value:
    key = lw.constant(index)
    if default is not UNBOUND and not has_key(lw, mapping, key):
        return default
    value = get_item(lw, mapping, key)
    containers.change(lw, mapping, {other: x for other, x in entries(lw, mapping).items() if other != key})
    return value


@intrinsic(dict.update)
def _update(lw: Lowering, mapping: Value, source: Value = (), /, **more: Value) -> None:
    pairs = list(entries(lw, source).items()) if is_dict(source) else lw.items(source)
    for pair in (*pairs, *more.items()):
        key, value = lw.unpack(pair, 2)
        set_item(lw, mapping, key, value)


@intrinsic(dict, dict.copy)
def _dict(lw: Lowering, source: Value = (), /, **more: Value) -> Value:
    made = new_dict(lw, {})
    _update(lw, made, source, **more)
    return made


def _viewing(method: Any) -> None:
    intrinsic(method)(lambda lw, mapping, /: Lazy(type(method({})), (mapping,)))


for _method in (dict.keys, dict.values, dict.items):
    _viewing(_method)
