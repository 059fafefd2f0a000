"""Expressions, and the targets of assignments. Each operator becomes a call of its function in `operator`."""

from __future__ import annotations

import dataclasses
import functools
import itertools
import operator
import types
from collections.abc import Callable, Sequence
from typing import Any, cast

import gast

from s2sad.errors import NotStatic
from s2sad.frontend.containers import tuples
from s2sad.frontend.control import branches, variants
from s2sad.frontend.guards.classes import is_library_owned, is_plain
from s2sad.frontend.heap import containers, dicts, operands, sequences
from s2sad.frontend.lower import binding, names
from s2sad.frontend.semantics import list_methods, operators
from s2sad.frontend.semantics.iterating import iteration, stepping
from s2sad.frontend.semantics.objects import attributes
from s2sad.frontend.state.evaluator import Evaluator
from s2sad.frontend.values.kinds import (
    SHORT,
    Cell,
    Closure,
    External,
    Frame,
    LazyIterator,
    Maybe,
    Partial,
    Spread,
    Super,
    Value,
    Variant,
)
from s2sad.frontend.values.predicates import class_of, is_constant
from s2sad.runtime import presumptions
from s2sad.syntax import scopes
from s2sad.syntax.scopes import Node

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


def evaluate(ev: Evaluator, node: Node) -> Value:
    handler = _EXPRESSIONS.get(type(node))
    if handler is None:
        raise NotStatic(f"a `{type(node).__name__.lower()}` expression is only followed as it runs")
    return ev.env.usable(handler(ev, node))


def condition(ev: Evaluator, node: Node) -> Value:
    """A scalar with the expression's truth, which spares `and` and `or` from merging their operands."""
    if type(node) is gast.BoolOp:
        combine = operators.all_of if type(node.op) is gast.And else operators.any_of
        return combine(ev, [functools.partial(condition, ev, part) for part in node.values])
    return operators.truth(ev, evaluate(ev, node))


def _call_at(ev: Evaluator, node: Node, function: Any, *parts: Node) -> Value:
    args = [evaluate(ev, part) for part in parts]
    ev.env.at(node)
    return ev.call(function, args)


def _unary(ev: Evaluator, node: Node) -> Value:
    if type(node.op) is gast.Not:
        return operators.negation(ev.ir, condition(ev, node.operand))
    return _call_at(ev, node, _UNARY[type(node.op)], node.operand)


def _short_circuit(ev: Evaluator, node: Node, position: int = 0) -> Value:
    value = evaluate(ev, node.values[position])
    if position + 1 == len(node.values):
        return value
    test = operators.truth(ev, value)
    ev.env.at(node)
    sides = (lambda: _short_circuit(ev, node, position + 1)), (lambda: value)
    return branches.branch(ev, test, *(sides if type(node.op) is gast.And else sides[::-1]))


def _compare(ev: Evaluator, node: Node) -> Value:
    def link(left: Value, position: int) -> Value:
        right, kind = only_read(ev, node.comparators[position]), type(node.ops[position])
        ev.env.at(node)
        if kind in _COMPARISONS:
            outcome = ev.call(_COMPARISONS[kind], (left, right))
        else:
            outcome = ev.call(operator.contains, (right, left))
            outcome = outcome if kind is gast.In else operators.negation(ev.ir, outcome)
        if position + 1 == len(node.ops):
            return outcome
        return branches.branch(
            ev, operators.truth(ev, outcome), lambda: link(right, position + 1), lambda: outcome
        )

    return link(evaluate(ev, node.left), 0)


def _conditional(ev: Evaluator, node: Node) -> Value:
    test = condition(ev, node.test)
    ev.env.at(node)
    return branches.branch(ev, test, lambda: evaluate(ev, node.body), lambda: evaluate(ev, node.orelse))


def _spread(ev: Evaluator, nodes: Sequence[Node]) -> list[Value]:
    values = []
    for node in nodes:
        values += ev.items(evaluate(ev, node.value)) if type(node) is gast.Starred else [evaluate(ev, node)]
    return values


def arguments(ev: Evaluator, node: Node) -> tuple[list[Value], dict[str, Value]]:
    args = _spread(ev, node.args)
    kwargs: dict[str, Value] = {}
    for keyword in node.keywords:
        value = evaluate(ev, keyword.value)
        more = {keyword.arg: value} if keyword.arg else containers.entries(ev.world, value)
        if not kwargs.keys().isdisjoint(more):
            raise NotStatic("a keyword argument is given twice")
        kwargs.update(more)
    return args, kwargs


def _call(ev: Evaluator, node: Node) -> Value:
    function = evaluate(ev, node.func)
    if node.args and type(node.args[-1]) is gast.Starred and not node.keywords:
        first = _spread(ev, node.args[:-1])
        return _call_with_all(ev, node, function, first, evaluate(ev, node.args[-1].value))
    args, kwargs = arguments(ev, node)
    ev.env.at(node)
    if function is super and not args and ev.env.frame.scope.positional:
        return Super(
            cast(type, names.load(ev, "__class__")), names.load(ev, ev.env.frame.scope.positional[0])
        )
    return ev.call(function, args, kwargs)


