"""Expressions. Each operator becomes a call of its function in `operator`."""

from __future__ import annotations

import functools
import operator
import types
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

import gast

from s2sad.frontend.control import branches
from s2sad.frontend.frames import Frame
from s2sad.frontend.heap import dicts
from s2sad.frontend.lower import names, statements
from s2sad.frontend.semantics import iteration, operators
from s2sad.frontend.values.kinds import SHORT, Cell, Closure, Lazy, Super, Value
from s2sad.syntax import scopes
from s2sad.syntax.scopes import Node

if TYPE_CHECKING:
    from s2sad.frontend.state.evaluator import Lowering

OPERATORS: dict[type, tuple[Any, Any]] = {
    gast.Add: (operator.add, operator.iadd),
    gast.Sub: (operator.sub, operator.isub),
    gast.Mult: (operator.mul, operator.imul),
    gast.Div: (operator.truediv, operator.itruediv),
    gast.FloorDiv: (operator.floordiv, operator.ifloordiv),
    gast.Mod: (operator.mod, operator.imod),
    gast.Pow: (operator.pow, operator.ipow),
    gast.MatMult: (operator.matmul, operator.imatmul),
    gast.BitAnd: (operator.and_, operator.iand),
    gast.BitOr: (operator.or_, operator.ior),
    gast.BitXor: (operator.xor, operator.ixor),
    gast.LShift: (operator.lshift, operator.ilshift),
    gast.RShift: (operator.rshift, operator.irshift),
}
_UNARY = {gast.USub: operator.neg, gast.UAdd: operator.pos, gast.Invert: operator.invert}
_COMPARISONS = {
    gast.Lt: operator.lt,
    gast.LtE: operator.le,
    gast.Gt: operator.gt,
    gast.GtE: operator.ge,
    gast.Eq: operator.eq,
    gast.NotEq: operator.ne,
    gast.Is: operator.is_,
    gast.IsNot: operator.is_not,
}


def evaluate(lw: Lowering, node: Node) -> Value:
    handler = _EXPRESSIONS.get(type(node))
    if handler is None:
        lw.decline(f"a `{type(node).__name__.lower()}` expression is only followed as it runs")
    return lw.usable(handler(lw, node))


def condition(lw: Lowering, node: Node) -> Value:
    """A scalar with the expression's truth, which spares `and` and `or` from merging their operands."""
    if type(node) is gast.BoolOp:
        combine = operators.all_of if type(node.op) is gast.And else operators.any_of
        return combine(lw, [functools.partial(condition, lw, part) for part in node.values])
    return operators.truth(lw, evaluate(lw, node))


def _call_at(lw: Lowering, node: Node, function: Any, *operands: Node) -> Value:
    args = [evaluate(lw, operand) for operand in operands]
    lw.at(node)
    return lw.call(function, args)


def _unary(lw: Lowering, node: Node) -> Value:
    if type(node.op) is gast.Not:
        return operators.negation(lw, condition(lw, node.operand))
    return _call_at(lw, node, _UNARY[type(node.op)], node.operand)


def _short_circuit(lw: Lowering, node: Node, position: int = 0) -> Value:
    value = evaluate(lw, node.values[position])
    if position + 1 == len(node.values):
        return value
    test = operators.truth(lw, value)
    lw.at(node)
    sides = (lambda: _short_circuit(lw, node, position + 1)), (lambda: value)
    return branches.branch(lw, test, *(sides if type(node.op) is gast.And else sides[::-1]))


def _compare(lw: Lowering, node: Node) -> Value:
    def link(left: Value, position: int) -> Value:
        right, kind = evaluate(lw, node.comparators[position]), type(node.ops[position])
        lw.at(node)
        if kind in _COMPARISONS:
            outcome = lw.call(_COMPARISONS[kind], (left, right))
        else:
            outcome = lw.call(operator.contains, (right, left))
            outcome = outcome if kind is gast.In else operators.negation(lw, outcome)
        if position + 1 == len(node.ops):
            return outcome
        return branches.branch(
            lw, operators.truth(lw, outcome), lambda: link(right, position + 1), lambda: outcome
        )

    return link(evaluate(lw, node.left), 0)


def _conditional(lw: Lowering, node: Node) -> Value:
    test = condition(lw, node.test)
    lw.at(node)
    return branches.branch(lw, test, lambda: evaluate(lw, node.body), lambda: evaluate(lw, node.orelse))


def _spread(lw: Lowering, nodes: Sequence[Node]) -> list[Value]:
    values = []
    for node in nodes:
        values += lw.items(evaluate(lw, node.value)) if type(node) is gast.Starred else [evaluate(lw, node)]
    return values


def arguments(lw: Lowering, node: Node) -> tuple[list[Value], dict[str, Value]]:
    args = _spread(lw, node.args)
    kwargs: dict[str, Value] = {}
    for keyword in node.keywords:
        value = evaluate(lw, keyword.value)
        more = {keyword.arg: value} if keyword.arg else dicts.entries(lw, value)
        if not kwargs.keys().isdisjoint(more):
            lw.decline("a keyword argument is given twice")
        kwargs.update(more)
    return args, kwargs


