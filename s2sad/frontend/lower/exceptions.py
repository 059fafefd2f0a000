"""`try`, `raise` and `assert`."""

from __future__ import annotations

import sys
from collections.abc import Callable
from typing import Any

import gast

from s2sad.errors import NotStatic
from s2sad.frontend.control import branches, handlers, raising
from s2sad.frontend.heap import operands
from s2sad.frontend.lower import expressions, names
from s2sad.frontend.semantics import exceptions, library
from s2sad.frontend.state.evaluator import Evaluator
from s2sad.frontend.values.kinds import UNBOUND, Value
from s2sad.frontend.values.predicates import has_type
from s2sad.ir.nodes import Var
from s2sad.ir.types import Opaque
from s2sad.runtime import probes
from s2sad.syntax.scopes import Node

Run = Callable[[Evaluator, list[Node]], None]
"""Lowers a block of statements."""


def lower_try(run: Run, ev: Evaluator, node: Node) -> None:
    if not node.finalbody:
        _with_except_clauses(run, ev, node)
    elif not node.handlers:
        handlers.cleaned_up(ev, lambda: run(ev, node.body), lambda error: run(ev, node.finalbody))
    else:
        handlers.cleaned_up(
            ev, lambda: _with_except_clauses(run, ev, node), lambda error: run(ev, node.finalbody)
        )


def _with_except_clauses(run: Run, ev: Evaluator, node: Node) -> None:
    clauses = [
        (
            classes_in(
                operands.constant(ev, expressions.evaluate(ev, each.type)) if each.type else BaseException
            ),
            each,
        )
        for each in node.handlers
    ]

    def catch(error: Var) -> None:
        assert isinstance(error.type, Opaque)
        clause = next(each for classes, each in clauses if issubclass(error.type.cls, classes))
        if clause.name:
            names.store(ev.env, clause.name.id, exceptions.as_caught(ev.env, error))
        run(ev, clause.body)
        if clause.name:
            names.store(ev.env, clause.name.id, UNBOUND)

    def otherwise() -> None:
        if node.orelse:
            branches.when(ev, ev.env.frame.live, lambda: run(ev, node.orelse))

    caught = tuple(cls for classes, _ in clauses for cls in classes)
    handlers.protected(ev, lambda: run(ev, node.body), caught, catch, otherwise)


def classes_in(named: Any) -> tuple[type, ...]:
    classes = named if type(named) is tuple else (named,)
    if not all(isinstance(cls, type) and issubclass(cls, BaseException) for cls in classes):
        raise NotStatic("what is caught is not a class of exceptions")
    if KeyboardInterrupt in classes:
        raise NotStatic("an interrupt is caught, and compiled code cannot say where it had got to")
    return classes


def lower_raise(ev: Evaluator, node: Node) -> None:
    if node.exc is None:
        if not ev.env.flow.handled:
            raise NotStatic("there is no exception to raise again")
        branches.throw(ev.ir, ev.env.flow.handled[-1])
    error = _exception(ev, node.exc)
    if error.type == Opaque(StopIteration) and (
        ev.env.frame.on_yield or len(ev.env.frames) - 1 in ev.env.flow.resumed
    ):
        raise NotStatic("a generator raises `StopIteration`")
    if node.cause and not isinstance(node.cause, gast.Constant):
        cause = _exception(ev, node.cause)
        chained = library.droppable(ev.ir, probes.caused_by, error.type, (error, cause))
        if error in ev.env.flow.made:
            ev.env.flow.made[chained] = ev.env.flow.made[error]
        error = chained
    ev.env.at(node)
    branches.throw(ev.ir, error)


def _exception(ev: Evaluator, node: Node) -> Var:
    error: Value = expressions.evaluate(ev, node)
    error = exceptions.real(ev.call(error, ()) if isinstance(error, type) else error)
    if not has_type(error, Opaque) or not issubclass(error.type.cls, BaseException):  # type: ignore[union-attr]
        raise NotStatic("what is raised is not known in advance")
    return error


def lower_assert(ev: Evaluator, node: Node) -> None:
    def fail() -> None:
        message = [expressions.evaluate(ev, node.msg)] if node.msg else []
        branches.throw(ev.ir, ev.call(AssertionError, message))

    if not sys.flags.optimize:
        test = expressions.condition(ev, node.test)
        ev.env.at(node)
        branches.branch(ev, test, lambda: None, lambda: raising.rarely(ev, test, fail))
