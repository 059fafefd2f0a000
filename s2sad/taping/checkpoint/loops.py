"""A loop over `checkpointed(...)` or under a budget. It runs in its own frame, watched between trips."""

from __future__ import annotations

import dataclasses
import itertools
from collections.abc import Iterator, Sequence
from types import FrameType, FunctionType
from typing import Any, NamedTuple

import numpy as np

from s2sad.errors import NotStatic, Position
from s2sad.taping.checkpoint.body import Body
from s2sad.taping.checkpoint.budget import Allowance
from s2sad.taping.checkpoint.segments import Replayer, Segment
from s2sad.taping.replay.heap import ATOMS, BYTES_AN_OBJECT, GENERATORS, Reachable, behind, global_generators
from s2sad.taping.replay.snapshots import Activity, Snapshot
from s2sad.taping.rewrite.frames import running_frames
from s2sad.taping.rewrite.outlining import OutlinedLoop
from s2sad.taping.session import ReverseSession
from s2sad.taping.tape.reverse import ReverseTape
from s2sad.taping.tape.sweep import Step, serial_of
from s2sad.taping.tape.table import FIRST_SERIAL, SERIALS, Place, Table

_END = object()
_WORTH_WATCHING = 1 << 16
"""The bytes of the largest array compared at every trip. A change to a larger one is found in reverse."""


@dataclasses.dataclass
class Request:
    """One call of `checkpointed`, or one loop under a budget."""

    mark: Any
    """`checkpointed` itself, for a kernel to call."""
    iterable: Any
    snapshots: int | None
    frames: set[int]
    calls: list[Position]
    is_met: bool = False
    allowance: Allowance | None = None


class Fetch(NamedTuple):
    """What fetching an item did. The iterator never runs again."""

    steps: Sequence[Step]
    activity: Activity
    met: Snapshot
    """The item's objects that were not yet part of the state."""
    generators: Snapshot


class LoopSegment(Segment):
    """Consecutive trips. A block is as many as make a trace the size of a snapshot, so most often one."""

    def __init__(
        self,
        session: ReverseSession,
        body: Body,
        function: FunctionType,
        values: dict[str, Any],
        request: Request,
    ) -> None:
        self.body, self.function, self.values = body, function, values
        super().__init__(session, "checkpointed", [values, function], request.snapshots)
        self.allowance, self._depth = request.allowance, session.journal.depth
        values.clear()
        self.items: list[Any] = []
        self.positions: list[int] = []
        self.fetches: dict[int, Fetch] = {}
        self.bounds = [0]
        self._known: set[int] = set()
        self._memory: set[int] = set()
        """The identities of the lasting objects, and of the arrays that own their memory."""
        self._know(session.tape.table, self.touched)
        self._shared: list[Any] | None = None
        self._measured, self._recorded = self.mark, 0

    def fetch(self, session: ReverseSession, iterator: Iterator[Any], source: Any) -> Any:
        """The next item. `source` is what the iterator was made from."""
        if self.obstacle:
            return next(iterator, _END)
        if self._shared is None:
            self._shared = self._shared_with(source)
        before, mark, serial = Snapshot(session.outer, self._shared), len(session.tape.trace), next(SERIALS)
        with session.journal.at_depth(session.journal.depth - 1):
            item = next(iterator, _END)
        steps, changed = session.tape.trace[mark:], before.changed()
        if not all(isinstance(each, GENERATORS) for each in changed):
            self._forbid_repeat("its iterable changes what its body uses")
        elif item is not _END and (steps or changed or type(item) not in ATOMS):
            self.kept.update(range(serial + 1, next(SERIALS)))
            self._note(session.tape, item, steps, changed)
        self.items.append(item)
        self.positions.append(session.journal.position)
        return item

    def _shared_with(self, source: Any) -> list[Any]:
        """The parts of the state that fetching an item could change."""
        if type(source) in (range, list, tuple, np.ndarray):
            return []
        shared = [each for each in behind(source) if id(each) in self._known]
        return [*global_generators(), *(x for x in shared if getattr(x, "nbytes", 0) <= _WORTH_WATCHING)]

    def _note(self, tape: ReverseTape, item: Any, steps: Sequence[Step], changed: list[Any]) -> None:
        reach, table = Reachable([item], self._known), tape.table
        for leaf in reach.leaves:
            if isinstance(leaf, np.ndarray) and id(table.root(leaf)) in self._memory and table.has(leaf):
                self.kept.add(serial_of(tape.place(leaf)))  # Its shadow is the same in every repeat.
        used = [*_serials_in(steps), *_serials_in([tape.address(leaf) for leaf in reach.leaves])]
        if reach.iterators:
            self._forbid_repeat("its items are iterators, which cannot be set back")
        elif any(serial > self.first and serial not in self.kept for serial in used):
            self._forbid_repeat("its iterable reads what its body computes")
        elif used or reach.holders or changed:
            met, generators = Snapshot(tape.outer, reach.holders), Snapshot(tape.outer, changed)
            self.fetches[len(self.items)] = Fetch(steps, Activity(tape.table, reach.leaves), met, generators)
            self.lasting += reach.holders
            self.touched += reach.holders
            self._know(table, reach.holders)

    def _know(self, table: Table, holders: Sequence[Any]) -> None:
        self._known.update(map(id, holders))
        self._memory.update(id(table.root(each)) for each in holders if isinstance(each, np.ndarray))

    def _forbid_repeat(self, why: str) -> None:
        self.obstacle = NotStatic(why, [self.body.position])

    def is_due(self, tape: ReverseTape) -> bool:
        self._recorded += bytes_in(tape.trace[self._measured :])
        self._measured = len(tape.trace)
        return self._recorded >= self.weight

    def end_block(self, session: ReverseSession) -> bool:
        if not super().end_block(session):
            return False
        self.bounds.append(len(self.items))
        if self.allowance:
            counts = len(self.items), len(self.fetches)
            self.allowance.note(self._depth, self.weight, self.blocks, self._recorded, *counts)
        self._measured, self._recorded, self._shared = self.mark, 0, None
        return True

    def most_snapshots(self) -> int:
        return self.allowance.snapshots(self.weight) if self.allowance else super().most_snapshots()

    def repeat(self, session: ReverseSession, block: int, *, recording: bool) -> None:
        def items() -> Iterator[Any]:
            self.values.clear()
            for trip in range(self.bounds[block], self.bounds[block + 1]):
                session.journal.position = self.positions[trip]
                if (fetch := self.fetches.get(trip)) is not None:
                    fetch.met.restore(session.outer)
                    fetch.generators.restore(session.outer)
                    fetch.activity.restore(session.tape.table)
                    session.tape.trace += fetch.steps
                    self.lasting += fetch.met.holders
                yield self.items[trip]
                if not recording:
                    session.tape.trace.clear()
                    session.tape.table.forget_unheld_numbers()
            self.values.update(self.body.values_in(next(running_frames())))

        trips = items()
        if self.allowance:
            self.allowance.resume(session, self.allowance, trips)
        session.interpret(self.function, *self.body.arguments(trips, self.values))


