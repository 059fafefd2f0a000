"""Operators on dicts and run-time containers, the order of sequences, and `in`."""

from __future__ import annotations

import enum
import operator
import types

from s2sad.errors import NotStatic
from s2sad.frontend.control import branches
from s2sad.frontend.guards.classes import is_plain
from s2sad.frontend.guards.world import World
from s2sad.frontend.heap import containers, dicts, operands, run_time_lists
from s2sad.frontend.semantics.iterating import iteration
from s2sad.frontend.semantics.objects import attributes
from s2sad.frontend.state.environment import Environment
from s2sad.frontend.state.evaluator import Evaluator
from s2sad.frontend.values.collection import METHODS, VIEWS, OutsideTable, methods_of
from s2sad.frontend.values.kinds import (
    NOT_HANDLED,
    UNBOUND,
    Container,
    External,
    LazyIterator,
    Maybe,
    Range,
    Record,
    Text,
    Value,
)
from s2sad.frontend.values.predicates import (
    class_of,
    has_type,
    is_constant,
    is_dict,
    is_integer,
    is_list,
    is_sequence,
    is_tuple,
    value_type,
)
from s2sad.ir.types import FLOAT, Array
from s2sad.rules.python import prelude

_ORDERINGS = ("lt", "le", "gt", "ge")


def binary(ev: Evaluator, name: str, reflected: str, first: Value, second: Value) -> Value:
    """NOT_HANDLED for operands that are left to `operators.py`."""
    pair, function = (first, second), getattr(operator, f"__{name}__")
    if type(first) is LazyIterator and VIEWS.get(first.cls) is dict.keys and name in ("or", "sub", "and"):
        return ev.call(prelude.keys_combined, (name, first.parts[0], second))
    if type(first) is frozenset and methods_of(second):
        return ev.call(function, (ev.call(METHODS[set].new, (first, frozenset)), second))
    if any(map(methods_of, pair)) and Maybe not in map(type, pair):
        if any(has_type(x, Array) for x in pair):
            return ev.call(function, [operands.plain(ev, x) for x in pair])
        return _by_methods(ev, name, reflected, first, second)
    if name in _ORDERINGS and all(_has_no_order(ev.world, x) for x in pair):
        message = "an ordering is applied to objects that have none"
        branches.throw(ev.ir, ev.call(TypeError, (message,)))
    if is_dict(first) and is_dict(second) and name in ("or", "eq", "ne"):
        found = ev.call(prelude.united if name == "or" else prelude.have_same_entries, pair)
        return ev.call(operator.not_, (found,)) if name == "ne" else found
    if not (all(map(is_tuple, pair)) or all(map(is_list, pair))) or is_constant(pair):
        return NOT_HANDLED
    if any(attributes.overrides(ev.world, x, name, reflected) for x in pair):
        return NOT_HANDLED
    if (
        name in ("eq", "ne")
        and is_list(first)
        and any(_is_of_unknown_length(ev.env, ev.world, x) for x in pair)
    ):
        found = ev.call(prelude.have_same_items, pair)
        return ev.call(operator.not_, (found,)) if name == "ne" else found
    return ev.call(prelude.compared, (function, first, second)) if name in _ORDERINGS else NOT_HANDLED


def _has_no_order(world: World, value: Value) -> bool:
    """As for the last items of `(time, count, job)`, which only a tie would reach."""
    if type(value) is Record or (type(value) in (Container, External) and is_plain(class_of(value))):
        return not attributes.overrides(world, value, *_ORDERINGS)
    is_label = value is None or isinstance(value, (enum.Enum, types.FunctionType))
    return is_dict(value) or (is_label and type(value).__lt__ is object.__lt__)  # type: ignore[operator]


def _is_of_unknown_length(env: Environment, world: World, value: Value) -> bool:
    return is_sequence(value) and run_time_lists.at_run_time(env, world, value) is not None


def _by_methods(ev: Evaluator, name: str, reflected: str, first: Value, second: Value) -> Value:
    if name in _ORDERINGS and class_of(first) is class_of(second) in (list, tuple):
        return ev.call(prelude.compared, (getattr(operator, name), first, second))
    for owner, method, other in ((first, name, second), (second, reflected, first)):
        is_built_in = methods_of(other) or is_sequence(other) or is_dict(other) or is_constant(other)
        if not (is_built_in or type(other) is Text or is_integer(other) or value_type(other) == FLOAT):
            break
        found = attributes.special(ev, owner, f"__{method}__") if methods_of(owner) else UNBOUND
        if found is not UNBOUND and (result := ev.call(found, (other,))) is not NotImplemented:
            return result
    raise NotStatic(f"`{name}` is applied to a container and something that it does not go with")


def in_place(ev: Evaluator, name: str, target: Value, value: Value) -> Value:
    if is_dict(target) and name == "or":
        ev.call(dict.update, (target, value))
        return target
    if is_list(target) and name == "mul":
        containers.require_run_time(ev.env, target, "a list is repeated in place")
    return NOT_HANDLED


def contains(ev: Evaluator, container: Value, item: Value) -> Value:
    if type(container) is LazyIterator and VIEWS.get(container.cls) is dict.keys:
        container = container.parts[0]
    is_option = type(container) is OutsideTable and container.cls is set and type(item) in (str, int)
    if is_option and ev.env.frame.is_rule and (outside := getattr(container, "outside", None)):
        return dicts.guarded_membership(ev.world, outside, item)  # A rule's set, such as `excluded`.
    if methods_of(container):
        return attributes.call_special(ev, container, "__contains__", item)
    if is_dict(container):
        return dicts.contains(ev, container, item)
    if isinstance(container, (Range, range)) and is_integer(item) and not is_constant((container, item)):
        return ev.call(prelude.is_in_range, (item, *iteration.span(ev, container).bounds))
    is_looped = type(container) is LazyIterator or _is_of_unknown_length(ev.env, ev.world, container)
    if is_looped and not ev.env.frame.is_rule and not attributes.overrides(ev.world, container, "contains"):
        return ev.call(prelude.is_among, (item, container))
    return NOT_HANDLED
