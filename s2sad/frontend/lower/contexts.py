"""`with`: the user's own managers, `contextlib`'s, NumPy's error state, warning filters and locks."""

from __future__ import annotations

import contextlib
import threading
import warnings
from collections.abc import Callable, Iterator
from typing import Any

import gast
import numpy as np

from s2sad.errors import NotStatic
from s2sad.frontend.control import branches, handlers, raising
from s2sad.frontend.guards.world import World
from s2sad.frontend.heap import operands
from s2sad.frontend.lower import exceptions, expressions
from s2sad.frontend.semantics import operators
from s2sad.frontend.semantics.exceptions import as_caught
from s2sad.frontend.semantics.intrinsics import accepts, intrinsic
from s2sad.frontend.semantics.objects import attributes
from s2sad.frontend.state.environment import Environment
from s2sad.frontend.state.evaluator import Evaluator
from s2sad.frontend.state.flow import Reporting
from s2sad.frontend.values.kinds import Cell, Conflict, External, LazyIterator, Partial, Value
from s2sad.frontend.values.predicates import class_of
from s2sad.ir.nodes import Var
from s2sad.syntax.scopes import Node

Body = Callable[[Value], None]
"""Lowers the block, given what `as` binds."""

_KINDS = ("divide", "over", "under", "invalid")
_LOCKS = (type(threading.Lock()), type(threading.RLock()))
_HELPER = contextlib.contextmanager(iter).__code__
_TRACEBACK = Conflict("a traceback is only known as the code runs")


def lower_with(run: exceptions.Run, ev: Evaluator, node: Node, position: int = 0) -> None:
    if position == len(node.items):
        run(ev, node.body)
        return
    item = node.items[position]

    def body(entered: Value) -> None:
        if item.optional_vars:
            expressions.assign(ev, item.optional_vars, entered)
        lower_with(run, ev, node, position + 1)

    if type(call := item.context_expr) is not gast.Call:
        _managed(ev, expressions.evaluate(ev, call), body)
        return
    function = expressions.evaluate(ev, call.func)
    args, kwargs = expressions.arguments(ev, call)
    ev.env.at(call)
    if isinstance(function, type) and function in _KNOWN:
        if not accepts(_KNOWN[function], len(args) + 1, tuple(kwargs)):
            raise NotStatic(f"`{function.__name__}` with these arguments is only followed as it runs")
        _KNOWN[function](ev, body, *args, **kwargs)
    elif (generating := _generator_function(ev.world, function)) is not None:
        _generated(ev, ev.call(generating, args, kwargs), body)
    else:
        _managed(ev, ev.call(function, args, kwargs), body)


def _managed(ev: Evaluator, manager: Value, body: Body) -> None:
    if type(manager) is External and type(manager.value) in _LOCKS:
        _require_no_rival(ev.world, manager)
        body(True)
        return
    leave = attributes.special(ev, manager, "__exit__")
    entered = attributes.call_special(ev, manager, "__enter__")

    def clean_up(error: Var | None) -> Value:
        if error is None:
            ev.call(leave, (None, None, None))
            return None
        return operators.truth(ev, ev.call(leave, (class_of(error), as_caught(ev.env, error), _TRACEBACK)))

    handlers.cleaned_up(ev, lambda: body(entered), clean_up)


def _require_no_rival(world: World, lock: External) -> None:
    """Compiled code reads what is shared before it runs, so a lock is left out, if nobody contests it."""
    is_alone = _is_uncontested(lock.value)
    world.guards.require(f"{world.guards.refer(_is_uncontested)}({lock.text}) is {is_alone}")
    if not is_alone:
        raise NotStatic("a lock is taken while other threads run")


def _is_uncontested(lock: Any) -> bool:
    others = threading.enumerate() if threading.active_count() > 1 else ()
    if any(each is not threading.current_thread() and not each.name.startswith("s2sad") for each in others):
        return False
    if is_free := bool(lock.acquire(blocking=False)):
        lock.release()
    return is_free


def _as_manager(function: Value) -> Value:
    """Stands for what `contextlib.contextmanager` makes of a function, which only `with` can call."""
    raise NotStatic("a context manager is made apart from its `with` statement")


intrinsic(contextlib.contextmanager)(lambda ev, func: Partial(_as_manager, (func,)))


def _generator_function(world: World, function: Value) -> Value:
    """The function under `@contextmanager`, or None."""
    if type(function) is Partial:
        if function.function is _as_manager:
            return function.args[0]
        inner = _generator_function(world, function.function)
        return inner and Partial(inner, function.args, function.kwargs)
    if type(function) is External and getattr(function.value, "__code__", None) is _HELPER:
        path, text = (*function.path, ("cell", "func")), f"{function.text}.__closure__[0].cell_contents"
        return world.read(function.value.__closure__[0].cell_contents, text, path, function.name)
    return None


