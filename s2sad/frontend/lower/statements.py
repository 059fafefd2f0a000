"""Statements. A jump sets flags, but mostly the code after it can move into the other branch instead."""

from __future__ import annotations

import functools
import importlib.util
import operator
import sys
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import gast
import numpy as np

from s2sad.frontend.control import branches
from s2sad.frontend.lower import expressions, names
from s2sad.frontend.semantics import attributes, iteration, operators, subscripts
from s2sad.frontend.values.kinds import UNBOUND, Cell, Value, has_type
from s2sad.ir.nodes import Var
from s2sad.ir.types import Array, Numeric, Opaque
from s2sad.syntax import scopes
from s2sad.syntax.scopes import Node

if TYPE_CHECKING:
    from s2sad.frontend.state.evaluator import Lowering

_MAX_SINKING = 40
"""How deep the code after `if test: return` may nest in `else` branches. From there on it tests a flag."""


def run(lw: Lowering, statements: list[Node], depth: int = 0) -> None:
    live, position = lw.frame.live, 0

    def until_a_jump() -> None:
        nonlocal position
        while position < len(statements) and live.value is True:
            node, position = statements[position], position + 1
            lw.at(node)
            if type(node) is gast.If:
                if _if(lw, node, statements, position, depth):
                    position = len(statements)
            elif type(node) in _STATEMENTS:
                _STATEMENTS[type(node)](lw, node)
            else:
                lw.decline(f"a `{type(node).__name__.lower()}` statement is only followed as it runs")

    until_a_jump()
    if depth < _MAX_SINKING and position < len(statements):
        branches.when(lw, live, lambda: run(lw, statements[position:], depth + 1))
        return
    while position < len(statements) and live.value is not False:
        branches.when(lw, live, until_a_jump)


def _if(lw: Lowering, node: Node, block: list[Node], after: int, depth: int) -> bool:
    """Whether the rest, `block[after:]`, was lowered too, in the branch that does not jump."""
    test = lw.decided(expressions.condition(lw, node.test))
    lw.at(node)
    sides = [node.body, node.orelse]
    jumps = [scopes.always_leaves(side) and not scopes.only_raises(side) for side in sides]
    sinks = type(test) is Var and depth < _MAX_SINKING and after < len(block) and any(jumps)
    then, orelse = (side + block[after:] if sinks and not jump else side for side, jump in zip(sides, jumps))
    branches.branch(lw, test, lambda: run(lw, then, depth + sinks), lambda: run(lw, orelse, depth + sinks))
    return sinks


def _return(lw: Lowering, node: Node) -> None:
    finish(lw, expressions.evaluate(lw, node.value) if node.value else None)


def finish(lw: Lowering, value: Value) -> None:
    frame = lw.frame
    lw.set(frame.result, value)
    for flag in (frame.live, frame.pending, *frame.loops):
        lw.set(flag, False)


def _break(lw: Lowering, node: Node) -> None:
    lw.set(lw.frame.loops[-1], False)
    lw.set(lw.frame.live, False)


def _continue(lw: Lowering, node: Node) -> None:
    lw.set(lw.frame.live, False)


def _loop(lw: Lowering, node: Node) -> None:
    frame = lw.frame
    lw.set(frame.pending, True)
    has_break = scopes.breaks(node.body)
    unbroken = Cell(True, "looping") if has_break else frame.pending
    assigned = [cell for name in frame.scope.assigned_in(node) if (cell := frame.cell(name))]

    def trip() -> None:
        for flag in (frame.pending, *frame.loops):
            lw.set(flag, True)
        run(lw, node.body)
        lw.set(frame.live, True)
        lw.at(node)

    def visit(item: Value) -> None:
        lw.at(node)
        assign(lw, node.target, item)
        trip()

    frame.loops.append(unbroken)
    try:
        if type(node) is gast.For:
            iterable = expressions.evaluate(lw, node.iter)
            lw.at(node)
            iteration.each(lw, iterable, visit, unbroken, assigned)
        else:
            _while(lw, node, trip, unbroken, assigned)
    finally:
        frame.loops.pop()
    is_endless = type(node) is gast.While and type(node.test) is gast.Constant and bool(node.test.value)
    lw.set(frame.live, False if is_endless and not has_break else frame.pending.value)
    if node.orelse and not is_endless:
        branches.when(lw, unbroken, lambda: run(lw, node.orelse))


def _while(lw: Lowering, node: Node, trip: Callable[[], None], unbroken: Cell, assigned: list[Cell]) -> None:
    """The test is lowered before the loop and again at the end of each trip."""

    def test() -> Value:
        value = expressions.condition(lw, node.test)
        lw.at(node)
        return operators.as_boolean(lw, value)

    def trip_and_test(index: None = None) -> None:
        trip()
        lw.set(go, branches.branch(lw, unbroken.value, test, lambda: False))

    go = Cell(test(), "looping")
    for _ in range(iteration.MAX_UNROLLED if lw.frame.is_rule else 0):
        if go.value is not True or type(node.test) is gast.Constant:
            break
        trip_and_test()
    if go.value is not False:
        branches.loop(lw, None, trip_and_test, go, assigned)


