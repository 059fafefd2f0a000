"""The frame of a call: finding the callee's definition, and binding the arguments to its parameters."""

from __future__ import annotations

import functools
import operator
import types
from collections.abc import Mapping
from typing import Any

from s2sad.errors import NotStatic, SourceError
from s2sad.frontend.control import branches
from s2sad.frontend.guards.classes import LIBRARIES
from s2sad.frontend.guards.world import GLOBAL_PATH, World
from s2sad.frontend.heap import dicts
from s2sad.frontend.state.emitter import Emitter
from s2sad.frontend.state.environment import Environment
from s2sad.frontend.state.evaluator import Evaluator
from s2sad.frontend.values.kinds import Args, Closure, External, Frame, Keywords, Spread, Value
from s2sad.syntax.scopes import Node, Scope
from s2sad.syntax.source import find_definition, is_library

_scope_of = functools.lru_cache(maxsize=4096)(Scope)


def bound_frame(ev: Evaluator, function: Any, args: Args, kwargs: Keywords) -> Frame:
    """A frame for a `Closure` or a Python function, with its parameters set. It emits nothing."""
    if type(function) is types.FunctionType and _package(function) != "s2sad":
        text = ev.world.guards.refer(function)
        ev.world.guards.require(f"{text}.__code__ is {ev.world.guards.refer(function.__code__)}")
        function = External(function, text, GLOBAL_PATH, function.__name__)
    frame = _new_frame(ev.ir, ev.env, function)
    frame.declare(frame.scope.locals)
    for name, value in _bind(ev.env, ev.world, function, frame.node, frame.scope, args, kwargs).items():
        frame.cells[name].value = value
    return frame


def spread(ev: Evaluator, function: Any, args: Args, kwargs: Keywords) -> Args:
    """The arguments, with as many taken from the `Spread` as the function's named parameters need."""
    *given, last = args
    assert type(last) is Spread
    frame = _new_frame(ev.ir, ev.env, function)
    spec, wanted = frame.node.args, [x for x in frame.scope.positional[len(given) :] if x not in kwargs]
    named = frame.scope.positional
    is_optional = not set(named[len(named) - len(spec.defaults) :]).isdisjoint(wanted)
    if is_optional or len(given) > len(named) or wanted != list(named[len(given) :][: len(wanted)]):
        raise NotStatic("the number of arguments is needed in advance, but is only known as the code runs")
    suits = ev.helper(operator.ge if spec.vararg else operator.eq, ev.helper(len, last.items), len(wanted))
    branches.require(ev, suits, TypeError, "a function is given the wrong number of arguments")
    given += [ev.call(operator.getitem, (last.items, k)) for k in range(len(wanted))]
    if spec.vararg:
        given.append(Spread(ev.call(operator.getitem, (last.items, slice(len(wanted), None)))))
    return tuple(given)


def _package(function: types.FunctionType) -> str:
    return str(function.__globals__.get("__name__")).partition(".")[0]


def is_readable(function: types.FunctionType) -> bool:
    """Whether its source is to be followed. That of NumPy and its like is not: they have rules."""
    package = _package(function)
    return package == "s2sad" or package not in LIBRARIES or not is_library(function.__code__)


def _new_frame(ir: Emitter, env: Environment, function: Any) -> Frame:
    callers, site = ir.origin, env.site
    if type(function) is Closure:
        node, outer = function.node, function.frame
        return Frame(
            _scope_of(node),
            outer.function,
            outer.file,
            outer.class_name,
            outer.is_rule,
            callers,
            site,
            outer,
            node,
        )
    real = function.value if type(function) is External else function
    try:
        definition = find_definition(real.__code__, real.__globals__)
    except SourceError as error:
        raise NotStatic(error.why) from None
    env.heap.world.reached[real.__code__] = None
    node, is_rule = definition.node, _package(real) == "s2sad"
    return Frame(
        _scope_of(node), function, definition.file, definition.class_name, is_rule, callers, site, None, node
    )


def _bind(
    env: Environment,
    world: World,
    function: Any,
    node: Node,
    scope: Scope,
    args: tuple[Value, ...],
    kwargs: Mapping[str, Value],
) -> dict[str, Value]:
    spec, bound = node.args, dict(zip(scope.positional, args))
    extra: dict[str, Value] = {}
    by_name = [*scope.positional[len(spec.posonlyargs) :], *scope.keyword_only]
    suits = spec.vararg is not None or len(args) <= len(scope.positional)
    for name, value in kwargs.items():
        suits &= name not in bound if name in by_name else spec.kwarg is not None
        (bound if name in by_name else extra)[name] = value
    if not suits:
        raise NotStatic(f"`{getattr(node, 'name', 'lambda')}` does not take these arguments")
    for name in (*scope.positional, *scope.keyword_only):
        if name not in bound:
            bound[name] = _default(world, function, scope, name)
    if spec.vararg:
        rest = args[len(scope.positional) :]
        bound[spec.vararg.id] = rest[0].items if rest and type(rest[0]) is Spread else rest
    if spec.kwarg:
        bound[spec.kwarg.id] = dicts.new_dict(env, extra)
    return bound


def _default(world: World, function: Any, scope: Scope, name: str) -> Value:
    if type(function) is Closure:
        if name in function.defaults:
            return function.defaults[name]
    else:
        real = function.value if type(function) is External else function
        key: Any
        if name in scope.keyword_only:
            attribute, key = "__kwdefaults__", name
            exists = name in (real.__kwdefaults__ or ())
        else:
            attribute, key = "__defaults__", scope.positional.index(name) - len(scope.positional)
            exists = -key <= len(real.__defaults__ or ())
        if exists:
            value = getattr(real, attribute)[key]
            if type(function) is not External or _package(real) == "s2sad":
                return world.unguarded(value, name)
            path = (*function.path, ("default", name))
            return world.read(value, f"{function.text}.{attribute}[{key!r}]", path, name)
    raise NotStatic(f"the argument `{name}` is missing")
