"""The variables of the code being lowered: frames, their cells, and the regions that change them."""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

from s2sad.errors import NotStatic, Position
from s2sad.frontend.state.emitter import Emitter
from s2sad.frontend.state.flow import Flow
from s2sad.frontend.values.collection import (
    Watch,
)
from s2sad.frontend.values.hints import Retry, Site, Span
from s2sad.frontend.values.kinds import (
    Cell,
    Conflict,
    Container,
    Frame,
    Local,
    Maybe,
    Record,
    Unread,
    Value,
    Variant,
    now,
)
from s2sad.frontend.values.predicates import narrowed
from s2sad.frontend.values.tags import birth_of
from s2sad.ir.nodes import Block, Operand, Role, Var
from s2sad.syntax.scopes import Node

_MAX_STEPS = 400_000


class Diverged(Exception):
    """The path being lowered has raised, so nothing follows on it."""


class Caught(Exception):
    """The path being lowered has raised and been through a handler. It goes on after that `try`."""


@dataclass(eq=False)
class Region:
    """One side of a branch, or a loop's body, with what it did to the cells that are older than it."""

    block: Block
    outer: Region | None = None
    start: int = field(default_factory=now)
    before: dict[Cell, Value] = field(default_factory=dict)
    changes: dict[Cell, Value] = field(default_factory=dict)
    diverged: bool = False
    repeats: bool = False
    """Whether it is the body of a function that is lowered once for several calls."""
    facts: dict[Var, bool] = field(default_factory=dict)
    """The truth of each test that was passed within it."""
    facts_before: dict[Var, bool | None] = field(default_factory=dict)

    @property
    def is_outermost(self) -> bool:
        return self.outer is None


@dataclass
class LoopMemo:
    """What a loop carried when it was last lowered.

    An inner loop is lowered again on each pass over the outer one. Starting from what it carried last time,
    it needs one pass, so a nest of `d` loops does not take `2**d`.
    """

    since: int
    """When the outermost loop began. Cells older than that are the same in every pass."""
    began: int = 0
    carried: dict[Cell | str, Value] = field(default_factory=dict)
    inner: dict[tuple[Site, int], LoopMemo] = field(default_factory=dict)
    visits: dict[Site, int] = field(default_factory=dict)

    def of_next(self, site: Site) -> LoopMemo:
        self.visits[site] = self.visits.get(site, 0) + 1
        return self.inner.setdefault((site, self.visits[site]), LoopMemo(self.since))


