"""After one attempt at lowering, whether to make another, and with what hints.

Hints pile up, and so do the forms in the layout. Twice at most they are thrown away for another strategy:
to roll loops over a few objects that have unrolled to too much code, and to unroll where columns have failed.
"""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from typing import Any

from s2sad.errors import NotStatic
from s2sad.frontend.state.evaluator import Evaluator
from s2sad.frontend.values.hints import NO_DICT_RECORDS, ROLLING, UNROLLING, Hints, Retry
from s2sad.frontend.values.layout import Layout
from s2sad.ir.nodes import Block, Loop, walk

ALWAYS_RAISES = "it raises an exception whatever the values are"
_MOST_ATTEMPTS = 200
_MOST_WHEN_UNROLLING = 30
"""Fewer, since unrolling may need a hint for each object in the data."""
_MOST_WHOLE_ATTEMPTS, _SPARE_OPERATIONS = 15, 20_000
"""All the attempts together emit at most so many times what the longest does, and so much more."""
_MANY_COPIES, _TOO_MANY_COPIES = 300, 1500
"""Of loop bodies: for the short lists of objects to be rolled, and for short comprehensions too."""


_MANY_LOOPS = 24


def _repeats_loops(block: Block) -> bool:
    """Whether unrolling has copied many whole loops, which native code takes long to compile."""
    origins = [each.origin for each in walk(block) if isinstance(each, Loop)]
    return len(origins) - len(set(origins)) > _MANY_LOOPS


class Search:
    def __init__(self, given: Mapping[tuple[str, Hashable], Any], is_whole: bool) -> None:
        self._given, self._is_whole = given, is_whole
        self._has_short_data = False
        self._reasons: list[NotStatic] = []
        self._start(Hints(given), _MOST_ATTEMPTS)

    def _start(self, hints: Hints, attempts: int) -> None:
        self.hints, self.layout, self._attempts_left = hints, Layout(hints), attempts
        self._left_out: NotStatic | None = None
        """Why the last path was left out. If that leaves no path, it is the real reason."""
        self._sizes: list[int] = []

    @property
    def reason(self) -> NotStatic:
        """Why the first strategy failed, which says more than why the last resort did."""
        endless = NotStatic("too much about its lists and loops is only learnt as it is compiled")
        return self._reasons[0] if self._reasons else endless

    def goes_on(self, ev: Evaluator, error: NotStatic | None) -> bool:
        hints = self.hints
        self._sizes.append(len(ev.ir.integers.definitions))
        is_dear = sum(self._sizes) > _SPARE_OPERATIONS + _MOST_WHOLE_ATTEMPTS * max(self._sizes)
        self._attempts_left = 0 if is_dear else self._attempts_left - 1
        self._has_short_data |= ev.heap.has_short_data
        limit = _MANY_COPIES if self._has_short_data else _TOO_MANY_COPIES
        is_large = ev.env.unrolled > limit or (
            ev.env.unrolled > 4 * _MANY_LOOPS and _repeats_loops(ev.ir.block)
        )
        if is_large and ROLLING not in hints and UNROLLING not in hints:
            self._start(Hints({**self._given, ROLLING: True}), _MOST_ATTEMPTS)
            return True
        if error is None:
            return False
        if self._attempts_left > 0 and self._learns(ev, error):
            return True
        if self._attempts_left > 0:
            error = self._left_out if self._left_out and error.why == ALWAYS_RAISES else error
            self._reasons.append(NotStatic(error.why, error.calls))
        if UNROLLING in hints or not (ev.heap.has_alternative or ROLLING in hints or hints.general):
            return False
        self._start(Hints({**self._given, UNROLLING: True}, generalises=False), _MOST_WHEN_UNROLLING)
        return True

    def _learns(self, ev: Evaluator, error: NotStatic) -> bool:
        hints, retreat = self.hints, ev.env.flow.retreat
        hint = error.hint if isinstance(error, Retry) else None
        if hint and hints.get(hint[0]) != hint[1] and (self._is_whole or hint[0][0] != "adopt"):
            hints.learn(hint)
        elif self.layout.is_stale:
            return True
        elif dict in self.layout.tables and NO_DICT_RECORDS not in hints:
            hints[NO_DICT_RECORDS] = True
        elif retreat is not None and retreat[0] not in hints:
            hints.learn(retreat)
            self._left_out = error
        else:
            return False
        self.layout = Layout(hints)  # What was learnt may not hold under the new hint.
        return True
