"""Rewrites that suit native code alone. They come before differentiation, so the adjoint gains too.

They keep a function's values, but not its warnings, nor which exception it raises. That is enough, since
native code gives up at any exception, and Python then runs the function as it was written.
"""

from __future__ import annotations

from s2sad.analysis.effects import has_side_effect
from s2sad.analysis.memory import Memory
from s2sad.ir.calls import all_operations
from s2sad.ir.nodes import Function
from s2sad.optimize import is_enabled, optimize
from s2sad.optimize.native.batching import batch_products
from s2sad.optimize.native.columns import lay_out_by_columns
from s2sad.optimize.native.masks import select_by_masks
from s2sad.optimize.native.renaming import rename_overwritten

# Masks leave whole stores behind, and a product that has been batched no longer reads columns.
_PASSES = (select_by_masks, rename_overwritten, batch_products, lay_out_by_columns)


def for_native_code(function: Function) -> Function | None:
    """An optimised copy, or None if no rewrite applies."""
    if not is_enabled() or any(map(has_side_effect, all_operations(function))):
        return None
    function, changed = optimize(function), False
    for run in _PASSES:
        if run(function, Memory(function)):
            function, changed = optimize(function), True
    return function if changed else None
