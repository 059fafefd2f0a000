"""The calls of `checkpointed` and of reversible steps that one session has seen."""

from __future__ import annotations

from collections.abc import Sequence
from types import FrameType, FunctionType
from typing import Any

import numpy as np

from s2sad.autodiff.checkpoint.budget import over_budget
from s2sad.errors import NotStatic
from s2sad.taping.checkpoint.body import body_of
from s2sad.taping.checkpoint.budget import Allowance
from s2sad.taping.checkpoint.inverses import ReversibleStep, form_of
from s2sad.taping.checkpoint.loops import Request, bytes_in, watched
from s2sad.taping.introspection import Boundary
from s2sad.taping.rewrite.candidates import CANDIDATES
from s2sad.taping.rewrite.frames import running_frames, user_calls
from s2sad.taping.rewrite.instrument import OUTLINED_LOOPS
from s2sad.taping.session import ReverseSession

_REMEMBERED = 8


class Requests(Boundary):
    def __init__(self, session: ReverseSession) -> None:
        self.session = session
        self._loops: list[Request] = []
        self._steps: dict[Any, ReversibleStep] = {}
        self.allowance: Allowance | None = None
        self.repeated: Any = None
        """The items of the trips that are being run again, which must not be checkpointed once more."""

    @staticmethod
    def of(session: ReverseSession) -> Requests:
        if not isinstance(session.checkpoints, Requests):
            session.checkpoints = Requests(session)
        return session.checkpoints

    def checkpointed(self, mark: Any, iterable: Any, snapshots: int | None) -> None:
        """`checkpointed` returns its argument, so the loop that it is meant for has to be found later."""
        self._loops.append(Request(mark, iterable, snapshots, set(map(id, running_frames())), user_calls()))
        if len(self._loops) > _REMEMBERED:
            self._drop(self._loops.pop(0))

    def items_of_loop(self, label: str, source: Any, closure: FunctionType, frame: FrameType) -> Any:
        """Match a loop with a request: for its own iterable, or as in `enumerate(checkpointed(items))`."""
        may_wrap = type(source) not in (range, list, tuple, np.ndarray)
        for each in reversed(self._loops):
            if each.iterable is source or (may_wrap and not each.is_met and id(frame) in each.frames):
                body = body_of(CANDIDATES[label])
                if body.yields:
                    break
                each.is_met, each.allowance = True, self.allowance
                return watched(self.session, body, source, closure, each, OUTLINED_LOOPS.get(label))
        if self.allowance and source is not self.repeated and not (body := body_of(CANDIDATES[label])).yields:
            request = Request(None, source, None, set(), [], True, self.allowance)
            return watched(self.session, body, source, closure, request, None)
        return source

    def reversibly(
        self, step: Any, inverse: Any, args: Sequence[Any], kwargs: dict[str, Any], bound: int
    ) -> Any:
        """`bound` is 1 for a method. Its object is part of the state only if the step works in place."""
        key, session = (id(step), id(inverse), len(args), bound), self.session
        if key in self._steps:
            return self._steps[key].call(session, args, kwargs)
        result = session.call(step, *args, **kwargs)
        self._steps[key] = ReversibleStep(session, step, inverse, *form_of(args, bound, result))
        return result

    def close(self) -> None:
        self._steps.clear()
        vars(self.session.kernels).pop("is_enabled", None)
        while self._loops:
            self._drop(self._loops.pop())

    def _drop(self, request: Request) -> None:
        if not request.is_met:
            why = "no `for` statement runs over these items, or the one that does yields"
            self.session.journal.warn("loop", NotStatic(why, request.calls))


def _put_under(session: ReverseSession, allowance: Allowance, repeated: Any = None) -> None:
    requests = Requests.of(session)
    requests.allowance, requests.repeated = allowance, repeated
    session.kernels.is_enabled = False  # A helper's or a loop's kernel would keep a trace that is not seen.


def run_within(session: Any, size: int, copies: int, f: Any, args: Any, kwargs: dict[str, Any]) -> Any:
    """The call's result. Its reverse sweep will keep to the budget, or else that is refused now."""
    allowance = Allowance(size // copies, _put_under)
    if session.mode == "reverse":
        _put_under(session, allowance)
    result = session.call(f, *args, **kwargs)
    least = copies * allowance.least(
        bytes_in(session.tape.trace if session.mode == "reverse" else [(args, result)])
    )
    if size < least:
        raise over_budget(size, least, "Only loops are run again.")
    return result
