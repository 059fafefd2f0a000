"""Branches and loops that are decided at run time, and the merging of compile-time state round them."""

from __future__ import annotations

import contextlib
import operator
from collections import ChainMap
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, NoReturn

from s2sad.frontend.control.merging import Merger, covers, renamed
from s2sad.frontend.values.kinds import (
    MAX_FORCED,
    Cell,
    Diverged,
    Local,
    Maybe,
    Site,
    Value,
    is_constant,
    is_scalar,
    now,
    numeric_type,
)
from s2sad.ir.nodes import UNDEFINED, Block, If, Loop, Op, Operand, Var, type_of
from s2sad.ir.types import BOOL, INT, NUMERIC, Type
from s2sad.runtime import markers

if TYPE_CHECKING:
    from s2sad.frontend.state.evaluator import Lowering

Bounds = tuple[Operand, Operand, Operand]
_MAX_PASSES = 50


@dataclass
class Region:
    """A block being lowered, with what it did to the cells that are older than it."""

    block: Block
    start: int = field(default_factory=now)
    before: dict[Cell, Value] = field(default_factory=dict)
    changes: dict[Cell, Value] = field(default_factory=dict)
    diverged: bool = False
    facts: ChainMap[Var, bool] = field(default_factory=ChainMap)
    """The truth of each test that was passed on the way here."""

    @property
    def is_outermost(self) -> bool:
        return len(self.facts.maps) == 1


@dataclass
class Recollection:
    """What a loop carried when it was last lowered. With it, a nest of loops needs few passes."""

    since: int
    """When the outermost loop began. Cells older than that are the same in every pass."""
    began: int = 0
    carried: dict[Cell | str, Value] = field(default_factory=dict)
    inner: dict[tuple[Site, int], Recollection] = field(default_factory=dict)
    visits: dict[Site, int] = field(default_factory=dict)

    def of_next(self, site: Site) -> Recollection:
        self.visits[site] = self.visits.get(site, 0) + 1
        return self.inner.setdefault((site, self.visits[site]), Recollection(self.since))


@contextlib.contextmanager
def region(lw: Lowering) -> Iterator[Region]:
    """Lower into a new block, and then undo its changes to cells."""
    outer, node = lw.region, lw.frame.node
    with lw.builder.inside() as block:
        lw.region = inner = Region(block, facts=ChainMap({}, *outer.facts.maps))
        try:
            yield inner
        except Diverged:
            inner.diverged = True
        finally:
            lw.region = outer
    for cell, old in inner.before.items():
        inner.changes[cell], cell.value = cell.value, old
    lw.at(node)


def branch(lw: Lowering, test: Value, then: Callable[[], Value], orelse: Callable[[], Value]) -> Value:
    """The value of `then() if test else orelse()`, where `test` is a scalar."""
    test = lw.decided(test)
    if type(test) is not Var:
        return then() if test else orelse()
    start, value = now(), Cell(UNDEFINED)
    with region(lw) as first:
        _learn(lw, test, True)
        lw.set(value, then())
    if first.diverged:
        lw.builder.add(If(test, first.block, Block(), [], lw.builder.origin))
        _learn(lw, test, False)
        return orelse()
    with region(lw) as second:
        _learn(lw, test, False)
        lw.set(value, orelse())
    if second.diverged:
        lw.builder.add(If(test, Block(), second.block, [], lw.builder.origin))
        lw.builder.block.body += first.block.body
        lw.region.facts.update(first.facts.maps[0])
        for cell, changed in first.changes.items():
            lw.set(cell, changed)
    else:
        _join(lw, If(test, first.block, second.block, [], lw.builder.origin), first, second, start)
    return value.value


def _learn(lw: Lowering, test: Var, truth: bool) -> None:
    lw.region.facts[test] = truth
    if test in lw.negations:
        _learn(lw, lw.negations[test], not truth)


def narrowed(value: Value, facts: Mapping[Var, bool]) -> Value:
    """A value that might have been absent, in the light of the tests passed since."""
    if type(value) is not Maybe or value.present not in facts:
        return value
    return narrowed(value.value, facts) if facts[value.present] else value.absent


