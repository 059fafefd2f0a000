"""Which calls stay calls. Inlined, a callee shares its loops, and what is known of sizes, with its caller."""

from __future__ import annotations

from collections import Counter

from s2sad.ir.calls import Call, callees, calls_in, recursive_callees, with_callees
from s2sad.ir.inlining import inline_calls
from s2sad.ir.nodes import Function, walk

_MOST_GROWTH = 300
"""How many statements the copies of one callee may add, or `_SMALL` for each call if that is more."""
_SMALL = 12


def with_small_callees_inlined(function: Function) -> Function:
    uses = Counter(target for each in with_callees(function) for _, target in calls_in(each.body))
    recursive, sizes = recursive_callees(function), dict[Call, int]()
    for target in callees(function):
        body = target.callee.body
        size = sum(1 for _ in walk(body)) + sum(sizes.get(inner, 0) for _, inner in calls_in(body))
        if target not in recursive and (size <= _SMALL or size * (uses[target] - 1) <= _MOST_GROWTH):
            sizes[target] = size
    return inline_calls(function, sizes.__contains__)
