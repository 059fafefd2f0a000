"""Variables: local, enclosing, captured from outside, global and built in."""

from __future__ import annotations

import builtins
from typing import TYPE_CHECKING

from s2sad.frontend.control import branches
from s2sad.frontend.values.kinds import UNBOUND, Container, Maybe, Outside, Value
from s2sad.ir.nodes import UNDEFINED, Var

if TYPE_CHECKING:
    from s2sad.frontend.state.evaluator import Lowering


def load(lw: Lowering, name: str) -> Value:
    cell = lw.frame.cell(name)
    if cell is None:
        return _load_outside(lw, lw.frame.mangled(name))
    value: Value = branches.narrowed(cell.value, lw.region.facts)
    if value is UNBOUND or value is UNDEFINED or (type(value) is Maybe and value.absent is UNBOUND):
        message = f"cannot access local variable {name!r} where it is not associated with a value"
        error = UnboundLocalError if name in lw.frame.cells else NameError
        if not isinstance(value, Maybe):
            branches.throw(lw, lw.call(error, (message,)))
        branches.require(lw, value.present, error, message)
        value = value.value
    return lw.usable(value)


def store(lw: Lowering, name: str, value: Value) -> None:
    cell = lw.frame.cell(name)
    if cell is None:
        lw.decline(f"`{name}` is assigned, and outlives the call")
    if type(value) in (Var, Container) and not value.name:
        value.name = cell.name
    lw.set(cell, value)


def _load_outside(lw: Lowering, name: str) -> Value:
    world, function, real = lw.world, lw.frame.function, lw.frame.real
    if name in real.__code__.co_freevars:
        position = real.__code__.co_freevars.index(name)
        try:
            contents = real.__closure__[position].cell_contents
        except ValueError:
            lw.decline(f"`{name}` has no value yet")
        if not isinstance(function, Outside):
            return world.trusted(contents, name)
        text = f"{function.text}.__closure__[{position}].cell_contents"
        return world.read(contents, text, (*function.path, ("cell", name)), name)
    namespace = real.__globals__
    if lw.frame.is_rule:
        value = world.trusted(namespace[name], name) if name in namespace else UNBOUND
    else:
        assert isinstance(function, Outside)
        value = world.entry(namespace, world.namespace(namespace, f"{function.text}.__globals__"), name)
    if value is not UNBOUND:
        return value
    if not hasattr(builtins, name):
        lw.decline(f"`{name}` is not defined")
    return world.trusted(getattr(builtins, name), name)
