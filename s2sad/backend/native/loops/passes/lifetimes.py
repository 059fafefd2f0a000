"""When the arrays of a block are made and last used, which tells whether fusion would hold more memory."""

from __future__ import annotations

import bisect

from s2sad.backend.native.loops.form.nodes import (
    ONE,
    Body,
    Statement,
    expressions_of,
    names_read,
    operands_of,
    walk,
)
from s2sad.backend.native.loops.passes.effects import Effects, allocation

_MOST_LOOKED_AT = 32


class Lifetimes:
    """A position counts the block's own statements."""

    def __init__(self, body: Body) -> None:
        self._made = [(position, array) for position, array in enumerate(map(allocation, body)) if array]
        self._ranks = {array: _rank(body[position]) for position, array in self._made}
        self._last_use: dict[str, int] = {}
        for position, statement in enumerate(body if self._made else ()):
            self._last_use.update(
                (name, position) for inner in walk([statement]) for name in names_read(inner)
            )

    def would_rise(self, moved: Effects, start: int, end: int) -> bool:
        """Whether a loop that moves down keeps arrays alive whose memory new ones could have taken."""
        own = {each.array for each in moved.accesses if each.array in self._ranks}
        written = own & {each.array for each in moved.accesses if each.writes}
        dying = [array for array in own - written if self._last_use[array.name] <= start]
        first = bisect.bisect(self._made, start, key=lambda each: each[0])
        between = self._made[first : first + _MOST_LOOKED_AT]
        new = [array for position, array in between if position < end < self._last_use.get(array.name, 0)]
        spared = [array for array in written if self._last_use[array.name] == end]
        largest = max((self._ranks[array] for array in (*dying, *new, *spared)), default=0)
        kept, added, freed = (sum(self._ranks[x] == largest for x in each) for each in (dying, new, spared))
        return min(kept, added) > freed


def _rank(made: Statement) -> int:
    _, shape = operands_of(expressions_of(made)[0])
    return sum(size != ONE for size in operands_of(shape))
