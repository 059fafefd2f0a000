"""Lowering the body of a Python function in place of a call of it."""

from __future__ import annotations

import functools
import types
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import gast

from s2sad.errors import SourceError
from s2sad.frontend.control import branches
from s2sad.frontend.frames import Frame
from s2sad.frontend.guards.world import AMBIENT, LIBRARIES
from s2sad.frontend.heap import dicts
from s2sad.frontend.lower import statements
from s2sad.frontend.semantics import iteration
from s2sad.frontend.values.kinds import Cell, Closure, Lazy, Outside, Value
from s2sad.syntax.scopes import Node, Scope
from s2sad.syntax.source import find_definition, is_library

if TYPE_CHECKING:
    from s2sad.frontend.state.evaluator import Lowering

_MAX_RECURSION = 24
_RECURSION_COST = 10
"""What a recursive call counts as, in unrolled trips of a loop."""
_MAX_REENTRIES = 3
"""How often a function may be within itself across run-time branches or loops, as nested integrators are."""

_scope_of = functools.lru_cache(maxsize=4096)(Scope)


def _package(function: types.FunctionType) -> str:
    return str(function.__globals__.get("__name__")).partition(".")[0]


def is_readable(function: types.FunctionType) -> bool:
    """Whether its source is to be followed. That of NumPy and its like is not: they have rules."""
    package = _package(function)
    return package == "s2sad" or package not in LIBRARIES or not is_library(function.__code__)


def inline(lw: Lowering, function: Any, args: tuple[Value, ...], kwargs: Mapping[str, Value]) -> Value:
    if type(function) is types.FunctionType and _package(function) != "s2sad":
        text = lw.world.guards.refer(function)
        lw.world.guards.require(f"{text}.__code__ is {lw.world.guards.refer(function.__code__)}")
        function = Outside(function, text, AMBIENT, function.__name__)
    frame = _new_frame(lw, function)
    frame.declare(frame.scope.locals)
    for name, value in _bind(lw, function, frame.node, frame.scope, args, kwargs).items():
        frame.cells[name].value = value
    if not frame.scope.is_generator:
        return _run(lw, frame)
    if type(frame.node) is gast.AsyncFunctionDef:
        lw.decline("a coroutine is only followed as it runs")

    def produce(visit: Callable[[Value], object], go: Cell | None, assigned: Sequence[Cell]) -> None:
        consumer = lw.frame

        def hand_over(item: Value) -> None:
            with lw.within(consumer):
                visit(item)
            branches.branch(lw, go.value if go else True, lambda: None, lambda: statements.finish(lw, None))

        frame.hand_over = hand_over
        _run(lw, frame)

    return Lazy(types.GeneratorType, (produce,))


def _run(lw: Lowering, frame: Frame) -> Value:
    node = frame.node
    regions = [region for active, region in lw.active_calls if active is node]
    lw.unrolled += _RECURSION_COST if regions and not frame.is_rule else 0
    if len(regions) > _MAX_RECURSION or lw.unrolled > iteration.MAX_TRIPS:
        lw.decline("a recursion is too deep to unroll")
    if len({id(region) for region in regions}) > _MAX_REENTRIES:
        lw.decline("the depth of a recursion is only known as it runs", (("decide", frame.scope), True))
    lw.active_calls.append((node, lw.region))
    forced, lw.forced = lw.forced, lw.forced and frame.scope.is_generator
    try:
        with lw.within(frame):
            statements.run(lw, frame.scope.body)
            branches.when(lw, frame.live, lambda: statements.finish(lw, None))
            return lw.usable(frame.result.value)
    finally:
        lw.active_calls.pop()
        lw.forced = forced


def _new_frame(lw: Lowering, function: Any) -> Frame:
    callers, site = lw.builder.origin, lw.site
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
    real = function.value if type(function) is Outside else function
    try:
        definition = find_definition(real.__code__, real.__globals__)
    except SourceError as error:
        lw.decline(error.why)
    lw.reached[real.__code__] = None
    node, is_rule = definition.node, _package(real) == "s2sad"
    return Frame(
        _scope_of(node), function, definition.file, definition.class_name, is_rule, callers, site, None, node
    )


def _bind(
    lw: Lowering,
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
        lw.decline(f"`{getattr(node, 'name', 'lambda')}` does not take these arguments")
    for name in (*scope.positional, *scope.keyword_only):
        if name not in bound:
            bound[name] = _default(lw, function, scope, name)
    if spec.vararg:
        bound[spec.vararg.id] = args[len(scope.positional) :]
    if spec.kwarg:
        bound[spec.kwarg.id] = dicts.new_dict(lw, extra)
    return bound


def _default(lw: Lowering, function: Any, scope: Scope, name: str) -> Value:
    if type(function) is Closure:
        if name in function.defaults:
            return function.defaults[name]
    else:
        real = function.value if type(function) is Outside else function
        key: Any
        if name in scope.keyword_only:
            attribute, key = "__kwdefaults__", name
            exists = name in (real.__kwdefaults__ or ())
        else:
            attribute, key = "__defaults__", scope.positional.index(name) - len(scope.positional)
            exists = -key <= len(real.__defaults__ or ())
        if exists:
            value = getattr(real, attribute)[key]
            if type(function) is not Outside or _package(real) == "s2sad":
                return lw.world.trusted(value, name)
            path = (*function.path, ("default", name))
            return lw.world.read(value, f"{function.text}.{attribute}[{key!r}]", path, name)
    lw.decline(f"the argument `{name}` is missing")
