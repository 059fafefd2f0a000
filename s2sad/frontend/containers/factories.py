"""The factory of a `defaultdict`, which is known at compile time and is the same for all of a family."""

from __future__ import annotations

import dataclasses
from typing import Any

import gast

from s2sad.errors import NotStatic
from s2sad.frontend.containers.rows import columns_of, helper
from s2sad.frontend.state.evaluator import Evaluator
from s2sad.frontend.values.collection import Collection
from s2sad.frontend.values.kinds import Closure, Value
from s2sad.frontend.values.predicates import is_constant
from s2sad.frontend.values.tags import static_name


@helper
def with_default(ev: Evaluator, made: Collection, factory: Value) -> Collection:
    family = made.family
    name = static_name(factory) if factory is not None else "none"
    if name is None or (family.factory is not None and family.factory[0] != name):
        raise NotStatic("one variable holds `defaultdict`s that have different factories")
    if type(factory) is Closure and _captures(factory) and not ev.env.region.is_outermost:
        raise NotStatic("the factory of a `defaultdict` that is made in a loop or a branch uses variables")
    family.factory, columns_of(ev, family).has_factory = (name, factory), True
    return made


def _captures(closure: Closure) -> bool:
    names = {node.id for node in gast.walk(closure.node) if type(node) is gast.Name}
    return bool(closure.defaults) or any(map(closure.frame.cell, names))


def _factory(ev: Evaluator, collection: Collection) -> Any:
    if collection.family.factory is None:
        raise NotStatic("a `defaultdict` is used before its factory is known")
    factory = collection.family.factory[1]
    if not is_constant(factory) and not columns_of(ev, collection.family).has_factory:
        raise NotStatic("a `defaultdict` is used before its factory is known")
    return factory


@helper
def has_default(ev: Evaluator, collection: Collection) -> bool:
    return _factory(ev, collection) is not None


@helper
def default(ev: Evaluator, collection: Collection) -> Value:
    """A call of the factory. What it makes has one site, wherever the key was missing."""
    if (factory := _factory(ev, collection)) in (int, float, complex, bool, str, tuple):
        return factory()  # type: ignore[no-any-return]
    site = "default", collection.family.site
    with ev.env.within(dataclasses.replace(ev.env.frame, site=site, node=None)):
        return ev.call(factory, ())
