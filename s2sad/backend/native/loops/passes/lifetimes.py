"""When the arrays of a block are made and last used, which tells whether fusion would hold more memory."""

from __future__ import annotations

import bisect

from s2sad.backend.native.loops.form.nodes import (
    ONE,
    Affine,
    Body,
    For,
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
        self._whole: set[str] = set()
        """The arrays that are used otherwise than row by row, so that no fusion would shrink them."""
        for position, statement in enumerate(body if self._made else ()):
            names = {name for inner in walk([statement]) for name in names_read(inner)}
            self._last_use.update(dict.fromkeys(names, position))
            if not (isinstance(statement, For) and statement.is_sweep):
                self._whole |= names
                continue
            row = (Affine.of(statement.index),)
            accesses = Effects.of(statement.body).accesses
            self._whole.update(each.array.name for each in accesses if (each.index or ())[:1] != row)

    def would_rise(self, moved: Effects, start: int, end: int) -> bool:
        """Whether a loop that moves down keeps arrays alive whose memory new ones could have taken."""
        own = {each.array for each in moved.accesses if each.array in self._ranks}
        written = own & {each.array for each in moved.accesses if each.writes}
        dying = [array for array in own - written if self._last_use[array.name] <= start]
        first = bisect.bisect(self._made, start, key=lambda each: each[0])
        between = self._made[first : first + _MOST_LOOKED_AT]
        new = [
            array
            for position, array in between
            if array.name in self._whole and position < end < self._last_use.get(array.name, 0)
        ]
        largest = max((self._ranks[array] for array in (*own, *new)), default=0)
        return all(any(self._ranks[array] == largest for array in each) for each in (dying, new))


def _rank(made: Statement) -> int:
    _, shape = operands_of(expressions_of(made)[0])
    return sum(size != ONE for size in operands_of(shape))
