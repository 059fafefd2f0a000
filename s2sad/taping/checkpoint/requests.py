"""Which `for` loop a call of `checkpointed` means. The iterable stays itself, but may get wrapped."""

from __future__ import annotations

import dataclasses
import sys
from types import FunctionType
from typing import TYPE_CHECKING, Any

import numpy as np

from s2sad.errors import NotStatic, Position
from s2sad.taping.checkpoint.body import body_of
from s2sad.taping.checkpoint.loops import watched
from s2sad.taping.rewrite.candidates import CANDIDATES
from s2sad.taping.rewrite.instrument import running_frames, user_calls
from s2sad.taping.rewrite.rewriter import Rewriter

if TYPE_CHECKING:
    from s2sad.taping.tape.reverse import ReverseSession

_REMEMBERED = 8


@dataclasses.dataclass
class Request:
    mark: Any
    """`checkpointed` itself, for a kernel to call."""
    iterable: Any
    snapshots: int | None
    frames: set[int]
    calls: list[Position]
    is_met: bool = False

    def close(self, session: ReverseSession) -> None:
        if not self.is_met:
            why = "no `for` statement runs over these items, or the one that does yields"
            session.journal.warn("loop", NotStatic(why, self.calls))


def request(session: ReverseSession, mark: Any, iterable: Any, snapshots: int | None) -> None:
    session.requests.append(Request(mark, iterable, snapshots, set(map(id, running_frames())), user_calls()))
    if len(session.requests) > _REMEMBERED:
        session.requests.pop(0).close(session)


def items_of_loop(session: ReverseSession, number: int, source: Any, closure: FunctionType) -> Any:
    """A loop takes the request for its iterable, or a new one from its frame that may be wrapped in that."""
    frame = sys._getframe(2)
    may_wrap = type(source) not in (range, list, tuple, np.ndarray)
    for each in reversed(session.requests):
        if each.iterable is source or (may_wrap and not each.is_met and id(frame) in each.frames):
            body = body_of(CANDIDATES[number])
            if body.yields:
                break
            each.is_met = True
            run = frame.f_locals.get(Rewriter._run_of(body.loop)) if CANDIDATES[number].is_outlined else None
            return watched(session, body, source, closure, each, run)
    return source
