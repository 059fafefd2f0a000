"""Checks that the core form is well made. `S2SAD_VERIFY=1` runs it after every pass."""

from __future__ import annotations

from collections.abc import Iterable

from s2sad.ir.calls import Call
from s2sad.ir.nodes import (
    UNDEFINED,
    Block,
    Function,
    Loop,
    Op,
    Operand,
    Var,
    blocks_of,
    bound_by,
    inputs_of,
    type_of,
    variables,
)
from s2sad.ir.printer import show
from s2sad.ir.rewrite import merges
from s2sad.ir.types import Array, Scalar, Stack, ndim_of
from s2sad.runtime import lists

_ON_LISTS = {lists.push, lists.pop, lists.item, lists.add_to_item, lists.copy_list, lists.list_to_array}
_ON_LISTS |= {lists.replace_item}


def _suits_its_list(op: Op) -> bool:
    items = type_of(op.args[0])
    if not isinstance(items, Stack):
        return False
    fields = (
        op.outs if op.function is lists.pop else op.args[1] if op.function is lists.push else items.fields
    )
    return len(fields) == len(items.fields)


def _suits_its_callee(op: Op, callee: Function) -> bool:
    given, taken = [*op.args, *callee.body.results], [*callee.params, *op.outs]
    return len(op.args) == len(callee.params) and len(given) == len(taken) and all(map(_fits, given, taken))


def _fits(source: Operand, target: Var) -> bool:
    if source is UNDEFINED or not isinstance(target.type, (Array, Scalar, Stack)):
        return True
    type_ = type_of(source)
    if isinstance(target.type, Stack):
        return isinstance(type_, Stack) and len(type_.fields) == len(target.type.fields)
    return ndim_of(type_) in (None, ndim_of(target.type))


def verify(function: Function, after: str = "") -> None:
    visible: set[Var] = set()
    defined: set[Var] = set()

    def require(condition: bool, problem: str) -> None:
        if not condition:
            raise AssertionError(f"after {after or 'a pass'}, {problem}:\n{show(function)}")

    def define(new: Iterable[Var], scope: list[Var]) -> None:
        for var in new:
            require(var not in defined, f"{var} is assigned twice")
            defined.add(var)
            visible.add(var)
            scope.append(var)

    def use(used: Iterable[Var]) -> None:
        for var in used:
            if var not in visible:
                require(False, f"{var} is used where it is not visible")

    def check(block: Block, params: Iterable[Var]) -> None:
        scope: list[Var] = []
        define(params, scope)
        for statement in block.body:
            use(inputs_of(statement))
            if isinstance(statement, Op) and statement.function in _ON_LISTS:
                require(_suits_its_list(statement), "an operation does not suit its list")
            if isinstance(statement, Op) and type(called := statement.primitive) is Call:
                suits = not called.is_defined or _suits_its_callee(statement, called.callee)
                require(suits, f"a call does not suit {called.name}")
            for inner in blocks_of(statement):
                require(len(inner.results) == len(statement.outs), "a block has the wrong number of results")
                check(inner, bound_by(statement) if isinstance(statement, Loop) else ())
            for target, source in () if isinstance(statement, Op) else merges(statement):
                require(
                    isinstance(target.type, Stack) or _fits(source, target), f"{source} flows into {target}"
                )
            define(statement.outs, scope)
        use(variables(block.results))
        visible.difference_update(scope)

    check(function.body, function.params)
