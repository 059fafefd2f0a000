"""Variables: local, enclosing, captured from outside, global and built in."""

from __future__ import annotations

import builtins

from s2sad.errors import NotStatic
from s2sad.frontend.control import branches
from s2sad.frontend.guards.world import World
from s2sad.frontend.heap import outside
from s2sad.frontend.state.environment import Environment
from s2sad.frontend.state.evaluator import Evaluator
from s2sad.frontend.values.collection import (
    Collection,
)
from s2sad.frontend.values.kinds import UNBOUND, Cell, Container, External, Maybe, Value
from s2sad.frontend.values.predicates import narrowed
from s2sad.ir.nodes import UNDEFINED, Var


def load(ev: Evaluator, name: str) -> Value:
    cell = ev.env.frame.cell(name)
    if cell is None:
        return _load_outside(ev.env, ev.world, ev.env.frame.mangled(name))
    value: Value = narrowed(cell.value, ev.env.facts)
    if value is UNBOUND or value is UNDEFINED or (type(value) is Maybe and value.absent is UNBOUND):
        message = f"cannot access local variable {name!r} where it is not associated with a value"
        error = UnboundLocalError if name in ev.env.frame.cells else NameError
        if not isinstance(value, Maybe):
            branches.throw(ev.ir, ev.call(error, (message,)))
        branches.require(ev, value.present, error, message)
        value = value.value
    return ev.env.usable(value)


def store(env: Environment, name: str, value: Value) -> None:
    target = env.frame.cell(name) or outside.named(env, name)
    cell = target if isinstance(target, Cell) else target.cell
    if isinstance(value, (Var, Container, Collection)) and not value.name:
        value.name = cell.name
    if isinstance(target, Cell):
        env.set(target, value)
    else:
        outside.assign(env, target, value)


def _load_outside(env: Environment, world: World, name: str) -> Value:
    world, function, real = world, env.frame.function, env.frame.real
    if name in real.__code__.co_freevars:
        if isinstance(function, External):
            return world.captured(function, name)
        position = real.__code__.co_freevars.index(name)
        try:
            contents = real.__closure__[position].cell_contents
        except ValueError:
            raise NotStatic(f"`{name}` has no value yet") from None
        return world.unguarded(contents, name)
    namespace = real.__globals__
    if env.frame.is_rule:
        value = world.unguarded(namespace[name], name) if name in namespace else UNBOUND
    else:
        assert isinstance(function, External)
        value = world.entry(namespace, world.namespace(namespace, f"{function.text}.__globals__"), name)
    if value is not UNBOUND:
        return value
    if not hasattr(builtins, name):
        raise NotStatic(f"`{name}` is not defined")
    return world.unguarded(getattr(builtins, name), name)
