"""Drops the results of branches and loops that nothing reads, since lowering merges every variable."""

from __future__ import annotations

from collections import defaultdict

from s2sad.ir.calls import replace_callees
from s2sad.ir.nodes import Block, Function, If, Loop, Op, Operand, Var, blocks_of, type_of, variables, walk
from s2sad.ir.rewrite import merges, replace_uses


def prune(function: Function) -> None:
    replace_callees(_pruned(function), lambda callee, _: _pruned(callee))


def _pruned(function: Function) -> Function:
    _forward_invariants(function.body)
    _drop(function.body, _needed(function.body))
    return function


def _forward_invariants(body: Block) -> None:
    """Where a loop carries `x` and never changes it, read the `x` from before the loop instead."""
    same: dict[Var, Operand] = {}
    for loop in walk(body):
        if isinstance(loop, Loop):
            carried = zip(loop.params, loop.inits, loop.body.results, loop.outs)
            for position, (param, init, result, out) in enumerate(carried):
                if (
                    (result is param or result is init)
                    and position != loop.go
                    and type_of(init) == param.type
                ):
                    same[param] = same[out] = same.get(init, init) if type(init) is Var else init
    if same:
        replace_uses(body, same)


def _needed(body: Block) -> set[Var]:
    pending = variables(body.results)
    sources: dict[Var, list[Var]] = defaultdict(list)
    for statement in walk(body):
        if isinstance(statement, Op):
            pending += variables(statement.args)
            continue
        for target, source in merges(statement):
            sources[target] += variables(source)
        if isinstance(statement, If):
            pending += variables(statement.test)
        else:
            pending += variables(statement.bounds)
            pending += [] if statement.go is None else [statement.params[statement.go]]
    needed: set[Var] = set()
    while pending:
        var = pending.pop()
        if var not in needed:
            needed.add(var)
            pending += sources.get(var, ())
    return needed


def _drop(block: Block, needed: set[Var]) -> None:
    for statement in block.body:
        if isinstance(statement, Op):
            continue
        merged = statement.outs if isinstance(statement, If) else statement.params
        kept = [position for position, var in enumerate(merged) if var in needed]
        statement.outs = [statement.outs[position] for position in kept]
        if isinstance(statement, Loop):
            statement.go = None if statement.go is None else kept.index(statement.go)
            statement.params = [statement.params[position] for position in kept]
            statement.inits = [statement.inits[position] for position in kept]
        for inner in blocks_of(statement):
            inner.results = [inner.results[position] for position in kept]
            _drop(inner, needed)
    block.body = [s for s in block.body if not isinstance(s, If) or s.outs or s.then.body or s.orelse.body]