def assign(lw: Lowering, target: Node, value: Value) -> None:
    kind = type(target)
    if kind is gast.Name:
        names.store(lw, target.id, value)
    elif kind is gast.Subscript:
        container = expressions.evaluate(lw, target.value)
        lw.call(operator.setitem, (container, expressions.evaluate(lw, target.slice), value))
    elif kind is gast.Attribute:
        attributes.put(lw, expressions.evaluate(lw, target.value), lw.frame.mangled(target.attr), value)
    else:
        _unpack(lw, target.elts, value)


def _unpack(lw: Lowering, targets: list[Node], value: Value) -> None:
    star = next((k for k, target in enumerate(targets) if type(target) is gast.Starred), None)
    if star is None:
        items = lw.unpack(value, len(targets))
    else:
        items = lw.items(value)
        stop = len(items) - (len(targets) - star - 1)
        if stop < star:
            lw.decline("there are not enough values to unpack")
        items[star:stop] = [lw.new_list(items[star:stop])]
    for target, item in zip(targets, items, strict=True):
        assign(lw, target.value if type(target) is gast.Starred else target, item)


def _assign(lw: Lowering, node: Node) -> None:
    if node.value is not None:
        value = expressions.evaluate(lw, node.value)
        lw.at(node)
        for target in node.targets if type(node) is gast.Assign else [node.target]:
            assign(lw, target, value)


def _augmented(lw: Lowering, node: Node) -> None:
    target, (plain, in_place) = node.target, expressions.OPERATORS[type(node.op)]

    def operand() -> Value:
        value = expressions.evaluate(lw, node.value)
        lw.at(node)
        return value

    if type(target) is gast.Name:
        old = names.load(lw, target.id)
        # A sum that starts as a number and goes on as an array: if it is private, rebinding is the same.
        rebinds = has_type(old, Numeric) and lw.frame.scope.is_unshared(target.id)
        names.store(lw, target.id, lw.call(plain if rebinds else in_place, (old, operand())))
        return
    owner = expressions.evaluate(lw, target.value)
    if type(target) is gast.Attribute:
        name = lw.frame.mangled(target.attr)
        old = lw.attribute(owner, name)
        attributes.put(lw, owner, name, lw.call(in_place, (old, operand())), unless=old)
        return
    index = expressions.evaluate(lw, target.slice)
    if has_type(owner, Array):
        operators.update_elements(lw, owner, index, plain, operand)
        return
    old = lw.call(operator.getitem, (owner, index))
    new = lw.call(in_place, (old, operand()))
    if new is not old or not subscripts.holds(lw, owner, index, old):
        lw.call(operator.setitem, (owner, index, new))


def _delete(lw: Lowering, node: Node) -> None:
    for target in node.targets if type(node) is gast.Delete else node.elts:
        if type(target) is gast.Name:
            names.load(lw, target.id)
            names.store(lw, target.id, UNBOUND)
        elif type(target) is gast.Subscript:
            lw.call(operator.delitem, [expressions.evaluate(lw, x) for x in (target.value, target.slice)])
        elif type(target) is gast.Attribute:
            lw.decline("an attribute is deleted")
        else:
            _delete(lw, target)


def _raise(lw: Lowering, node: Node) -> None:
    if node.exc is None or (node.cause and not isinstance(node.cause, gast.Constant)):
        lw.decline("an exception is raised from another")
    error = expressions.evaluate(lw, node.exc)
    error = lw.call(error, ()) if isinstance(error, type) else error
    if not has_type(error, Opaque):
        lw.decline("what is raised is not known in advance")
    lw.at(node)
    branches.throw(lw, error)


def _assert(lw: Lowering, node: Node) -> None:
    def fail() -> None:
        branches.throw(lw, lw.call(AssertionError, [expressions.evaluate(lw, node.msg)] if node.msg else []))

    if not sys.flags.optimize:
        test = expressions.condition(lw, node.test)
        lw.at(node)
        branches.branch(lw, test, lambda: None, fail)


def _with(lw: Lowering, node: Node) -> None:
    """Only `np.errstate` that ignores: anything else could change what runs."""
    for item in node.items:
        call = item.context_expr
        if (
            type(call) is not gast.Call
            or item.optional_vars
            or expressions.evaluate(lw, call.func) is not np.errstate
        ):
            lw.decline("a `with` statement is only followed as it runs")
        _, settings = expressions.arguments(lw, call)
        if not all(isinstance(setting, str) and setting == "ignore" for setting in settings.values()):
            lw.decline("`np.errstate` does more than ignore")
        if "all" not in settings and not lw.frame.is_rule:
            _require_only_warnings(lw, frozenset(np.geterr().keys() - settings.keys()))
    outer, lw.quiet = lw.quiet, True
    try:
        run(lw, node.body)
    finally:
        lw.quiet = outer


