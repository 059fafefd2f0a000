"""Further calls of a callback, made for a derivative's sake, print nothing and use up no random numbers."""

from __future__ import annotations

import contextlib
import functools
from collections.abc import Iterator, Sequence
from typing import Any

from s2sad.runtime.schedule import random_state, set_random_state
from s2sad.taping.introspection import Boundary
from s2sad.taping.replay.muting import Muting
from s2sad.taping.session import ForwardSession, Session


class Quiet(Boundary):
    """`quiet(function, *args)` makes the call, muted. Its draws go on from those of its last call."""

    def __init__(self, generators: Sequence[Any] = ()) -> None:
        self._generators, self._states = generators, [*map(random_state, generators)]

    def of(self, function: Any) -> Any:
        made = functools.partial(self, function)
        made.__wrapped__ = function  # type: ignore[attr-defined]  # Some solvers read the signature.
        return made

    def __call__(self, function: Any, /, *args: Any, **kwargs: Any) -> Any:
        session = ForwardSession.open("python")  # Only a call that is followed can be muted.
        session.begin(getattr(function, "__code__", self))
        try:
            return self.__dispatched__(session, function, *args, **kwargs)
        finally:
            session.release()

    def __dispatched__(self, session: Session, function: Any, /, *args: Any, **kwargs: Any) -> Any:
        with session.journal.muted(muting()), self._own_streams():
            return session.call(function, *args, **kwargs)

    @contextlib.contextmanager
    def _own_streams(self) -> Iterator[None]:
        users = self._swap(self._states)
        try:
            yield
        finally:
            self._states = self._swap(users)

    def _swap(self, states: list[Any]) -> list[Any]:
        before = [*map(random_state, self._generators)]
        for generator, state in zip(self._generators, states):
            set_random_state(generator, state)
        return before


def muting() -> Muting:
    return Muting(Quiet().of)