class Environment:
    """Where lowering stands. It tells the emitter the source position and the block of each operation."""

    def __init__(self, ir: Emitter, frame: Frame, hints: dict[tuple[str, Hashable], Any]) -> None:
        self._ir, self.heap = ir, ir.heap
        self.frame = frame
        self.hints = hints
        """What earlier attempts learnt."""
        self.region = Region(ir.block)
        self.frames = [frame]
        """The frames that have been entered, with the current one last."""
        self.flow = Flow()
        self.open_branches: list[Callable[[bool], None]] = []
        """After `if x < 0: raise` within a `try`, all that follows is lowered into the open `else` side.
        Each of these closes such a branch, and is told whether that side diverged."""
        self.facts: dict[Var, bool] = {}
        """The truth of each test that was passed on the way here."""
        self.tag_tests: dict[Var, list[tuple[Var, Sequence[int], Sequence[int]]]] = {}
        """For a tag, or the index of a record: tests, with the codes left if each holds and if not."""
        self.loop_memo: LoopMemo | None = None
        """That of the innermost run-time loop."""
        self.active_calls: list[tuple[Node, Region]] = []
        """The definitions that are being inlined, each with the region that called it."""
        self.active_rules: list[Any] = []
        """The functions whose custom rules are being inlined."""
        self.iterated: list[Container | Watch] = []
        """The lists and dicts that are being iterated over."""
        self.unrolled = 0
        """How many copies of loop bodies have been made."""
        self.must_unroll = False
        """Whether the items being made are needed at compile time, as in `f(*(x[k] for k in range(3)))`."""
        self.quiet = False
        """Whether floating-point events are ignored, as under `np.errstate(all="ignore")`."""
        self._steps = 0
        self._located: tuple[Frame, int] | None = None
        self._origin = ir.origin
        """The operations of one line share it."""

    @property
    def site(self) -> Site:
        frame, node = self.frame, self.frame.node
        place = node and (node.lineno, node.col_offset, node.end_lineno, node.end_col_offset)
        return frame.site, Span(frame.file, *place) if node and not frame.is_rule else place

    def hinted(self, kind: str) -> Any:
        """The detail of the hint of this kind for the current site, or None."""
        return self.hints.get((kind, self.site)) if self.hints else None

    def at(self, node: Node) -> None:
        """Make a statement or an expression of the current frame the one that is being lowered."""
        frame, ir = self.frame, self._ir
        frame.node = node
        if node is None or frame.is_rule:
            ir.origin = frame.callers
        elif self._located != (frame, node.lineno) or ir.origin is not self._origin:
            self._located = frame, node.lineno
            ir.origin = self._origin = (*frame.callers, Position(frame.file, node.lineno))
        ir.role = Role.QUIET if self.quiet else Role.RULE if frame.is_rule else Role.USER
        ir.in_rule = frame.is_rule
        self._steps += 1
        if self._steps > _MAX_STEPS:
            raise NotStatic("the function is too large once its calls are inlined", ir.origin)

    @contextlib.contextmanager
    def within(self, frame: Frame) -> Iterator[None]:
        """Lower in another frame. A `NotStatic` that is raised there gets the user's line."""
        outer, self.frame = self.frame, frame
        self.frames.append(frame)
        self.at(frame.node)
        try:
            yield
        except NotStatic as error:
            error.calls = error.calls or self._ir.origin
            raise
        finally:
            self.frame = outer
            self.frames.pop()
            self._steps -= 1
            self.at(outer.node)

    @contextlib.contextmanager
    def new_region(self) -> Iterator[Region]:
        """Lower into a new block. Afterwards its changes to cells are undone, and kept in `changes`."""
        node, block, inner = self.frame.node, self._ir.block, self.open_region(Block())
        try:
            with self.rejoining():
                yield inner
        except Diverged:
            inner.diverged = True
        finally:
            self.close_region(inner, block)
        self.at(node)

    @contextlib.contextmanager
    def rejoining(self) -> Iterator[None]:
        """At its end, the paths that raised within it and were caught meet the others again."""
        depth, diverged = len(self.open_branches), False
        try:
            yield
        except Caught:
            pass
        except Diverged:
            diverged = True
        except NotStatic:
            del self.open_branches[depth:]
            raise
        while len(self.open_branches) > depth:
            self.open_branches.pop()(diverged)
            diverged = False
        if diverged:
            raise Diverged

    def open_region(self, block: Block) -> Region:
        self.region, self._ir.block = Region(block, self.region), block
        return self.region

    def close_region(self, inner: Region, outer_block: Block) -> None:
        assert inner.outer is not None
        self.region, self._ir.block = inner.outer, outer_block
        for cell, old in inner.before.items():
            inner.changes[cell], cell.value = cell.value, old
        for test, truth in inner.facts_before.items():
            if truth is None:
                del self.facts[test]
            else:
                self.facts[test] = truth

    def set(self, cell: Cell, value: Value) -> None:
        if cell.created < self.region.start:
            self.region.before.setdefault(cell, cell.value)
        cell.value = value

    def usable(self, value: Value) -> Value:
        """A value that has just been taken from a cell, a tuple or a branch, narrowed by the tests passed."""
        if type(value) is Conflict:
            raise Retry(value.why, value.hint)
        if type(value) is Maybe and (known := narrowed(value, self.facts)) is not value:
            return self.usable(known)
        if type(value) is Container and type(value.value) is Record:
            return value.value
        if type(value) is Unread:
            return self.usable(value.read())
        if type(value) is Variant and value.tag in self.tag_tests:
            left = {code: value.cases[code] for code in self.possible(value.tag, value.cases)}
            left = {code: x for code, x in left.items() if type(x) is not Record or self.classes_of(x)}
            if 0 < len(left) < len(value.cases):
                return Variant(value.tag, left, value.hint) if len(left) > 1 else self.usable(*left.values())
        if type(value) is Record and value.classes[1:] and value.index in self.tag_tests:
            classes = self.classes_of(value)
            return Record(value.index, classes) if 0 < len(classes) < len(value.classes) else value
        return value

    def classes_of(self, record: Record) -> tuple[type, ...]:
        """Those that it may still have, given the tests passed."""
        classes = {self.heap.layout.class_code(cls): cls for cls in record.classes}
        codes = self.possible(record.index, classes) if type(record.index) is Var else classes
        return tuple([classes[code] for code in codes])

    def note_test(self, tag: Operand, test: Value, if_true: Sequence[int], if_false: Sequence[int]) -> None:
        """A branch on the test is to narrow the values that have this tag, or the record with this index."""
        if type(tag) is Var and type(test) is Var:
            self.tag_tests.setdefault(tag, []).append((test, if_true, if_false))

    def possible(self, tag: Operand, codes: Iterable[int]) -> list[int]:
        """Those of the codes that the tag may still be, given the tests passed."""
        if type(tag) is not Var:
            return [code for code in codes if code == tag]
        tests = self.tag_tests.get(tag, ())
        left = [yes if self.facts[test] else no for test, yes, no in tests if test in self.facts]
        return [code for code in codes if all(code in among for among in left)]

    def regions(self) -> Iterator[Region]:
        """Those that are open, innermost first."""
        region: Region | None = self.region
        while region is not None:
            yield region
            region = region.outer

    def is_open(self, region: Region | None) -> bool:
        return any(each is region for each in self.regions())

    @property
    def is_in_callee(self) -> bool:
        return any(region.repeats for region in self.regions())

    def is_of_this_trip(self, value: Local) -> bool:
        """Whether it was made since the innermost loop or shared function began."""
        starts = [region.start for region in self.regions() if region.repeats]
        return value.created > max([*starts, self.loop_memo.began if self.loop_memo else 0])

    def home_of(self, value: Value) -> Region | None:
        """The region in which a value was made, unless that may run more than once."""
        made = birth_of(value)
        regions = list(self.regions())
        regions = [region for region in regions if region.start < made] or regions[-1:]
        repeats = (self.loop_memo and made > self.loop_memo.since) or any(x.repeats for x in regions)
        return None if repeats else regions[0]

    def learn(self, test: Var, truth: bool) -> None:
        """Take the test's outcome as known for the rest of the current region."""
        self._note_fact(test, truth)
        if test in self._ir.negations:
            self.learn(self._ir.negations[test], not truth)

    def adopt_facts(self, region: Region) -> None:
        """For the side of a branch that is sure to have run, since the other raises."""
        for test, truth in region.facts.items():
            self._note_fact(test, truth)

    def _note_fact(self, test: Var, truth: bool) -> None:
        self.region.facts_before.setdefault(test, self.facts.get(test))
        self.region.facts[test] = self.facts[test] = truth

    def decided(self, test: Value) -> Value:
        """The test as a constant, if it was passed already, or if each outcome is better compiled apart."""
        if type(test) is not Var:
            return test
        if test in self.facts:
            return self.facts[test]
        negations, integers = self._ir.negations, self._ir.integers
        if test in negations and negations[test] in self.facts:
            return not self.facts[negations[test]]
        is_asked = self.frame.is_rule or self.hinted("decide") or ("decide", self.frame.scope) in self.hints
        return integers.constant(test) if is_asked and integers.is_pinnable(test) else test
