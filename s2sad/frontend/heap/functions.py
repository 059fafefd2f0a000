"""Closures as data, as in `[Reaction(arrhenius(a, e)) for a, e in table]`.

Closures of one definition differ only in what they have captured. So one of them is kept as a *model*, and
each is held as a `Product` of that model and its own captured values.
"""

from __future__ import annotations

import dataclasses
from types import FunctionType
from typing import Any

import gast

from s2sad.errors import NotStatic, SourceError
from s2sad.frontend.guards.world import GLOBAL_PATH
from s2sad.frontend.state.environment import Environment
from s2sad.frontend.state.heap import Heap
from s2sad.frontend.values.kinds import UNBOUND, Cell, Closure, External, Frame, Value
from s2sad.rules import registry
from s2sad.syntax.scopes import Scope
from s2sad.syntax.source import Definition, find_definition


def _own_frames(env: Environment, closure: Closure) -> list[Frame]:
    """The enclosing frames that are made anew for each closure, innermost first."""
    frames, frame = [], closure.frame
    while frame and (env.home_of(frame.live) is None or ("own frames", frame.scope) in env.hints):
        frames.append(frame)
        frame = frame.parent  # type: ignore[assignment]
    return frames


def _is_final(frame: Frame, name: str) -> bool:
    """Whether the variable will keep its present value."""
    if name in frame.scope.assigned_from_within:
        return False
    is_comprehension = frame.parent is not None and frame.parent.scope is frame.scope
    is_bound = getattr(value := frame.cells[name].value, "absent", value) is not UNBOUND
    return frame.pending.value is False or (
        is_bound and name in frame.scope.bound_once and not is_comprehension
    )


def captured_by(env: Environment, closure: Closure) -> dict[tuple[int, str], Value]:
    """Its defaults, at depth -1, and the variables of the frames that are its own."""
    found = {(-1, name): value for name, value in closure.defaults.items()}
    names = dict.fromkeys(node.id for node in gast.walk(closure.node) if type(node) is gast.Name)
    for depth, frame in enumerate(_own_frames(env, closure)):
        used = [x for x in names if x in frame.cells and closure.frame.cell(x) is frame.cells[x]]
        if not all(_is_final(frame, name) for name in used):
            raise NotStatic("a function is stored as the code runs, and what it captures may yet change")
        found |= {(depth, name): frame.cells[name].value for name in used}
    return found


def shared_frame(env: Environment, closure: Closure) -> Frame | None:
    """The innermost enclosing frame that all such closures share."""
    own = _own_frames(env, closure)
    return own[-1].parent if own else closure.frame


def made_like(model: Closure, shared: Frame | None, captured: dict[tuple[int, str], Value]) -> Closure:
    def renewed(frame: Frame | None, depth: int) -> Any:
        if frame is shared or frame is None:
            return frame
        cells = {name: Cell(value, name) for (at, name), value in captured.items() if at == depth}
        parent = renewed(frame.parent, depth + 1)
        return dataclasses.replace(frame, cells=cells, parent=parent, live=Cell(False), pending=Cell(False))

    defaults = {name: value for (depth, name), value in captured.items() if depth < 0}
    return Closure(model.node, renewed(model.frame, 0), defaults)


def _definition(function: FunctionType) -> Definition | None:
    try:
        return find_definition(function.__code__, function.__globals__)
    except SourceError:
        return None


def names_in(function: FunctionType) -> tuple[tuple[int, str], ...] | None:
    """For a closure from outside, what `captured_by` would have as keys. None if it cannot be taken apart."""
    code, definition = function.__code__, _definition(function)
    if definition is None or function.__kwdefaults__ or Scope(definition.node).assigned_from_within:
        return None
    defaulted = code.co_varnames[code.co_argcount - len(function.__defaults__ or ()) : code.co_argcount]
    return (*((-1, name) for name in defaulted), *((0, name) for name in code.co_freevars))


def parts_of(function: FunctionType, model: FunctionType) -> tuple[Any, ...]:
    """The model, then the values for `names_in`. Raises ValueError if the function is not like the model."""
    is_alike = function.__code__ is model.__code__ and function.__globals__ is model.__globals__
    if not is_alike or function.__kwdefaults__ or (registry.generation and registry.find_custom(function)):
        raise ValueError("it is another function")
    return model, *(function.__defaults__ or ()), *[cell.cell_contents for cell in function.__closure__ or ()]


def read_like(heap: Heap, model: FunctionType, captured: dict[tuple[int, str], Value]) -> Closure:
    definition, guards = _definition(model), heap.world.guards
    assert definition is not None
    guards.require(f"{guards.refer(model)}.__code__ is {guards.refer(model.__code__)}")
    heap.world.reached[model.__code__] = None
    heap.reads_closures = True
    outside, node = External(model, guards.refer(model), GLOBAL_PATH, model.__name__), definition.node
    frame = Frame(Scope(node), outside, definition.file, definition.class_name, False, (), (), node=node)
    frame.cells = {name: Cell(value, name) for (depth, name), value in captured.items() if depth == 0}
    defaults = {
        name: value for (depth, name), value in captured.items() if depth < 0 and value is not UNBOUND
    }
    return Closure(node, frame, defaults)
