"""Checks that the core form is well made. `S2SAD_VERIFY=1` runs it after every pass."""

from __future__ import annotations

from collections.abc import Iterable

from s2sad.ir.nodes import (
    UNDEFINED,
    Block,
    Function,
    Loop,
    Op,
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
            for inner in blocks_of(statement):
                require(len(inner.results) == len(statement.outs), "a block has the wrong number of results")
                check(inner, bound_by(statement) if isinstance(statement, Loop) else ())
            for target, source in () if isinstance(statement, Op) else merges(statement):
                if source is not UNDEFINED and isinstance(target.type, (Array, Scalar)):
                    rank = ndim_of(type_of(source))
                    require(rank in (None, ndim_of(target.type)), f"{source} flows into {target}")
            define(statement.outs, scope)
        use(variables(block.results))
        visible.difference_update(scope)

    check(function.body, function.params)
