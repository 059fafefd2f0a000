"""Copying and renaming pieces of the core form."""

from __future__ import annotations

from collections.abc import Iterable, Mapping

from s2sad.ir.nodes import (
    Block,
    Function,
    If,
    Loop,
    Op,
    Operand,
    Statement,
    Var,
    blocks_of,
    bound_by,
    inputs_of,
    substitute,
    variables,
    walk,
)


def _renew(originals: Iterable[Var], mapping: dict[Var, Operand]) -> list[Var]:
    copies = []
    for var in originals:
        mapping[var] = copy = Var(var.type, var.name, var.description)
        copies.append(copy)
    return copies


def clone_statement(statement: Statement, mapping: dict[Var, Operand]) -> Statement:
    """A copy that reads through `mapping` and defines new variables, which are added to it."""
    if isinstance(statement, Op):
        args, outs = substitute(statement.args, mapping), _renew(statement.outs, mapping)
        return Op(statement.primitive, args, statement.options, outs, statement.origin, statement.role)
    if isinstance(statement, If):
        test = substitute(statement.test, mapping)
        then, orelse = clone_block(statement.then, mapping), clone_block(statement.orelse, mapping)
        return If(test, then, orelse, _renew(statement.outs, mapping), statement.origin)
    bounds, inits = substitute((statement.bounds, statement.inits), mapping)
    index = statement.index and _renew([statement.index], mapping)[0]
    params = _renew(statement.params, mapping)
    body = clone_block(statement.body, mapping)
    outs = _renew(statement.outs, mapping)
    return Loop(index, bounds, params, inits, body, outs, statement.go, statement.origin)


def clone_block(block: Block, mapping: dict[Var, Operand]) -> Block:
    body = [clone_statement(statement, mapping) for statement in block.body]
    return Block(body, substitute(block.results, mapping))


def clone(function: Function) -> Function:
    mapping: dict[Var, Operand] = {}
    params = _renew(function.params, mapping)
    return Function(function.name, params, clone_block(function.body, mapping), function.shared)


def replace_inputs(statement: Statement, mapping: Mapping[Var, Operand]) -> None:
    """Change what a statement reads itself, in place."""
    if isinstance(statement, Op):
        statement.args = substitute(statement.args, mapping)
    elif isinstance(statement, If):
        statement.test = substitute(statement.test, mapping)
    else:
        statement.bounds, statement.inits = substitute((statement.bounds, statement.inits), mapping)


def replace_uses(block: Block, mapping: Mapping[Var, Operand]) -> None:
    """Change every use in a block and the blocks within it, in place."""
    block.results = substitute(block.results, mapping)
    for statement in walk(block):
        replace_inputs(statement, mapping)
        for inner in blocks_of(statement):
            inner.results = substitute(inner.results, mapping)


def free_variables(block: Block) -> list[Var]:
    """What a block reads and does not define, in order of first use."""
    used: dict[Var, None] = {}
    defined: set[Var] = set()
    for statement in walk(block):
        used.update(dict.fromkeys(inputs_of(statement)))
        defined.update(statement.outs)
        if isinstance(statement, Loop):
            defined.update(bound_by(statement))
        for inner in blocks_of(statement):
            used.update(dict.fromkeys(variables(inner.results)))
    used.update(dict.fromkeys(variables(block.results)))
    return [var for var in used if var not in defined]


def merges(statement: If | Loop) -> list[tuple[Var, Operand]]:
    """Each variable in which paths meet, with each operand that can flow into it."""
    if isinstance(statement, If):
        return [
            *zip(statement.outs, statement.then.results, strict=True),
            *zip(statement.outs, statement.orelse.results, strict=True),
        ]
    return [
        *zip(statement.params, statement.inits, strict=True),
        *zip(statement.params, statement.body.results, strict=True),
        *zip(statement.outs, statement.params, strict=True),
    ]
