"""`dict`, `set` and the classes of `collections`, and the methods of dicts whose keys are constants."""

from __future__ import annotations

import collections
import operator
from typing import Any

from s2sad.frontend.containers import mappings, ordered_sets, queues, sets
from s2sad.frontend.heap import containers, dicts
from s2sad.frontend.semantics.intrinsics import intrinsic
from s2sad.frontend.semantics.iterating import iteration
from s2sad.frontend.state.evaluator import Evaluator
from s2sad.frontend.values.collection import methods_of
from s2sad.frontend.values.hints import UNROLLING
from s2sad.frontend.values.kinds import NOT_HANDLED, SHORT, UNBOUND, LazyIterator, Value
from s2sad.frontend.values.predicates import class_of, is_constant, is_dict

_REGISTERING = (ordered_sets,)


@intrinsic(dict.get)
def _get(ev: Evaluator, mapping: Value, key: Value, default: Value = None, /) -> Value:
    return dicts.look_up(
        ev, mapping, key, lambda key: dicts.entry(ev.env, ev.world, mapping, key), lambda: default
    )


intrinsic(dict.__getitem__)(lambda ev, mapping, key, /: dicts.get_item(ev, mapping, key))


@intrinsic(dict.setdefault)
def _set_default(ev: Evaluator, mapping: Value, index: Value, default: Value = None, /) -> Value:
    key = dicts.key_to_change(ev, mapping, index)
    if not dicts.has_key(ev.world, mapping, key):
        dicts.set_item(ev, mapping, key, default)
    return dicts.entry(ev.env, ev.world, mapping, key)


@intrinsic(dict.pop)
def pop(ev: Evaluator, mapping: Value, index: Value, default: Value = UNBOUND, /) -> Value:
    key = dicts.key_to_change(ev, mapping, index)
    if default is not UNBOUND and not dicts.has_key(ev.world, mapping, key):
        return default
    value = dicts.get_item(ev, containers.local(mapping), key)
    kept = {other: x for other, x in containers.entries(ev.world, mapping).items() if other != key}
    containers.change(ev.env, mapping, kept)
    return value


@intrinsic(dict.popitem)
def _pop_item(ev: Evaluator, mapping: Value, /) -> Value:
    containers.require_run_time(ev.env, mapping, "the last item of a dict is taken")


intrinsic(dict.clear)(lambda ev, mapping, /: containers.change(ev.env, mapping, {}))


@intrinsic(dict.update)
def _update(ev: Evaluator, mapping: Value, source: Value = (), /, **more: Value) -> None:
    def store(pair: Value) -> None:
        ev.call(operator.setitem, (mapping, *iteration.unpack(ev, pair, 2)))

    if is_dict(source) or (methods_of(source) and issubclass(class_of(source), dict)):
        source = LazyIterator(type({}.items()), (source,))
    if methods_of(mapping) or not (UNROLLING in ev.env.hints or ev.env.frame.is_rule):
        iteration.each(ev, source, store, unroll_up_to=SHORT)
    else:
        for pair in ev.items(source):
            store(pair)
    for pair in more.items():
        store(pair)


@intrinsic(dict, dict.copy)
def _dict(ev: Evaluator, source: Value = (), /, **more: Value) -> Value:
    if not more and methods_of(source) is mappings.Dict:
        return ev.call(mappings.Dict.copy, (source,))
    made = dicts.from_pairs(ev)
    _update(ev, made, source, **more)
    return made


@intrinsic(dict.fromkeys)
def _from_keys(ev: Evaluator, keys: Value, value: Value = None, /) -> Value:
    return _dict(ev, LazyIterator(map, (lambda key: (key, value), keys)))


def _viewing(method: Any) -> None:
    intrinsic(method)(lambda ev, mapping, /: LazyIterator(type(method({})), (mapping,)))


for _method in (dict.keys, dict.values, dict.items):
    _viewing(_method)


def _made_by(cls: type, methods: Any) -> None:
    intrinsic(cls)(lambda ev, /, *args, **kwargs: ev.call(methods.new, args, kwargs))


@intrinsic(frozenset)
def _frozen_set(ev: Evaluator, iterable: Value = (), /) -> Value:
    if is_constant(iterable) or ev.env.frame.is_rule:
        return NOT_HANDLED
    return ev.call(sets.Set.new, (iterable, frozenset))


intrinsic(set)(lambda ev, iterable=(), /: ev.call(sets.Set.new, (iterable,)))
_made_by(collections.deque, queues.Queue)
_made_by(collections.defaultdict, mappings.DefaultDict)
_made_by(collections.OrderedDict, mappings.OrderedDict)
_made_by(collections.Counter, mappings.Counter)
