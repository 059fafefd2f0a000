"""A call of `checkpoint(f)`: a segment of one block."""

from __future__ import annotations

from typing import Any

from s2sad.taping.checkpoint.segments import Segment
from s2sad.taping.session import ReverseSession


class _Call(Segment):
    def __init__(self, session: ReverseSession, function: Any, args: Any, kwargs: dict[str, Any]) -> None:
        self.call = function, args, kwargs
        self.result: list[Any] = []
        super().__init__(session, "checkpoint", [self.call, self.result], 1)

    def repeat(self, session: ReverseSession, block: int, *, recording: bool) -> None:
        function, args, kwargs = self.call
        with session.journal.at_depth(session.journal.depth + 1):
            self.result.append(session.call(function, *args, **kwargs))


def recomputed(session: ReverseSession, function: Any, args: Any, kwargs: dict[str, Any]) -> Any:
    call = _Call(session, function, args, kwargs)
    call.repeat(session, 0, recording=True)
    if len(session.tape.trace) > call.mark and not call.end_block(session) and call.obstacle:
        session.journal.warn("call", call.obstacle)
    return call.result.pop()
