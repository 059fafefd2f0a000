"""Where to `del` arrays, so that memory is reused while it is still in the cache.

Only outside loops: inside one, the next trip's assignment frees the array.
"""

from __future__ import annotations

import bisect
from collections import defaultdict

from s2sad.backend.python.lifetimes import Lifetimes
from s2sad.backend.python.naming import Slot
from s2sad.backend.python.steps import Line, Repeat, Step
from s2sad.ir.nodes import Var
from s2sad.ir.primitive import Sharing
from s2sad.ir.types import ndim_of


def _allocates(step: Step) -> bool:
    if not isinstance(step, Line) or step.op is None or step.op.sharing is Sharing.VIEW:
        return False
    return any(ndim_of(var.type) for var in step.targets)


def dead_arrays(code: list[Step], lifetimes: Lifetimes, slots: dict[Var, Slot]) -> dict[Step, list[str]]:
    """The names to delete after each step: of dead arrays, where more are about to be made."""
    extents = [lifetimes.extents[step] for step in code]
    makers = [place for place, step in enumerate(code) if _allocates(step) or isinstance(step, Repeat)]
    freed = defaultdict(list)
    for step in code:
        if isinstance(step, Line) and _allocates(step):
            for var in lifetimes.read.intersection(step.targets):
                end = max(span[1] for span in lifetimes.spans[var])
                last = bisect.bisect_left(extents, (end + 1, 0)) - 1
                later = bisect.bisect_right(makers, last)
                # One `del` serves all that die before the next array is made.
                if ndim_of(var.type) and later < len(makers) - 1:
                    place = makers[later] - 1
                    if not slots[var].is_busy(end + 1, extents[place + 1][1]):
                        freed[code[place]].append(slots[var].name)
    return {step: sorted(names) for step, names in freed.items()}
