"""The passes, in order. Each changes a function in place, and keeps what it means."""

from __future__ import annotations

import os

from s2sad.ir.nodes import Function
from s2sad.ir.rewrite import clone
from s2sad.ir.verifier import verify
from s2sad.optimize.copies import remove_copies
from s2sad.optimize.dead_code import remove_dead_code
from s2sad.optimize.hoisting import hoist_invariants
from s2sad.optimize.promotion import promote_elements
from s2sad.optimize.simplify import simplify
from s2sad.optimize.stores import merge_stores
from s2sad.optimize.zero_branches import skip_zero_adjoints

# Dead uses would keep copies, and copies would hide what is common.
_CLEAN = (simplify, remove_dead_code, remove_copies)
# Hoisting shows which indices are invariant, and a clean function which adjoints are zero.
_PASSES = (*_CLEAN, hoist_invariants, promote_elements, skip_zero_adjoints, *_CLEAN, merge_stores)


def is_enabled() -> bool:
    return os.environ.get("S2SAD_OPTIMIZE") != "0"


def optimize(function: Function) -> Function:
    """An optimised copy of the function."""
    verifying = os.environ.get("S2SAD_VERIFY") == "1"
    if verifying:
        verify(function, "lowering or a transform")
    function = clone(function)
    for run in _PASSES if is_enabled() else (remove_dead_code,):
        run(function)
        if verifying:
            verify(function, run.__name__)
    return function
