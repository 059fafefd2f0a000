"""Put a callee's body in the place of its call.

y = call square(x)   ->   y = x * x
"""

from __future__ import annotations

from collections.abc import Callable

from s2sad.errors import NotStatic
from s2sad.ir.calls import Call, call_of, callees, calls_in, map_functions, recursive_callees
from s2sad.ir.nodes import Block, Function, Operand, Statement, Var, blocks_of, substitute, walk
from s2sad.ir.rewrite import clone_block, replace_inputs

MOST_STATEMENTS = 20_000
"""How far inlining may go. Functions that each call the one before twice would otherwise fill the memory."""


def inline_calls(function: Function, is_chosen: Callable[[Call], bool] = lambda target: True) -> Function:
    """The function with the chosen callees inlined, but for one of each recursion."""
    kept, sizes = recursive_callees(function), dict[Call, int]()
    for target in callees(function):
        if target not in kept and is_chosen(target):
            body = target.callee.body
            size = sum(1 for _ in walk(body)) + sum(sizes.get(inner, 0) for _, inner in calls_in(body))
            sizes.update({target: size} if size <= MOST_STATEMENTS else {})
    if not sizes:
        return function

    def inline(copy: Function, target: Call | None) -> Function:
        _inline(copy.body, sizes, {})
        return copy

    return map_functions(function, inline)


def without_calls(function: Function, purpose: str) -> Function:
    """For a stage that knows nothing of calls. Raises `NotStatic` if some cannot be inlined."""
    function = inline_calls(function)
    for op, target in calls_in(function.body):
        raise NotStatic(f"`{target.name}` is recursive or very large, which rules out {purpose}", op.origin)
    return function


def _inline(block: Block, chosen: dict[Call, int], results: dict[Var, Operand]) -> None:
    body: list[Statement] = []
    for statement in block.body:
        replace_inputs(statement, results)
        target = call_of(statement)
        if target is None or target not in chosen:
            for inner in blocks_of(statement):
                _inline(inner, chosen, results)
            body.append(statement)
            continue
        operands = getattr(statement, "args", ())
        copy = clone_block(target.callee.body, dict(zip(target.callee.params, operands, strict=True)))
        for each in walk(copy):
            each.origin = (*statement.origin, *each.origin)
        _inline(copy, chosen, results)
        body += copy.body
        for out, result in zip(statement.outs, copy.results, strict=True):
            results[out] = result
            if type(result) is Var and not result.name:
                result.name = out.name
    block.body, block.results = body, substitute(block.results, results)
