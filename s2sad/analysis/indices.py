"""What can be told of integer indices from the loops that they come from.

for k in range(j): a[i, j] -= a[i, k] ** 2    # 0 <= k < j, so a[i, k] is never a[i, j].
"""

from __future__ import annotations

import operator
from collections.abc import Hashable

from s2sad.analysis.effects import gives_size
from s2sad.ir.nodes import Function, Loop, Op, Operand, Var, as_int, walk

_Offset = tuple[Var | None, int]
"""A variable plus an integer, with None for the variable of a constant."""


class Indices:
    def __init__(self, function: Function) -> None:
        self._makers: dict[Var, Op] = {}
        self._ranges: dict[Var, tuple[Operand, Operand, Operand]] = {}
        for statement in walk(function.body):
            if isinstance(statement, Op):
                self._makers.update(dict.fromkeys(statement.outs, statement))
            elif isinstance(statement, Loop) and statement.index and statement.bounds:
                self._ranges[statement.index] = statement.bounds

    def _split(self, integer: Operand) -> _Offset:
        if not isinstance(integer, Var):
            return None, as_int(integer)
        op = self._makers.get(integer)
        if op and op.function in (operator.add, operator.sub) and type(op.args[1]) is int:
            base, offset = self._split(op.args[0])
            return base, offset + (op.args[1] if op.function is operator.add else -op.args[1])
        return integer, 0

    def _limits(self, index: Var | None) -> tuple[_Offset, _Offset] | None:
        """The least and the greatest value that a loop's index can take."""
        if index is None or index not in self._ranges or type(step := self._ranges[index][2]) is not int:
            return None
        (start, first), (stop, past) = map(self._split, self._ranges[index][:2])
        return ((start, first), (stop, past - 1)) if step > 0 else ((stop, past + 1), (start, first))

    def _at_least(self, base: Var | None, offset: int) -> bool:
        """Whether `base + offset` is sure not to be negative."""
        if base is None:
            return offset >= 0
        if limits := self._limits(base):
            return self._at_least(limits[0][0], limits[0][1] + offset)
        return offset >= 0 and base in self._makers and gives_size(self._makers[base])

    def _is_less(self, first: _Offset, second: _Offset) -> bool:
        if first[0] is second[0]:
            return first[1] < second[1]
        if (limits := self._limits(first[0])) and limits[1][0] is second[0]:
            return limits[1][1] + first[1] < second[1]
        if (limits := self._limits(second[0])) and limits[0][0] is first[0]:
            return first[1] < limits[0][1] + second[1]
        return False

    def anchored(self, integer: Operand) -> tuple[Hashable, int]:
        """`(anchor, offset)`. Two indices with one anchor and different offsets name different places.

        `i + 1` and `i + 2` share an anchor if neither can be negative. So do 0 and 3, but not 0 and -1.
        """
        base, offset = self._split(integer)
        if base is None:
            return offset < 0, offset
        return (base, offset) if self._at_least(base, offset) else ((base, offset), 0)

    def differ(self, first: Operand, second: Operand) -> bool:
        """Whether two integers are sure to name different places on an axis. A negative one wraps round."""
        a, b = self._split(first), self._split(second)
        if a[0] is None and b[0] is None:
            return a[1] != b[1] and (a[1] < 0) == (b[1] < 0)
        return any(self._is_less(low, high) and self._at_least(*low) for low, high in ((a, b), (b, a)))
