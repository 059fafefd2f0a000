"""Drop the parameters that a callee does not use, or only hands on to where they are not used.

f(n, x): return call f(n - 1, x) if n else 0   ->   f(n): return call f(n - 1) if n else 0
"""

from __future__ import annotations

from s2sad.ir.calls import Call, call_of, callees, calls_in, map_functions, summary
from s2sad.ir.nodes import Function, all_blocks, inputs_of, variables


def without_unused_parameters(function: Function) -> Function:
    """The same function, whose callees take less."""
    targets = callees(function)
    if all(len(_used(target)) == len(target.callee.params) for target in targets):
        return function

    def narrowed(copy: Function, target: Call | None) -> Function:
        for op, inner in calls_in(copy.body):
            op.args = tuple(op.args[k] for k in _used(inner))
        if target is not None:
            places = {old: new for new, old in enumerate(_used(target))}
            groups = (tuple(places[k] for k in group if k in places) for group in copy.shared)
            copy.params, copy.shared = (
                [copy.params[k] for k in places],
                tuple(filter(None, groups)),
            )
        return copy

    return map_functions(function, narrowed)


def _used(target: Call) -> tuple[int, ...]:
    return summary(target, _summarise, _summarise, ())


def _summarise(callee: Function) -> tuple[int, ...]:
    used = set()
    for block in all_blocks(callee.body):
        used.update(variables(block.results))
        for each in block.body:
            target = call_of(each)
            used.update(variables([each.args[k] for k in _used(target)]) if target else inputs_of(each))  # type: ignore[union-attr]
    return tuple(k for k, var in enumerate(callee.params) if var in used)