def _call(lw: Lowering, node: Node) -> Value:
    function = evaluate(lw, node.func)
    args, kwargs = arguments(lw, node)
    lw.at(node)
    if function is super and not args and lw.frame.scope.positional:
        return Super(names.load(lw, "__class__"), names.load(lw, lw.frame.scope.positional[0]))
    return lw.call(function, args, kwargs)


def _attribute(lw: Lowering, node: Node) -> Value:
    owner = evaluate(lw, node.value)
    lw.at(node)
    return lw.attribute(owner, lw.frame.mangled(node.attr))


def _list(lw: Lowering, node: Node) -> Value:
    items = _spread(lw, node.elts)
    lw.at(node)
    return lw.new_list(items)


def _set(lw: Lowering, node: Node) -> Value:
    return frozenset(lw.constant(tuple(_spread(lw, node.elts))))


def _dict(lw: Lowering, node: Node) -> Value:
    entries = {}
    for key, value in zip(node.keys, node.values):
        if key is None:
            entries.update(dicts.entries(lw, evaluate(lw, value)))
        else:
            name = lw.constant(evaluate(lw, key))
            entries[name] = evaluate(lw, value)
    return dicts.new_dict(lw, entries)


def _slice(lw: Lowering, node: Node) -> Value:
    return slice(*[evaluate(lw, part) if part else None for part in (node.lower, node.upper, node.step)])


def _named(lw: Lowering, node: Node) -> Value:
    value = evaluate(lw, node.value)
    names.store(lw, node.target.id, value)
    return value


def closure(lw: Lowering, node: Node) -> Closure:
    spec = node.args
    positional = [*spec.posonlyargs, *spec.args]
    given = [*zip(positional[len(positional) - len(spec.defaults) :], spec.defaults)]
    given += zip(spec.kwonlyargs, spec.kw_defaults)
    return Closure(node, lw.frame, {arg.id: evaluate(lw, default) for arg, default in given if default})


def _generator(lw: Lowering, node: Node) -> Lazy:
    """Nothing runs until it is consumed, and then its loops are lowered round the consumer's code."""
    outer, first = lw.frame, evaluate(lw, node.generators[0].iter)
    lw.at(node)
    site = lw.site

    def produce(visit: Callable[[Value], object], go: Cell | None, assigned: Sequence[Cell]) -> None:
        consumer = lw.frame
        frame = Frame(
            outer.scope, outer.function, outer.file, outer.class_name, outer.is_rule, outer.callers, site
        )
        frame.parent, frame.node = outer, node
        frame.declare(scopes.assigned_names([clause.target for clause in node.generators]))

        def clause(position: int) -> None:
            if position == len(node.generators):
                parts = (node.key, node.value) if type(node) is gast.DictComp else (node.elt,)
                values = tuple([evaluate(lw, part) for part in parts])
                with lw.within(consumer):
                    visit(values if len(parts) > 1 else values[0])
                return
            current = node.generators[position]

            def step(item: Value) -> None:
                statements.assign(lw, current.target, item)
                test = operators.all_of(lw, [functools.partial(condition, lw, x) for x in current.ifs])
                lw.at(current.target)
                branches.branch(lw, test, lambda: clause(position + 1), lambda: None)

            iterable = evaluate(lw, current.iter) if position else first
            lw.at(current.target)
            iteration.each(lw, iterable, step, go, assigned, unroll_up_to=SHORT)

        with lw.within(frame):
            clause(0)

    return Lazy(types.GeneratorType, (produce,))


def _comprehension(cls: type) -> Callable[[Lowering, Node], Value]:
    return lambda lw, node: lw.call(cls, (_generator(lw, node),))


def _formatted(lw: Lowering, node: Node) -> Value:
    template, values = "", []
    for part in node.values:
        if type(part) is gast.Constant:
            template += part.value.replace("{", "{{").replace("}", "}}")
            continue
        values.append(evaluate(lw, part.value))
        conversion = f"!{chr(part.conversion)}" if part.conversion > 0 else ""
        spec = f":{lw.constant(evaluate(lw, part.format_spec))}" if part.format_spec else ""
        template += f"{{{conversion}{spec}}}"
    return lw.call(str.format, (template, *values))


_EXPRESSIONS: dict[type, Callable[[Lowering, Node], Value]] = {
    gast.Constant: lambda lw, node: node.value,
    gast.Name: lambda lw, node: names.load(lw, node.id),
    gast.BinOp: lambda lw, node: _call_at(lw, node, OPERATORS[type(node.op)][0], node.left, node.right),
    gast.Subscript: lambda lw, node: _call_at(lw, node, operator.getitem, node.value, node.slice),
    gast.UnaryOp: _unary,
    gast.BoolOp: _short_circuit,
    gast.Compare: _compare,
    gast.IfExp: _conditional,
    gast.Call: _call,
    gast.Attribute: _attribute,
    gast.Tuple: lambda lw, node: tuple(_spread(lw, node.elts)),
    gast.List: _list,
    gast.Set: _set,
    gast.Dict: _dict,
    gast.Slice: _slice,
    gast.NamedExpr: _named,
    gast.Lambda: closure,
    gast.GeneratorExp: _generator,
    gast.ListComp: _comprehension(list),
    gast.DictComp: _comprehension(dict),
    gast.JoinedStr: _formatted,
}