def _require_only_warnings(lw: Lowering, kinds: frozenset[str]) -> None:
    """Quiet code ignores every kind of floating-point event, which must not hide one that is to raise."""
    guards, only_warns = lw.world.guards, _only_warns(kinds)
    guards.require(f"{guards.refer(_only_warns)}({guards.refer(kinds)}) is {only_warns}")
    if not only_warns:
        lw.decline("NumPy is told to act on an event that this `np.errstate` does not ignore")


def _only_warns(kinds: frozenset[str]) -> bool:
    for kind, action in np.geterr().items():
        if action not in ("ignore", "warn") and kind in kinds:
            return False
    return True


def _module(lw: Lowering, name: str) -> Any:
    if name not in sys.modules:
        if name.partition(".")[0] not in ("numpy", "scipy", "math", "cmath", "s2sad"):
            lw.decline(f"`{name}` has yet to be imported")
        importlib.import_module(name)
    guards = lw.world.guards
    guards.require(f"{guards.refer(sys.modules)}[{name!r}] is {guards.refer(sys.modules[name])}")
    return sys.modules[name]


def _import(lw: Lowering, node: Node) -> None:
    for alias in node.names:
        module, root = _module(lw, alias.name), alias.name.partition(".")[0]
        names.store(lw, alias.asname or root, module if alias.asname else _module(lw, root))


def _import_from(lw: Lowering, node: Node) -> None:
    package = lw.frame.real.__globals__.get("__package__")
    module = _module(lw, importlib.util.resolve_name("." * (node.level or 0) + (node.module or ""), package))
    for alias in node.names:
        names.store(lw, alias.asname or alias.name, lw.attribute(module, alias.name))


def _define(lw: Lowering, node: Node) -> None:
    decorators = [expressions.evaluate(lw, decorator) for decorator in node.decorator_list]
    function = expressions.closure(lw, node)
    for decorator in reversed(decorators):
        function = lw.call(decorator, (function,))
    names.store(lw, node.name, function)


def _match(lw: Lowering, node: Node) -> None:
    subject = expressions.evaluate(lw, node.subject)

    def try_case(position: int) -> None:
        if position < len(node.cases):
            case = node.cases[position]
            test = _matches(lw, case.pattern, subject)
            if case.guard:
                test = branches.branch(lw, test, lambda: expressions.condition(lw, case.guard), lambda: False)
            lw.at(case.pattern)
            branches.branch(lw, test, lambda: run(lw, case.body), lambda: try_case(position + 1))

    try_case(0)


def _matches(lw: Lowering, pattern: Node, subject: Value) -> Value:
    kind = type(pattern)
    if kind is gast.MatchValue:
        return operators.truth(lw, lw.call(operator.eq, (subject, expressions.evaluate(lw, pattern.value))))
    if kind is gast.MatchSingleton:
        return lw.call(operator.is_, (subject, pattern.value))
    if kind is gast.MatchOr:
        return operators.any_of(lw, [functools.partial(_matches, lw, p, subject) for p in pattern.patterns])
    if kind is not gast.MatchAs or pattern.pattern:
        lw.decline("a pattern that takes its subject apart is only followed as it runs")
    if pattern.name:
        names.store(lw, pattern.name, subject)
    return True


def _expression(lw: Lowering, node: Node) -> None:
    hand_over, expression = lw.frame.hand_over, node.value
    if hand_over and type(expression) is gast.Yield:
        hand_over(expressions.evaluate(lw, expression.value) if expression.value else None)
    elif hand_over and type(expression) is gast.YieldFrom:
        lw.set(lw.frame.pending, True)
        iteration.each(lw, expressions.evaluate(lw, expression.value), hand_over, lw.frame.pending)
        lw.set(lw.frame.live, lw.frame.pending.value)
    else:
        expressions.evaluate(lw, expression)


def _nothing(lw: Lowering, node: Node) -> None:
    pass


_STATEMENTS: dict[type, Callable[[Lowering, Node], object]] = {
    gast.Expr: _expression,
    gast.Assign: _assign,
    gast.AnnAssign: _assign,
    gast.AugAssign: _augmented,
    gast.Delete: _delete,
    gast.Return: _return,
    gast.Break: _break,
    gast.Continue: _continue,
    gast.For: _loop,
    gast.While: _loop,
    gast.Raise: _raise,
    gast.Assert: _assert,
    gast.With: _with,
    gast.Match: _match,
    gast.Import: _import,
    gast.ImportFrom: _import_from,
    gast.FunctionDef: _define,
    gast.Pass: _nothing,
    gast.Global: _nothing,
    gast.Nonlocal: _nothing,
}
