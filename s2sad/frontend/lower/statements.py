"""Statements.

The core form has no jumps. In `if x < 0: return 0.0` and then `y = ...`, the second statement is sunk into
the `else` branch. Where that cannot be done, the jump clears a flag, and what follows is under `if running:`.
"""

from __future__ import annotations

import functools
import importlib.util
import itertools
import operator
import sys
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import gast

from s2sad.errors import NotStatic
from s2sad.frontend.control import branches, handlers, loops, raising
from s2sad.frontend.guards.world import World
from s2sad.frontend.lower import contexts, exceptions, expressions, names, patterns
from s2sad.frontend.semantics import cached, operators, subscripts
from s2sad.frontend.semantics.iterating import iteration
from s2sad.frontend.semantics.objects import attributes
from s2sad.frontend.state.environment import Environment
from s2sad.frontend.state.evaluator import Evaluator
from s2sad.frontend.values.hints import Retry
from s2sad.frontend.values.kinds import UNBOUND, Cell, Consumer, Value
from s2sad.frontend.values.predicates import has_type
from s2sad.ir.nodes import Var
from s2sad.ir.types import Array, Numeric
from s2sad.syntax import scopes
from s2sad.syntax.scopes import Node

_REGISTERING = (cached,)
"""Importing it registers its intrinsic."""
_MAX_SINKING = 40
"""How deep the code after `if test: return` may nest in `else` branches. From there on it tests a flag."""


def run(ev: Evaluator, statements: list[Node], depth: int = 0) -> None:
    if not statements:
        return
    first, *others = _groups(statements)
    _run_group(ev, first, depth)
    for group in others:
        ev.env.at(group[0])
        branches.when(ev, ev.env.frame.live, functools.partial(_run_group, ev, group, depth))


def _groups(statements: list[Node]) -> list[list[Node]]:
    """The statements in runs with few enough jumps to nest: 100 early returns give runs of 40, 40 and 20."""
    if len(statements) <= _MAX_SINKING:
        return [statements]
    jumps = [k for k, node in enumerate(statements) if type(node) is gast.If and any(_jumping_sides(node))]
    cuts = [0, *jumps[_MAX_SINKING::_MAX_SINKING], len(statements)]
    return [statements[start:stop] for start, stop in itertools.pairwise(cuts)]


def _jumping_sides(node: Node) -> list[bool]:
    return [scopes.always_leaves(side) and not scopes.only_raises(side) for side in (node.body, node.orelse)]


def _run_group(ev: Evaluator, statements: list[Node], depth: int) -> None:
    live, position = ev.env.frame.live, 0

    def until_a_jump() -> None:
        nonlocal position
        while position < len(statements) and live.value is True:
            node, position = statements[position], position + 1
            ev.env.at(node)
            if type(node) is gast.If:
                if _if(ev, node, statements, position, depth):
                    position = len(statements)
            elif type(node) in _STATEMENTS:
                _STATEMENTS[type(node)](ev, node)
            else:
                raise NotStatic(f"a `{type(node).__name__.lower()}` statement is only followed as it runs")

    until_a_jump()
    if depth < _MAX_SINKING and position < len(statements):
        branches.when(ev, live, lambda: run(ev, statements[position:], depth + 1))
        return
    while position < len(statements) and live.value is not False:
        ev.env.at(statements[position])
        branches.when(ev, live, until_a_jump)


def _if(ev: Evaluator, node: Node, block: list[Node], after: int, depth: int) -> bool:
    """Whether the rest, `block[after:]`, was lowered too, in the branch that does not jump."""
    test = ev.env.decided(expressions.condition(ev, node.test))
    ev.env.at(node)
    sides, jumps = (node.body, node.orelse), _jumping_sides(node)
    sinks = type(test) is Var and depth < _MAX_SINKING and after < len(block) and any(jumps)
    then, orelse = (side + block[after:] if sinks and not jump else side for side, jump in zip(sides, jumps))

    def side(statements: list[Node]) -> None:
        if _only_reports(statements):
            ev.env.at(statements[0])
            raising.rarely(ev, test, lambda: run(ev, statements, depth + sinks))
        else:
            run(ev, statements, depth + sinks)

    branches.branch(ev, test, lambda: side(then), lambda: side(orelse))
    return sinks


def _only_reports(statements: list[Node]) -> bool:
    """Whether they end in `raise`, or are nothing but calls."""
    are_calls = (type(node) is gast.Expr and type(node.value) is gast.Call for node in statements)
    return scopes.only_raises(statements) or (bool(statements) and all(are_calls))


def _return(ev: Evaluator, node: Node) -> None:
    finish(ev.env, expressions.evaluate(ev, node.value) if node.value else None)