def _join(lw: Lowering, statement: If, first: Region, second: Region, start: int) -> None:
    inside = {out for side in (first, second) for inner in side.block.body for out in inner.outs}
    shared: dict[tuple[int, int], Var] = {}

    def meet(a: Operand, b: Operand, type_: Type, name: str) -> Operand:
        if a is True and b is False and statement.test.type == BOOL:
            return statement.test
        only = b if a is UNDEFINED else a if b is UNDEFINED else None
        if only is not None and only not in inside:
            return only
        if (id(a), id(b)) not in shared:
            shared[id(a), id(b)] = out = Var(type_, name)
            statement.outs.append(out)
            statement.then.results.append(a)
            statement.orelse.results.append(b)
        return shared[id(a), id(b)]

    hint = (("decide", lw.site), True) if lw.integers.is_decidable(statement.test) else None
    merger = Merger(lw, meet, start, (first.changes, second.changes), hint)
    frame, merged = lw.frame, {}
    returned = [side.changes.get(frame.pending) is False for side in (first, second)]
    for cell in {**first.changes, **second.changes}:
        values = [narrowed(side.changes.get(cell, cell.value), side.facts) for side in (first, second)]
        is_private = frame.cells.get(cell.name) is cell and cell.name not in frame.scope.captured
        if is_private and any(returned):  # A path that has returned has no more use for its variables.
            gone = returned.index(True)
            if values[1 - gone] is cell.value:
                continue
            if not numeric_type(values[gone]) or type_of(values[gone]) != numeric_type(values[1 - gone]):
                values[gone] = UNDEFINED
        merged[cell] = merger.cell(cell, *values)
    lw.builder.add(statement)
    for cell, value in merged.items():
        lw.set(cell, value)


def when(lw: Lowering, flag: Cell, action: Callable[[], object]) -> None:
    """Do something only if one of the flags that steer control is true."""
    if type(flag.value) is not Var:
        if flag.value:
            action()
        return
    frame = lw.frame
    alike = [cell for cell in (flag, frame.live, frame.pending, *frame.loops) if cell.value is flag.value]

    def knowing(truth: bool) -> None:
        for cell in alike:
            lw.set(cell, truth)
        if truth:
            action()

    branch(lw, flag.value, lambda: knowing(True), lambda: knowing(False))


def throw(lw: Lowering, error: Value) -> NoReturn:
    lw.emit(markers.throw, error)
    raise Diverged


def require(lw: Lowering, test: Value, error: type[Exception], message: str) -> None:
    """Raise at run time, as Python would, unless `test` holds."""
    branch(lw, test, lambda: None, lambda: throw(lw, lw.call(error, (message,))))


def loop(
    lw: Lowering,
    bounds: Bounds | None,
    trip: Callable[[Any], object],
    go: Cell | None = None,
    assigned: Iterable[Cell] = (),
) -> None:
    """A loop that goes on while `go` is true. What it carries, and in what types, is found by repeating."""
    if bounds is not None and lw.hinted("peel"):
        bounds = _after_first_trip(lw, bounds, trip, go)
    frame, site, outer = lw.frame, lw.site, lw.recollection
    memory = outer.of_next(site) if outer else Recollection(now())
    start, origin = now(), lw.builder.origin
    guesses = {cell: Var(type_) for cell in assigned if (type_ := numeric_type(cell.value))}
    if bounds is None and go is not None:
        guesses[go] = Var(BOOL)
    for key, guess in memory.carried.items():
        cell = frame.cells.get(key) if isinstance(key, str) else key
        if cell is not None:
            guesses[cell] = guess
    is_short = bounds and is_constant(bounds) and len(range(*bounds)[: MAX_FORCED + 1]) <= MAX_FORCED
    hint = (("unroll", site), True) if is_short else None

    lw.recollection, memory.began = memory, start
    for _ in range(_MAX_PASSES):
        memory.visits.clear()
        statement = Loop(Var(INT) if bounds else None, bounds, [], [], Block(), [], origin=origin)
        opening = Merger(lw, _as_parameter_of(statement), start, hint=hint, repeats=True)
        head = {cell: opening.cell(cell, cell.value, guess) for cell, guess in guesses.items()}
        with region(lw) as body:
            if statement.index and bounds:
                lw.integers.note_index(statement.index, bounds, site)
            for cell, value in head.items():
                lw.set(cell, value)
            if go is not None:
                lw.set(go, True)
            trip(statement.index)
        statement.body = body.block
        guesses = _next_guesses(lw, statement, head, body, start, hint)
        if guesses is head:
            break
    else:
        lw.decline("the types of this loop's variables do not settle")
    lw.recollection = outer
    # A sum of arrays that starts from 0 has no one rank, until its first trip is lowered by itself.
    widens = any(p.type == NUMERIC and is_scalar(x) for p, x in zip(statement.params, statement.inits))
    if widens and bounds is not None and ("peel", site) not in lw.hints and _has_ranks(lw):
        lw.decline("", (("peel", site), True))

    for cell, value in head.items():
        if _is_plain(value) and (cell.born < memory.since or frame.cells.get(cell.name) is cell):
            memory.carried[cell.name if frame.cells.get(cell.name) is cell else cell] = value
    if go is not None and head.get(go) in statement.params:
        statement.go = statement.params.index(head[go])
    statement.outs = [Var(param.type, param.name) for param in statement.params]
    lw.builder.add(statement)
    leaving = dict(zip(statement.params, statement.outs))
    for copy in opening.copies:
        copy.value = renamed(copy.value, leaving)
    for cell, value in head.items():
        lw.set(cell, renamed(value, leaving))


