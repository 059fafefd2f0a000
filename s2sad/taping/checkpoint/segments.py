"""A segment: a part of a run whose trace is replaced by one step, which runs that part again.

The part is cut into blocks, which are reversed last to first from snapshots on the binomial schedule:

    go back to the latest snapshot; run on to the block, taking snapshots; record the block and sweep it

Where two blocks meet, the state must be what the later one began with, and its adjoints are handed over.
"""

from __future__ import annotations

import contextlib
import threading
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from s2sad.errors import DifferentiationError, NotStatic, UnsupportedError
from s2sad.runtime.schedule import default_snapshots, steps_to_snapshot
from s2sad.taping.checkpoint.checksums import (
    Checksum,
    forget_since,
    has_escaped,
    serials_of,
    transfer_adjoints,
)
from s2sad.taping.introspection import Boundary
from s2sad.taping.replay.heap import Reachable, global_generators
from s2sad.taping.replay.journal import Diverged, Journal
from s2sad.taping.replay.snapshots import Activity, Snapshot
from s2sad.taping.rewrite.frames import user_calls
from s2sad.taping.session import ReverseSession, Session
from s2sad.taping.tape.sweep import Step, Sweep
from s2sad.taping.tape.table import SERIALS, Entry, NDArray, Place, Table

REMEDY = (
    "Keep what it reads and writes in variables, containers, arrays and ordinary objects, "
    "or leave out s2sad.{} to store its trace."
)


class State(NamedTuple):
    contents: Snapshot
    activity: Activity
    position: int
    """In the journal."""


class _ReplayTable(Table):
    """An array that outlasts the first run has the same shadow in every repeat."""

    def __init__(self, token: object, homes: dict[int, Entry]) -> None:
        super().__init__()
        self._token = token
        self.homes = homes

    def place(self, array: NDArray) -> Place | None:
        key = id(self.root(array))
        if key in self.homes:
            self.arrays.setdefault(key, self.homes[key])
        return super().place(array)


class Replayer(Boundary):
    """Makes sessions that run code again as the first did, without keeping that one's trace alive."""

    _in_turn = threading.RLock()  # A repeat sets the user's own objects back for a while.

    def __init__(self, session: ReverseSession, tool: str) -> None:
        self.tool, self.calls = tool, user_calls()
        self.backend, self.entries = session.kernels.backend, session.journal.entries
        self._token = session.tape.table._token
        self._failures = session.kernels.failures
        self._errors: Any = {
            kind: "raise" if how == "raise" else "ignore" for kind, how in np.geterr().items()
        }

    @contextlib.contextmanager
    def repeating(
        self, sweep: Sweep, touched: Sequence[Any], homes: dict[int, Entry] | None = None
    ) -> Iterator[ReverseSession]:
        """A session for repeats. Afterwards the `touched` objects are as they were found."""
        outer = sweep.outer
        enclosing = outer if isinstance(outer, Session) else None
        session = ReverseSession(self.backend, enclosing, Journal(self.entries))
        session.tape.table = _ReplayTable(self._token, homes or {})
        session.kernels.failures = self._failures
        with self._in_turn:
            found = Snapshot(outer, touched)
            try:
                with np.errstate(**self._errors):
                    yield session
            except (DifferentiationError, MemoryError):
                raise
            except Exception as error:
                raise self.refusal("did not do the same again") from error
            finally:
                found.restore(outer)
                session.close()
                # Both are in reference cycles, and their arrays must not wait for a garbage collection.
                session.caches.sessions.discard(session)
                vars(session.tape).clear()
                vars(session).clear()

    def require_all_known(self, sweep: Sweep, made: range, known: set[int]) -> None:
        if has_escaped(sweep, made, known):
            raise self.refusal("left a value where it cannot be found again")

    def refusal(self, problem: str) -> UnsupportedError:
        why = f"Code that runs again in the reverse sweep {problem}: it has state that s2sad cannot set back."
        return UnsupportedError(why, REMEDY.format(self.tool), self.calls)