def finish(env: Environment, value: Value) -> None:
    frame = env.frame
    env.set(frame.result, value)
    for flag in (frame.live, frame.pending, *frame.loops):
        env.set(flag, False)


def _break(ev: Evaluator, node: Node) -> None:
    ev.env.set(ev.env.frame.loops[-1], False)
    ev.env.set(ev.env.frame.live, False)


def _continue(ev: Evaluator, node: Node) -> None:
    ev.env.set(ev.env.frame.live, False)


def _loop(ev: Evaluator, node: Node) -> None:
    frame = ev.env.frame
    if (
        frame.on_yield
        and ("recursive", frame.on_yield.of) in ev.env.hints
        and _only_passes_on(frame.scope, node)
    ):
        _yield_from(ev, frame.on_yield, node.iter)
        return
    ev.env.set(frame.pending, True)
    has_break = scopes.breaks(node.body)
    unbroken = Cell(True, "looping") if has_break else frame.pending
    assigned = [cell for name in frame.scope.assigned_in(node) if (cell := frame.cell(name))]

    def trip() -> None:
        for flag in (frame.pending, *frame.loops):
            ev.env.set(flag, True)
        run(ev, node.body)
        ev.env.set(frame.live, True)
        ev.env.at(node)

    def visit(item: Value) -> None:
        ev.env.at(node)
        expressions.assign(ev, node.target, item)
        trip()

    frame.loops.append(unbroken)
    site = ev.env.site
    try:
        if type(node) is gast.For:
            iterable = expressions.only_read(ev, node.iter)
            ev.env.at(node)
            iteration.each(ev, iterable, visit, unbroken, assigned)
        else:
            _while(ev, node, trip, unbroken, assigned)
    except Retry as error:
        if error.hint is None and error.why.endswith("on every path"):  # A list at first, and then an array.
            ev.env.flow.retreat = ev.env.flow.retreat or (("start", site), True)
        raise
    finally:
        frame.loops.pop()
    is_endless = type(node) is gast.While and type(node.test) is gast.Constant and bool(node.test.value)
    ev.env.set(frame.live, False if is_endless and not has_break else frame.pending.value)
    if node.orelse and not is_endless:
        branches.when(ev, unbroken, lambda: run(ev, node.orelse))


def _while(ev: Evaluator, node: Node, trip: Callable[[], None], unbroken: Cell, assigned: list[Cell]) -> None:
    """The test is lowered before the loop and again at the end of each trip."""

    def test() -> Value:
        value = expressions.condition(ev, node.test)
        ev.env.at(node)
        return operators.as_boolean(ev, value)

    def trip_and_test(index: None = None) -> None:
        trip()
        ev.env.set(go, branches.branch(ev, unbroken.value, test, lambda: False))

    go = Cell(test(), "looping")
    for _ in range(iteration.MAX_UNROLLED_IN_RULES if ev.env.frame.is_rule else 0):
        if go.value is not True or type(node.test) is gast.Constant:
            break
        trip_and_test()
    if go.value is not False:
        loops.loop(ev, None, trip_and_test, go, assigned)


def _assign(ev: Evaluator, node: Node) -> None:
    if node.value is not None:
        # A loop sends nothing back to a `yield`.
        value = (_expression if type(node.value) is gast.Yield else _value_of)(ev, node)
        ev.env.at(node)
        for target in node.targets if type(node) is gast.Assign else [node.target]:
            expressions.assign(ev, target, value)


def _value_of(ev: Evaluator, node: Node) -> Value:
    return expressions.evaluate(ev, node.value)


def _augmented(ev: Evaluator, node: Node) -> None:
    target, (plain, in_place) = node.target, expressions.OPERATORS[type(node.op)]

    def operand() -> Value:
        value = expressions.evaluate(ev, node.value)
        ev.env.at(node)
        return value

    if type(target) is gast.Name:
        old = names.load(ev, target.id)
        # `total += array` after `total = 0` may or may not be in place. With no other name, none can tell.
        rebinds = has_type(old, Numeric) and ev.env.frame.scope.is_unshared(target.id)
        names.store(ev.env, target.id, ev.call(plain if rebinds else in_place, (old, operand())))
        return
    owner = expressions.evaluate(ev, target.value)
    if type(target) is gast.Attribute:
        name = ev.env.frame.mangled(target.attr)
        old = attributes.get(ev, owner, name)
        attributes.put(ev, owner, name, ev.call(in_place, (old, operand())), unless=old)
        return
    index = expressions.evaluate(ev, target.slice)
    if has_type(owner, Array):
        operators.update_elements(ev, owner, index, plain, operand)
        return
    old = ev.call(operator.getitem, (owner, index))
    new = ev.call(in_place, (old, operand()))
    if new is not old or not subscripts.holds(ev, owner, index, old):
        ev.call(operator.setitem, (owner, index, new))