def _has_ranks(lw: Lowering) -> bool:
    return all(var.type != NUMERIC for var in lw.world.inputs)


def _has_a_trip(lw: Lowering, bounds: Bounds) -> Value:
    start, stop, step = bounds
    return type(step) is int and lw.helper(operator.gt, *((stop, start) if step > 0 else (start, stop)))


def assume_a_trip(lw: Lowering, loop: Loop) -> bool:
    """Whether a loop makes a trip in this call. If so, later calls must too."""
    if loop.bounds is None or (loop.go is not None and loop.inits[loop.go] is not True):
        return False
    with lw.builder.inside():
        return lw.integers.assume(_has_a_trip(lw, loop.bounds))


def _after_first_trip(lw: Lowering, bounds: Bounds, trip: Callable[[Any], object], go: Cell | None) -> Bounds:
    """Lower the first trip by itself, if there is sure to be one, and give the bounds of the rest."""
    start, stop, step = bounds
    node, first = lw.frame.node, len(lw.builder.block.body)
    if go is not None and go.value is not True:
        return bounds
    has_trip = _has_a_trip(lw, bounds)
    if not lw.integers.assume(has_trip):
        return bounds
    # A guard sees to this on every call, but an exported module has none.
    require(lw, has_trip, ValueError, "this code is for a loop of at least one trip")
    trip(start)
    lw.at(node)
    body = lw.builder.block.body
    body[first:] = [
        s for s in body[first:] if not (isinstance(s, Op) and s.function is markers.from_snapshots)
    ]
    return lw.helper(operator.add, start, step), stop, step


def _as_parameter_of(statement: Loop) -> Callable[[Operand, Operand, Type, str], Var]:
    def meet(init: Operand, guess: Operand, type_: Type, name: str) -> Var:
        statement.params.append(Var(type_, name))
        statement.inits.append(init)
        return statement.params[-1]

    return meet


def _next_guesses(
    lw: Lowering, statement: Loop, head: dict[Cell, Value], body: Region, start: int, hint: Any
) -> dict[Cell, Value]:
    """`head` itself if a trip ends as it may begin, and then the body is given its results."""
    results: dict[Var, Operand] = {param: param for param in statement.params}

    def meet(first: Operand, second: Operand, type_: Type, name: str) -> Operand:
        if type(first) is Var and first.type == type_:
            known = results.get(first)
            if known is first or known is second:
                results[first] = second
                return first
        return Var(type_, name)

    starts = {cell: head.get(cell, cell.value) for cell in body.changes}
    closing = Merger(lw, meet, start, (starts, body.changes), hint, repeats=True)
    ends = {} if body.diverged else body.changes
    merged = {cell: closing.cell(cell, starts[cell], end) for cell, end in ends.items()}
    if not all(covers(starts[cell], value, start) for cell, value in merged.items()):
        return merged
    statement.body.results = list(results.values())
    return head


def _is_plain(value: Value) -> bool:
    """Whether a value is no more than a structure and types, so that it is a good guess in a later pass."""
    if isinstance(value, tuple):
        return all(map(_is_plain, value))
    if type(value) is dict:
        return all(map(_is_plain, value.values()))
    return _is_plain(value.value) if type(value) is Maybe else not isinstance(value, Local)