def watched(
    session: ReverseSession,
    body: Body,
    source: Any,
    closure: FunctionType,
    request: Request,
    outlined: OutlinedLoop | None,
) -> Iterator[Any]:
    """The loop's items. The trips since the last block stay on the trace, so it may end in any way."""
    frame, journal, trips = next(running_frames()), session.journal, None
    iterator = iter(session.iterate(source))
    if request.allowance:
        trace, room = session.tape.trace, request.allowance.most_stored(journal.depth)
        measured = len(trace)
        for item in iterator:
            yield item
            room, measured = room - bytes_in(trace[measured:]), len(trace)
            if room < 0:
                break
        else:
            return
    try:
        function = body.function(frame.f_globals, closure)
    except NotStatic as reason:
        journal.warn("loop", reason)
        yield from iterator
        return
    journal.depth += 1
    try:
        for count in itertools.count():
            if count < 2 and outlined is not None:
                with journal.at_depth(journal.depth - 1):
                    if _finish_as_kernel(session, outlined, frame, source, count, request):
                        return
            if trips is not None and trips.is_due(session.tape):
                trips.values.update(body.values_in(frame))
                if trips.end_block(session):
                    trips.values.clear()
                else:
                    if trips.obstacle:
                        journal.warn("loop", trips.obstacle)
                    trips.values.clear()
                    trips = None
            if trips is None:
                trips = LoopSegment(session, body, function, body.values_in(frame), request)
            item = trips.fetch(session, iterator, source)
            if item is _END:
                return
            yield item
    finally:
        journal.depth -= 1


def _finish_as_kernel(
    session: ReverseSession, loop: OutlinedLoop, frame: FrameType, source: Any, done: int, request: Request
) -> bool:
    """Tried again after one trip, which gives a value to the variables that the loop makes."""
    is_array = type(source) is np.ndarray and source.ndim > 0 and source.dtype.kind in "iufc"
    if not (is_array or type(source) is range) or not len(source[done : done + 1]):
        return False
    rest = source[done:]
    items, maker = (rest, _marked) if is_array else ((rest.start, rest.stop, rest.step), _marked_range)
    return session.hot_loops.finish(loop, frame, "range", (request.mark, items, request.snapshots), maker)


def _marked(mark: Any, items: Any, snapshots: int | None) -> Any:
    return mark(items, snapshots)


def _marked_range(mark: Any, bounds: tuple[int, int, int], snapshots: int | None) -> Any:
    return mark(range(*bounds), snapshots)


def _serials_in(parts: Sequence[Any]) -> Iterator[int]:
    """Of the addresses in steps of a trace. A step that hides its addresses counts as reading the latest."""
    for part in parts:
        if isinstance(part, Place) or (type(part) is int and part >= FIRST_SERIAL):
            yield serial_of(part)
        elif type(part) in (list, tuple):
            yield from _serials_in(part)
        elif isinstance(part, Replayer):
            yield next(SERIALS)


def bytes_in(steps: Sequence[Step]) -> int:
    """About how much memory steps of a trace keep alive."""
    total = 2 * BYTES_AN_OBJECT * len(steps)
    pending: list[Any] = list(steps)
    for part in pending:
        if type(part) is np.ndarray:
            total += part.nbytes
        elif type(part) in (list, tuple):
            total += 24 * len(part)
            pending += part
        elif isinstance(part, Segment):
            total += part.weight
    return total
