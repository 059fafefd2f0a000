"""Arrays that a library routine was allowed to overwrite.

    rhs = 2 * u
    u = solve_banded((1, 1), bands, rhs, overwrite_b=True)

If nothing reads `rhs` again, the permission changes nothing, and the call is compiled without it. Otherwise
the function is declined, and the dispatcher finds out what the routine does.
"""

from __future__ import annotations

from s2sad.analysis.memory import Memory
from s2sad.errors import NotStatic
from s2sad.frontend.analysis.pruning import prune
from s2sad.ir.nodes import Function, Op, all_blocks, operations, variables
from s2sad.runtime.matrices import may_be_overwritten


def settle_overwriting(function: Function) -> None:
    """Remove the markers of such arrays. Raises `NotStatic` if what is left in one can be seen."""
    marks = [op for op in operations(function.body) if op.function is may_be_overwritten]
    if not marks:
        return
    prune(function)  # A loop carries each variable that it assigns, even one that nothing reads later.
    memory = Memory(function)
    last_use = {
        memory.class_of(var): memory.time[op]
        for op in operations(function.body)
        if op.primitive.reads_elements
        for var in variables(op.args)
    }
    for mark in marks:
        for var in variables(mark.args):
            region = memory.class_of(var)
            is_used_later = last_use.get(region, 0) >= memory.exposed_from(var, mark)
            if region.given or region.returned or region.listed or is_used_later:
                raise NotStatic("an array that a routine may overwrite is used afterwards", mark.origin)
    for block in all_blocks(function.body):
        block.body = [x for x in block.body if not (isinstance(x, Op) and x.function is may_be_overwritten)]
