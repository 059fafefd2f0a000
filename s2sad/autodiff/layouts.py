"""Give a composite's result the library's own memory order, where something can tell the difference.

    y = <np.pad's composite>; laid_out_as(y, ...); return y.ravel("K")
    ->   y = laid_out_as(<np.pad's composite>, ...); return y.ravel("K")

The front end leaves an unused `laid_out_as` after each composite. Most results only go on to be summed or
multiplied, and theirs is dropped as dead code.
"""

from __future__ import annotations

from collections import defaultdict

import numpy as np

from s2sad.analysis.memory import Memory
from s2sad.ir.calls import Call, all_operations, map_functions, reaches
from s2sad.ir.nodes import (
    Block,
    Function,
    Op,
    Operand,
    Var,
    blocks_of,
    substitute,
    type_of,
    variables,
    walk,
)
from s2sad.ir.rewrite import merges, replace_inputs
from s2sad.ir.types import Stack, ndim_of
from s2sad.rules.core.products import MATRIX_PRODUCTS
from s2sad.runtime import layouts


def with_library_layouts(function: Function) -> Function:
    if not any(op.function is layouts.laid_out_as for op in all_operations(function)):
        return function
    return map_functions(function, lambda each, _: _with_visible_layouts(each))


def _with_visible_layouts(function: Function) -> Function:
    memory = Memory(function)
    visible = visible_layouts(function, memory, variables(function.body.results))
    laid_out: dict[Var, Operand] = {}

    def use_laid_out(block: Block) -> None:
        known_outside = len(laid_out)
        for op in block.body:
            replace_inputs(op, laid_out)
            for inner in blocks_of(op):
                use_laid_out(inner)
            if isinstance(op, Op) and op.function is layouts.laid_out_as and op.args[0] in visible:
                value = op.args[0]
                laid_out[value], op.out.name = op.out, op.out.name or value.name
                # One that is written gets memory of its own, so that its shadow need not follow a view.
                op.options = {name: each for name, each in op.options.items() if name != "copy"}
                op.options |= {"copy": True} if memory.is_written(value) else {}
        block.results = substitute(block.results, laid_out)
        while len(laid_out) > known_outside:
            laid_out.popitem()

    use_laid_out(function.body)
    return function


def shows_layout(op: Op, memory: Memory) -> bool:
    """Whether what the program computes from here on may depend on the layout of an operand."""
    if type(op.primitive) is Call:
        values = variables((op.args, op.outs))
        return reaches(op.primitive, _reads_layout) or (
            reaches(op.primitive, _may_copy) and any(memory.may_change_after(var, op) for var in values)
        )
    return _reads_layout(op) or (_may_copy(op) and memory.may_change_after(op.out, op))


def _reads_layout(op: Op) -> bool:
    return op.function in (getattr, np.isfortran) or op.options.get("order") == "A"


def _may_copy(op: Op) -> bool:
    return op.function is np.ravel or (op.function is np.reshape and ndim_of(type_of(op.args[0])) != 1)


def visible_layouts(function: Function, memory: Memory, results: list[Var]) -> set[Var]:
    """The arrays whose layout may show, directly or in an array that is computed from them."""
    pending = list(results)
    sources: dict[Var, list[Var]] = defaultdict(list)
    for statement in walk(function.body):
        if not isinstance(statement, Op):
            for target, source in merges(statement):
                sources[target] += variables(source)
        elif shows_layout(statement, memory):
            pending += variables(statement.args)
        elif statement.function is layouts.laid_out_as:
            sources[statement.args[0]] += variables(statement.args[1])
        elif statement.function not in MATRIX_PRODUCTS:
            given = variables(statement.args)
            for out in statement.outs:
                sources[out] += given
            if statement.primitive.writes and isinstance(given[0].type, Stack):
                for items in memory.class_of(given[0]).members:
                    sources[items] += given
    visible: set[Var] = set()
    while pending:
        var = pending.pop()
        if var not in visible and ndim_of(var.type) not in (0, 1):
            visible.add(var)
            pending += sources.get(var, ())
    return visible