def _delete(ev: Evaluator, node: Node) -> None:
    for target in node.targets if type(node) is gast.Delete else node.elts:
        if type(target) is gast.Name:
            names.load(ev, target.id)
            names.store(ev.env, target.id, UNBOUND)
        elif type(target) is gast.Subscript:
            ev.call(operator.delitem, [expressions.evaluate(ev, x) for x in (target.value, target.slice)])
        elif type(target) is gast.Attribute:
            ev.call(delattr, (expressions.evaluate(ev, target.value), ev.env.frame.mangled(target.attr)))
        else:
            _delete(ev, target)


def _module(world: World, name: str) -> Any:
    if name not in sys.modules:
        if name.partition(".")[0] not in ("numpy", "scipy", "math", "cmath", "s2sad"):
            raise NotStatic(f"`{name}` has yet to be imported")
        importlib.import_module(name)
    guards = world.guards
    guards.require(f"{guards.refer(sys.modules)}[{name!r}] is {guards.refer(sys.modules[name])}")
    return sys.modules[name]


def _import(ev: Evaluator, node: Node) -> None:
    for alias in node.names:
        module, root = _module(ev.world, alias.name), alias.name.partition(".")[0]
        names.store(ev.env, alias.asname or root, module if alias.asname else _module(ev.world, root))


def _import_from(ev: Evaluator, node: Node) -> None:
    package = ev.env.frame.real.__globals__.get("__package__")
    module = _module(
        ev.world, importlib.util.resolve_name("." * (node.level or 0) + (node.module or ""), package)
    )
    for alias in node.names:
        names.store(ev.env, alias.asname or alias.name, attributes.get(ev, module, alias.name))


def _define(ev: Evaluator, node: Node) -> None:
    decorators = [expressions.evaluate(ev, decorator) for decorator in node.decorator_list]
    function: Value = expressions.closure(ev, node)
    for decorator in reversed(decorators):
        function = ev.call(decorator, (function,))
    names.store(ev.env, node.name, function)


def _match(ev: Evaluator, node: Node) -> None:
    subject = expressions.evaluate(ev, node.subject)

    def try_case(position: int) -> None:
        if position < len(node.cases):
            case = node.cases[position]
            test = patterns.matches(ev, case.pattern, subject)
            if case.guard:
                test = branches.branch(ev, test, lambda: expressions.condition(ev, case.guard), lambda: False)
            ev.env.at(case.pattern)
            branches.branch(ev, test, lambda: run(ev, case.body), lambda: try_case(position + 1))

    try_case(0)


def _expression(ev: Evaluator, node: Node) -> None:
    on_yield, expression = ev.env.frame.on_yield, node.value
    if on_yield and type(expression) is gast.Yield:
        Delegation(ev, on_yield)(expressions.evaluate(ev, expression.value) if expression.value else None)
    elif on_yield and type(expression) is gast.YieldFrom:
        _yield_from(ev, on_yield, expression.value)
    else:
        expressions.evaluate(ev, expression)


def _yield_from(ev: Evaluator, consumer: Consumer, source: Node) -> None:
    frame = ev.env.frame
    ev.env.set(frame.pending, True)
    iteration.each(ev, expressions.evaluate(ev, source), Delegation(ev, consumer), frame.pending)
    for flag in (frame.live, *frame.loops):
        ev.env.set(flag, frame.pending.value)


@dataclass(frozen=True)
class Delegation:
    """Yields each item that it is called with."""

    ev: Evaluator
    consumer: Consumer

    def __call__(self, item: Value) -> None:
        with handlers.yielding(self.ev.env):
            self.consumer.take(item)


def _only_passes_on(scope: scopes.Scope, node: Node) -> bool:
    """Whether it is `for x in xs: yield x`, and `x` is not used otherwise."""
    if type(node) is not gast.For or type(node.target) is not gast.Name or node.orelse or node.body[1:]:
        return False
    given: Any = node.body[0].value if type(node.body[0]) is gast.Expr else None
    if type(given) is not gast.Yield:
        return False
    names = (x for each in scope.body for x in gast.walk(each) if type(x) is gast.Name)
    return {x for x in names if x.id == node.target.id} == {node.target, given.value}


def _nothing(ev: Evaluator, node: Node) -> None:
    pass


_STATEMENTS: dict[type, Callable[[Evaluator, Node], object]] = {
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
    gast.Try: functools.partial(exceptions.lower_try, run),
    gast.Raise: exceptions.lower_raise,
    gast.Assert: exceptions.lower_assert,
    gast.With: functools.partial(contexts.lower_with, run),
    gast.Match: _match,
    gast.Import: _import,
    gast.ImportFrom: _import_from,
    gast.FunctionDef: _define,
    gast.Pass: _nothing,
    gast.Global: _nothing,
    gast.Nonlocal: _nothing,
}