def _generated(ev: Evaluator, generator: Value, body: Body) -> None:
    """The block goes in the place of the `yield`, within the generator's own handlers."""
    if type(generator) is not LazyIterator or len(generator.parts) != 2 or generator.used:
        raise NotStatic("a context manager is not a plain generator")
    jumps, has_yielded = handlers.Jumps(ev.env, True), Cell(False)

    def visit(entered: Value) -> None:
        if has_yielded.value is not False or ev.env.loop_memo is not loop:
            raise NotStatic("a context manager may yield twice")
        ev.env.set(has_yielded, True)
        body(entered)
        jumps.save()

    loop, produce, frame = ev.env.loop_memo, generator.parts[0], generator.parts[1]
    ev.env.flow.managers.add(frame)
    produce(visit, None, ())
    branches.require(ev, has_yielded.value, RuntimeError, "generator didn't yield")
    jumps.restore()


def _suppress(ev: Evaluator, body: Body, /, *classes: Value) -> None:
    caught = exceptions.classes_in(operands.constant(ev, classes))
    handlers.protected(ev, lambda: body(None), caught, lambda error: None)


def _null_context(ev: Evaluator, body: Body, /, enter_result: Value = None) -> None:
    body(enter_result)


def _error_state(ev: Evaluator, body: Body, /, all: Value = None, **kinds: Value) -> None:
    given = {**dict.fromkeys(_KINDS if all else (), all), **kinds}
    events = {kind: operands.constant(ev, action) for kind, action in given.items() if action is not None}
    if not events.keys() <= {*_KINDS} or not {*events.values()} <= {"ignore", "raise"}:
        raise NotStatic("`np.errstate` does more than ignore or raise")
    outer = ev.env.flow.reporting
    with _reporting(ev):
        _report(ev.env, ev.world, outer._replace(events={**outer.events, **events}))
        body(None)


def _catch_warnings(ev: Evaluator, body: Body, /, *, action: Value = None, category: Value = Warning) -> None:
    outer = ev.env.flow.reporting
    with _reporting(ev):
        ev.env.flow.reporting = outer._replace(filters=outer.filters or (), since=ev.env.region.start)
        if action is not None:
            _add_filter(ev, action, category)
        body(None)


@intrinsic(warnings.simplefilter)
def _add_filter(ev: Evaluator, action: Value, category: Value = Warning) -> None:
    reporting, added = ev.env.flow.reporting, operands.constant(ev, (action, category))
    if (
        reporting.filters is None
        or reporting.since != ev.env.region.start
        or added[0] not in ("ignore", "error")
    ):
        raise NotStatic(
            "the filters of warnings are changed for the rest of the program, or on some paths only"
        )
    _report(ev.env, ev.world, reporting._replace(filters=(added, *reporting.filters)))


@intrinsic(warnings.filterwarnings)
def _add_filter_by_name(ev: Evaluator, action: Value, *, category: Value = Warning) -> None:
    _add_filter(ev, action, category)


@contextlib.contextmanager
def _reporting(ev: Evaluator) -> Iterator[None]:
    outer = ev.env.flow.reporting, ev.env.quiet
    try:
        with raising.watched(ev):
            yield
    finally:
        ev.env.flow.reporting, ev.env.quiet = outer


def _report(env: Environment, world: World, reporting: Reporting) -> None:
    """From here on operations are quiet, and tested for the events that are to raise."""
    action = next((act for act, kind in reporting.filters or () if issubclass(RuntimeWarning, kind)), None)
    if not reporting.events and action is None:
        env.flow.reporting = reporting
        return
    others = frozenset(_KINDS) - reporting.events.keys()
    if others and not env.frame.is_rule:
        _require_only_warnings(world, others)
    alarms = {FloatingPointError: [kind for kind, act in reporting.events.items() if act == "raise"]}
    if action == "error":
        settings, guards = np.geterr(), world.guards
        guards.require(f"{guards.refer(np.geterr)}() == {guards.refer(settings)}")
        alarms[RuntimeWarning] = [kind for kind in sorted(others) if settings[kind] == "warn"]  # type: ignore[index, literal-required]
    sounding = tuple((cls, tuple(kinds)) for cls, kinds in alarms.items() if kinds)
    env.flow.reporting, env.quiet = reporting._replace(alarms=sounding), True
    env.at(env.frame.node)


def _require_only_warnings(world: World, kinds: frozenset[str]) -> None:
    """`errstate(over="ignore")` compiles as `all="ignore"`, which is wrong if other events are to raise."""
    guards, only_warns = world.guards, _only_warns(kinds)
    guards.require(f"{guards.refer(_only_warns)}({guards.refer(kinds)}) is {only_warns}")
    if not only_warns:
        raise NotStatic("NumPy is told to act on an event that this block does not name")


def _only_warns(kinds: frozenset[str]) -> bool:
    for kind, action in np.geterr().items():
        if action not in ("ignore", "warn") and kind in kinds:
            return False
    return True


_KNOWN: dict[type, Callable[..., None]] = {
    contextlib.suppress: _suppress,
    contextlib.nullcontext: _null_context,
    np.errstate: _error_state,
    warnings.catch_warnings: _catch_warnings,
}