class Segment(Replayer):
    """Make one just before its code runs. `roots` lead to all that the code can read or write."""

    def __init__(self, session: ReverseSession, tool: str, roots: Sequence[Any], limit: int | None) -> None:
        super().__init__(session, tool)
        self.limit, self.blocks = limit, 0
        self.lasting: list[Any] = []
        """Objects that code outside may hold too. They stay in the state even after `del` or rebinding."""
        self.roots = [self.lasting, *roots, *global_generators()]
        reach = Reachable(self.roots)
        self.lasting += reach.holders[1:]
        self.touched = list(reach.holders)
        self.kept: set[int] = set()
        """The serial numbers of values, made meanwhile, whose steps are not dropped."""
        self.weight = reach.weight
        self.obstacle = obstacle_in(reach)
        self._start = None if self.obstacle else self._state(session, reach)
        self.first = self._last = next(SERIALS)
        self._first_entry = self._last_entry = session.journal.position
        self.mark = len(session.tape.trace)
        """Where on the trace the present block begins."""
        self._watched = unrepeatable_state(session)

    def repeat(self, session: ReverseSession, block: int, *, recording: bool) -> None:
        raise NotImplementedError

    def most_snapshots(self) -> int:
        return self.limit or default_snapshots(self.blocks)

    def end_block(self, session: ReverseSession) -> bool:
        """Drop the block's trace. If that is not safe, keep it: the segment then ends before the block."""
        if session.journal.obstacle is not self._watched[0]:
            self.obstacle = self.obstacle or session.journal.obstacle
        if self.obstacle or unrepeatable_state(session)[1:] != self._watched[1:]:
            return False
        reach = Reachable(self.roots)
        self.obstacle = obstacle_in(reach)
        if self.obstacle:
            return False
        self._end, self.weight = Checksum(session.tape, reach.leaves), reach.weight
        self._homes = Activity(
            session.tape.table, [each for each in self.lasting if isinstance(each, np.ndarray)]
        )
        self._last, self._last_entry = next(SERIALS), session.journal.position
        session.tape.trace[self.mark :] = [] if self.blocks else [(_reverse, self)]
        session.tape.table.forget_unheld_numbers()
        self.blocks, self.mark = self.blocks + 1, len(session.tape.trace)
        return True

    def reverse(self, sweep: Sweep) -> None:
        assert self._start is not None
        self.require_all_known(
            sweep, range(self.first, self._last), self.kept | serials_of(self._end.addresses)
        )
        given = [contents for _, contents in self.entries[self._first_entry : self._last_entry] if contents]
        touched = [*self.touched, *(holder for contents in given for holder in contents.holders)]
        snapshots, later = [(0, self._start)], self._end
        with self.repeating(sweep, touched, self._homes.arrays) as session:
            for block in reversed(range(self.blocks)):
                self._go_to(session, block, snapshots)
                start, serial = Checksum(session.tape, Reachable(self.roots).leaves), next(SERIALS)
                session.memos[0].clear()  # Their traces were not kept.
                self.repeat(session, block, recording=True)
                end = Checksum(session.tape, Reachable(self.roots).leaves)
                if not later.agrees_with(end):
                    raise Diverged
                transfer_adjoints(sweep, later.addresses, end.addresses, self.first)
                sweep.run(session.tape.trace)
                session.tape.trace.clear()
                forget_since(sweep, serial)
                later = start

    def _go_to(self, session: ReverseSession, block: int, snapshots: list[tuple[int, State]]) -> None:
        at, state = snapshots.pop() if snapshots[-1][0] == block else snapshots[-1]
        session.close()
        state.contents.restore(session.outer)
        state.activity.restore(session.tape.table)
        session.journal.position = state.position
        limit = self.most_snapshots()
        while at < block:
            ahead = steps_to_snapshot(block + 1 - at, limit - len(snapshots) + 1)
            stop = block if ahead < 0 else at + ahead
            for earlier in range(at, stop):
                self.repeat(session, earlier, recording=False)
            at = stop
            if at < block:
                snapshots.append((at, self._state(session, Reachable(self.roots))))

    @staticmethod
    def _state(session: ReverseSession, reach: Reachable) -> State:
        contents = Snapshot(session.outer, reach.holders)
        return State(contents, Activity(session.tape.table, reach.leaves), session.journal.position)


def _reverse(sweep: Sweep, step: Step) -> None:
    sweep.require_care()
    step[1].reverse(sweep)


def unrepeatable_state(session: ReverseSession) -> tuple[Any, ...]:
    """Session state that a repeat would not change again. A block that changes it must keep its trace."""
    return (
        session.journal.obstacle,
        len(session.tape.table.proxies),
        len(session.memos[0]) + len(session.caches.entries),
    )


def obstacle_in(reach: Reachable) -> NotStatic | None:
    if not reach.iterators:
        return None
    name = type(reach.iterators[0]).__name__
    return NotStatic(f"it can reach an iterator ({name}), which cannot be set back", user_calls())
