"""`dict`, and the methods of dicts."""

from __future__ import annotations

from typing import Any

from s2sad.frontend.heap import containers, dicts, operands
from s2sad.frontend.semantics import iteration
from s2sad.frontend.semantics.intrinsics import intrinsic
from s2sad.frontend.state.evaluator import Evaluator
from s2sad.frontend.values.kinds import UNBOUND, LazyIterator, Value
from s2sad.frontend.values.predicates import is_dict


@intrinsic(dict.get)
def _get(ev: Evaluator, mapping: Value, key: Value, default: Value = None, /) -> Value:
    return (
        dicts.get_item(ev, mapping, key)
        if dicts.has_key(ev.world, mapping, operands.constant(ev, key))
        else default
    )


@intrinsic(dict.setdefault)
def _set_default(ev: Evaluator, mapping: Value, key: Value, default: Value = None, /) -> Value:
    if not dicts.has_key(ev.world, mapping, operands.constant(ev, key)):
        dicts.set_item(ev, mapping, key, default)
    return dicts.get_item(ev, mapping, key)


@intrinsic(dict.pop)
def pop(ev: Evaluator, mapping: Value, index: Value, default: Value = UNBOUND, /) -> Value:
    key = operands.constant(ev, index)
    if default is not UNBOUND and not dicts.has_key(ev.world, mapping, key):
        return default
    value = dicts.get_item(ev, mapping, key)
    containers.change(
        ev.env,
        mapping,
        {other: x for other, x in containers.entries(ev.world, mapping).items() if other != key},
    )
    return value


@intrinsic(dict.update)
def _update(ev: Evaluator, mapping: Value, source: Value = (), /, **more: Value) -> None:
    pairs = list(containers.entries(ev.world, source).items()) if is_dict(source) else ev.items(source)
    for pair in (*pairs, *more.items()):
        key, value = iteration.unpack(ev, pair, 2)
        dicts.set_item(ev, mapping, key, value)


@intrinsic(dict, dict.copy)
def _dict(ev: Evaluator, source: Value = (), /, **more: Value) -> Value:
    made = dicts.new_dict(ev.env, {})
    _update(ev, made, source, **more)
    return made


def _viewing(method: Any) -> None:
    intrinsic(method)(lambda ev, mapping, /: LazyIterator(type(method({})), (mapping,)))


for _method in (dict.keys, dict.values, dict.items):
    _viewing(_method)