def _call_with_all(ev: Evaluator, node: Node, function: Value, first: list[Value], rest: Value) -> Value:
    """`function(*first, *rest)`. Some functions need not know in advance how many the rest are."""
    ev.env.at(node)
    if type(rest) is Variant:
        return variants.split(ev, rest, functools.partial(_call_with_all, ev, node, function, first))
    if ev.env.hinted("listed"):
        if function is zip and not first:
            return tuples.transposed(ev, rest)
        if function is itertools.chain and not first:
            return ev.call(itertools.chain.from_iterable, (ev.call(list, (rest,)),))
        if _is_written_in_python(function):
            return ev.call(function, (*first, Spread(ev.call(tuples.Tuple.new, (rest,)))))
        rest = ev.call(list, (rest,))
        count = operands.constant(ev, ev.call(presumptions.presumed, (ev.call(len, (rest,)), 2)))
        rest = tuple([ev.call(operator.getitem, (rest, k)) for k in range(count)])
    with iteration.retrying(ev.env, "listed"):
        args = ev.items(rest)
    ev.env.at(node)
    return ev.call(function, (*first, *args))


def _is_written_in_python(function: Value) -> bool:
    if type(function) is Partial:
        return _is_written_in_python(function.function)
    if isinstance(function, type):
        return (
            is_plain(function) and not dataclasses.is_dataclass(function) and not is_library_owned(function)
        )
    real = function.value if type(function) is External else None
    return type(function) is Closure or (type(real) is types.FunctionType and binding.is_readable(real))


def _attribute(ev: Evaluator, node: Node) -> Value:
    owner = evaluate(ev, node.value)
    ev.env.at(node)
    if node.attr == "send" and stepping.is_generator(owner):
        return Partial(types.GeneratorType.send, (owner,))
    name = ev.env.frame.mangled(node.attr)
    if not any(AttributeError in handler.classes for handler in ev.env.flow.handlers) or type(owner) is Maybe:
        return attributes.get(ev, owner, name)
    if (found := ev.call(getattr, (owner, name, ...))) is ...:
        message = f"{class_of(owner).__name__!r} object has no attribute {name!r}"
        branches.throw(ev.ir, ev.call(AttributeError, (message,)))
    if type(found) is Variant:
        raise NotStatic(f"whether `{name}` exists depends on the path taken")
    return found


def _parts(ev: Evaluator, node: Node) -> list[Value]:
    """The items of `[a, *b]`, in runs."""
    parts: list[Value] = []
    for part in node.elts:
        value = evaluate(ev, part.value if type(part) is gast.Starred else part)
        parts.append(list_methods.spread(ev, value) if type(part) is gast.Starred else (value,))
    ev.env.at(node)
    return parts


def _tuple(ev: Evaluator, node: Node) -> Value:
    if any(type(part) is gast.Starred for part in node.elts):
        return list_methods.tuple_of(ev, *_parts(ev, node))
    return tuple([evaluate(ev, part) for part in node.elts])


def _list(ev: Evaluator, node: Node) -> Value:
    parts = _parts(ev, node)
    if all(type(part) is tuple for part in parts):
        return sequences.new_list(ev, [item for part in parts for item in ev.items(part)])
    return list_methods.joined(ev, *parts)


def _set(ev: Evaluator, node: Node) -> Value:
    members: Any = _tuple(ev, node)
    ev.env.at(node)
    return frozenset(members) if ev.env.frame.is_rule and is_constant(members) else ev.call(set, (members,))


def only_read(ev: Evaluator, node: Node) -> Value:
    """As `evaluate`, for what follows `in`. A set of constants there is never changed, and is one itself."""
    if type(node) is not gast.Set:
        return evaluate(ev, node)
    members: Any = _tuple(ev, node)
    return frozenset(members) if is_constant(members) else ev.call(set, (members,))


def _dict(ev: Evaluator, node: Node) -> Value:
    ev.env.at(node)
    made = dicts.from_pairs(ev)
    for key, value in zip(node.keys, node.values):
        parts = [evaluate(ev, part) for part in (key, value) if part is not None]
        ev.env.at(node)
        ev.call(dict.update if key is None else operator.setitem, (made, *parts))
    return made


def _slice(ev: Evaluator, node: Node) -> Value:
    return slice(*[evaluate(ev, part) if part else None for part in (node.lower, node.upper, node.step)])


def _named(ev: Evaluator, node: Node) -> Value:
    value = evaluate(ev, node.value)
    names.store(ev.env, node.target.id, value)
    return value


def closure(ev: Evaluator, node: Node) -> Closure:
    spec = node.args
    positional = [*spec.posonlyargs, *spec.args]
    given = [*zip(positional[len(positional) - len(spec.defaults) :], spec.defaults)]
    given += zip(spec.kwonlyargs, spec.kw_defaults)
    return Closure(node, ev.env.frame, {arg.id: evaluate(ev, default) for arg, default in given if default})


