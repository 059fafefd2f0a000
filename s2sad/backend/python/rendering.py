"""Builds the syntax tree, once variables have names."""

from __future__ import annotations

import ast
from collections import Counter, defaultdict
from typing import TypeGuard

import numpy as np

from s2sad.backend.printing import Comment
from s2sad.backend.python import comments, idioms
from s2sad.backend.python.freeing import dead_arrays
from s2sad.backend.python.lifetimes import Lifetimes
from s2sad.backend.python.naming import Slot
from s2sad.backend.python.scope import LOAD, call, name
from s2sad.backend.python.spelling import Speller
from s2sad.backend.python.steps import Branch, Fragment, Line, Move, Repeat, Step, Trait, copied, traits_of
from s2sad.ir.calls import call_of
from s2sad.ir.nodes import Origin, Var, type_of
from s2sad.ir.types import Scalar
from s2sad.runtime import arrays

_COPYING = (arrays.select, arrays.snapshot)


class Renderer:
    def __init__(
        self, speller: Speller, lifetimes: Lifetimes, slots: dict[Var, Slot], origins: dict[ast.AST, Origin]
    ) -> None:
        self.speller = speller
        self.lifetimes = lifetimes
        self.slots = slots
        self.origins = origins
        self.in_reverse = False
        self.heading: Origin = ()
        """The line of the enclosing loop or branch, which is not quoted again within it."""
        self.handed_on: set[Var] = set()
        self.freed: dict[Step, list[str]] = {}
        self.traits: dict[Step, int] = {}
        self.read = {slots[var] for var in lifetimes.read}
        for node, var in speller.references.items():
            if var in slots:
                node.id = slots[var].name

    def function(self, title: str, params: list[Var], code: list[Step], doc: str) -> ast.FunctionDef:
        self._find_handed_on()
        self.freed = dead_arrays(code, self.lifetimes, self.slots)
        body = idioms.filled(self._block(code, silenced=False))
        if doc:
            body.insert(0, ast.Expr(ast.Constant(doc)))
        arguments = ast.arguments(
            [], [ast.arg(self.slots[var].name) for var in params], None, [], [], None, []
        )
        return ast.FunctionDef(title, arguments, body, [], None)

    def _find_handed_on(self) -> None:
        """The variables that must be bound even when undefined, since they are saved, returned or copied."""
        sources = defaultdict(list)
        pending = [var for line in self.lifetimes.extents if _hands_on(line) for var in line.value.reads]
        for _, target, source in self.lifetimes.copies:
            sources[target].append(source)
            if self.slots[target] is not self.slots[source]:
                pending.append(source)
        for param, out in self.lifetimes.same:
            sources[out].append(param)
        while pending:
            var = pending.pop()
            if var not in self.handed_on:
                self.handed_on.add(var)
                pending += sources[var]

    def _block(self, steps: list[Step], silenced: bool) -> list[ast.stmt]:
        """Each run of steps that must not warn goes in one `with` block, unless it is `silenced` already."""
        body: list[ast.stmt] = []
        run: list[ast.stmt] | None = None
        waiting: list[ast.stmt] = []
        turns = comments.turns(steps) if self.in_reverse else {}
        for place, step in enumerate(steps):
            note = step.value.node if isinstance(step, Line) else None
            if not self.in_reverse and isinstance(note, Comment) and note.spaced:
                self.in_reverse, turns = True, comments.turns(steps[place:])
            traits = Trait.NONE if silenced else traits_of(step, self.traits)
            joins = bool(traits & Trait.SILENCED) and not traits & Trait.WARNS
            statements = self._step(step, silenced or joins)
            latest = body if run is None else waiting
            if type(step) is Repeat and latest and (whole := idioms.repeated(latest[-1], statements[-1])):
                latest[-1], statements = self._from(step.origin, whole), []
            if step in turns:
                statements.insert(0, comments.quoting(turns[step]))
            if step in self.freed:
                statements.append(ast.Delete([name(text) for text in self.freed[step]]))
            if joins:
                if run is None:
                    run = []
                    quiet = call(self.speller.scope.constant(np.errstate), all=ast.Constant("ignore"))
                    body.append(ast.With([ast.withitem(quiet, None)], run))
                run += waiting + statements
                waiting = []
            elif run is not None and not traits & Trait.WARNS:
                waiting += statements
            else:
                body += waiting + statements
                run, waiting = None, []
            if isinstance(step, Line) and isinstance(step.value.node, ast.Raise):
                break
        return body + waiting

    def _step(self, step: Step, silenced: bool) -> list[ast.stmt]:
        if isinstance(step, Line):
            return [self._from(step.value.origin, self._line(step))]
        if isinstance(step, Move):
            return self._move(step)
        outer, self.heading = self.heading, step.origin
        if isinstance(step, Branch):
            then, orelse = self._block(step.then, silenced), self._block(step.orelse, silenced)
            statements, head = idioms.branch(_expression(step.test), then, orelse), step.test
        else:
            statements, head = [self._repeat(step, silenced)], step.head
        self.heading = outer
        if not statements:
            return []
        self._from(head.origin or step.origin, statements[0])
        return [*comments.heading(step.origin if step.origin != outer else (), statements[0]), *statements]

    def _repeat(self, loop: Repeat, silenced: bool) -> ast.stmt:
        body = self._block(loop.body, silenced)
        if loop.index:
            target = name(self.slots[loop.index].name)
            return ast.For(target, _expression(loop.head), idioms.filled(body), [])
        return idioms.while_loop(_expression(loop.head), body)

    def _line(self, line: Line) -> ast.stmt:
        node = line.value.node
        if isinstance(node, ast.stmt):
            of_scalar = line.op and line.op.primitive.writes and isinstance(type_of(line.op.args[-1]), Scalar)
            return idioms.augmented(node) if of_scalar else node
        acts = line.op and (line.op.primitive.writes or call_of(line.op) or line.op.primitive.effect)
        if acts and self.lifetimes.read.isdisjoint(line.targets):
            return ast.Expr(node)
        return self._assignment(line.targets, [node]) if line.targets else ast.Expr(node)

    def _assignment(self, targets: list[Var], values: list[ast.expr]) -> ast.stmt:
        names: list[ast.expr] = [
            name(self.slots[x].name if self.slots[x] in self.read else "_") for x in targets
        ]
        statement = ast.Assign([_tuple_of(names)], _tuple_of(values))
        # In `v = v @ v` the result is a number, but `v @= v` would write to the array.
        left = self.speller.references.get(getattr(values[0], "left", None))  # type: ignore[arg-type]
        is_number = left is not None and type(left.type) is type(targets[0].type) is Scalar
        return idioms.augmented(statement) if is_number else statement

    def _move(self, move: Move) -> list[ast.stmt]:
        """Single assignments in an order that works, then a tuple for any cycle, as in `a, b = b, a`."""
        pending: dict[Slot, tuple[Var, Fragment]] = {}
        for target, source in move.pairs:
            if source is None and target in self.handed_on:
                source = Fragment(self.speller.placeholder(target.type), [])
            original = copied(source)
            if source and not (original and self.slots[original] is self.slots[target]):
                pending[self.slots[target]] = target, source
        if len(pending) < 2:
            return [
                self._from(source.origin, self._assignment([target], [_expression(source)]))
                for target, source in pending.values()
            ]
        reads = {slot: {self.slots[var] for var in pair[1].reads} - {slot} for slot, pair in pending.items()}
        readers = Counter(slot for needed in reads.values() for slot in needed)
        ready = [slot for slot in pending if not readers[slot]]
        statements = []
        for slot in ready:
            target, source = pending.pop(slot)
            statements.append(self._from(source.origin, self._assignment([target], [_expression(source)])))
            readers.subtract(reads[slot])
            freed = [other for other in reads[slot] if other in pending and not readers[other]]
            ready += sorted(freed, key=lambda other: other.name)
        if pending:
            targets, sources = zip(*pending.values())
            origin = next((source.origin for source in sources if source.origin), ())
            statements.append(self._from(origin, self._assignment([*targets], [*map(_expression, sources)])))
        return statements

    def _from(self, origin: Origin, statement: ast.stmt) -> ast.stmt:
        self.origins[statement] = origin
        return statement


def _hands_on(step: Step) -> TypeGuard[Line]:
    """Whether it may pass on a value without looking at it, as `rows[k] = x` and `x if test else y` do."""
    if not isinstance(step, Line):
        return False
    op = step.op
    return (
        not op or op.primitive.writes or op.primitive.effect or op.function in _COPYING or bool(call_of(op))
    )


def _expression(fragment: Fragment) -> ast.expr:
    assert isinstance(fragment.node, ast.expr)
    return fragment.node


def _tuple_of(items: list[ast.expr]) -> ast.expr:
    return items[0] if len(items) == 1 else ast.Tuple(items, LOAD)