def _generator(ev: Evaluator, node: Node) -> LazyIterator:
    """Nothing runs until it is consumed, and then its loops are lowered round the consumer's code."""
    outer, first = ev.env.frame, evaluate(ev, node.generators[0].iter)
    ev.env.at(node)
    site = ev.env.site

    def produce(visit: Callable[[Value], object], go: Cell | None, assigned: Sequence[Cell]) -> None:
        consumer = ev.env.frame
        frame = Frame(
            outer.scope, outer.function, outer.file, outer.class_name, outer.is_rule, outer.callers, site
        )
        frame.parent, frame.node = outer, node
        frame.declare(scopes.assigned_names([clause.target for clause in node.generators]))

        def clause(position: int) -> None:
            if position == len(node.generators):
                parts = (node.key, node.value) if type(node) is gast.DictComp else (node.elt,)
                values = tuple([evaluate(ev, part) for part in parts])
                with ev.env.within(consumer):
                    visit(values if len(parts) > 1 else values[0])
                return
            current = node.generators[position]

            def step(item: Value) -> None:
                assign(ev, current.target, item)
                test = operators.all_of(ev, [functools.partial(condition, ev, x) for x in current.ifs])
                ev.env.at(current.target)
                branches.branch(ev, test, lambda: clause(position + 1), lambda: None)

            iterable = evaluate(ev, current.iter) if position else first
            ev.env.at(current.target)
            iteration.each(ev, iterable, step, go, assigned, unroll_up_to=SHORT)

        with ev.env.within(frame):
            clause(0)

    return LazyIterator(types.GeneratorType, (produce, outer, node, first))


def _comprehension(cls: type) -> Callable[[Evaluator, Node], Value]:
    return lambda ev, node: ev.call(cls, (_generator(ev, node),))


def _formatted(ev: Evaluator, node: Node) -> Value:
    template, values = "", []
    for part in node.values:
        if type(part) is gast.Constant:
            template += part.value.replace("{", "{{").replace("}", "}}")
            continue
        values.append(evaluate(ev, part.value))
        conversion = f"!{chr(part.conversion)}" if part.conversion > 0 else ""
        spec = f":{operands.constant(ev, evaluate(ev, part.format_spec))}" if part.format_spec else ""
        template += f"{{{conversion}{spec}}}"
    return ev.call(str.format, (template, *values))


def assign(ev: Evaluator, target: Node, value: Value) -> None:
    """Store a value in the target of an assignment, a `for` or a comprehension."""
    kind = type(target)
    if kind is gast.Name:
        names.store(ev.env, target.id, value)
    elif kind is gast.Subscript:
        container = evaluate(ev, target.value)
        ev.call(operator.setitem, (container, evaluate(ev, target.slice), value))
    elif kind is gast.Attribute:
        attributes.put(ev, evaluate(ev, target.value), ev.env.frame.mangled(target.attr), value)
    else:
        _unpack(ev, target.elts, value)


def _unpack(ev: Evaluator, targets: list[Node], value: Value) -> None:
    star = next((k for k, target in enumerate(targets) if type(target) is gast.Starred), None)
    if star is None:
        items = iteration.unpack(ev, value, len(targets))
    elif ev.env.hinted("listed"):
        whole, after = ev.call(list, (value,)), len(targets) - star - 1
        has_enough = ev.helper(operator.ge, ev.helper(len, whole), len(targets) - 1)
        branches.require(ev, has_enough, ValueError, "not enough values to unpack")
        places = [*range(star), slice(star, -after or None), *range(-after, 0)]
        items = [ev.call(operator.getitem, (whole, place)) for place in places]
    elif type(value) is Variant:
        variants.split(ev, value, functools.partial(_unpack, ev, targets))
        return
    else:
        with iteration.retrying(ev.env, "listed"):
            items = ev.items(value)
        stop = len(items) - (len(targets) - star - 1)
        if stop < star:
            raise NotStatic("there are not enough values to unpack")
        items[star:stop] = [sequences.new_list(ev, items[star:stop])]
    for target, item in zip(targets, items, strict=True):
        assign(ev, target.value if type(target) is gast.Starred else target, item)


_EXPRESSIONS: dict[type, Callable[[Evaluator, Node], Value]] = {
    gast.Constant: lambda ev, node: node.value,
    gast.Name: lambda ev, node: names.load(ev, node.id),
    gast.BinOp: lambda ev, node: _call_at(ev, node, OPERATORS[type(node.op)][0], node.left, node.right),
    gast.Subscript: lambda ev, node: _call_at(ev, node, operator.getitem, node.value, node.slice),
    gast.UnaryOp: _unary,
    gast.BoolOp: _short_circuit,
    gast.Compare: _compare,
    gast.IfExp: _conditional,
    gast.Call: _call,
    gast.Attribute: _attribute,
    gast.Tuple: _tuple,
    gast.List: _list,
    gast.Set: _set,
    gast.Dict: _dict,
    gast.Slice: _slice,
    gast.NamedExpr: _named,
    gast.Lambda: closure,
    gast.GeneratorExp: _generator,
    gast.ListComp: _comprehension(list),
    gast.SetComp: _comprehension(set),
    gast.DictComp: _comprehension(dict),
    gast.JoinedStr: _formatted,
}
