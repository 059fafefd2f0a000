"""Gives each chunk of a `prange` loop tapes of its own, from which the same chunk of the adjoint loop pops.

The function's tape becomes a tape of tapes, which gets `CHUNKS` items each time that the loop runs.
"""

from __future__ import annotations

import contextlib
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass

from s2sad.backend.native.loops.code import Writer
from s2sad.backend.native.loops.form.building import apply
from s2sad.backend.native.loops.form.nodes import (
    ONE,
    POOL,
    ZERO,
    Affine,
    Apply,
    Assign,
    Body,
    Evaluate,
    For,
    Name,
    bodies_of,
    expressions_of,
    operands_of,
    parts_of,
    span_of,
    walk,
)
from s2sad.backend.native.loops.form.types import INT64, TapeType, is_counted
from s2sad.backend.native.loops.passes.effects import allocation, root_of
from s2sad.backend.native.loops.passes.independence import Independence

CHUNKS = 16
_REGION = -4
Part = Callable[[For, Affine, Affine, bool], For]


@dataclass(eq=False)
class _Tape:
    name: Name
    made: Assign
    pushed_in: For
    popped_in: For
    holder: Name | None = None
    """The tape of tapes, once the forward loop has been shared out."""


class ChunkTapes:
    def __init__(self, body: Body, code: Writer) -> None:
        self.code = code
        self._tapes: dict[For, dict[str, _Tape]] = defaultdict(dict)
        self._made: dict[Name, Assign] = {}
        self._uses: dict[Name, list[tuple[For | None, str]]] = defaultdict(list)
        if any(isinstance(statement, For) and statement.is_prange for statement in walk(body)):
            self._survey(body, None)
        for name, made in self._made.items():
            uses = self._uses[name]
            pushing, popping = (
                {loop for loop, use in uses if use in kinds} for kinds in (("push", "reserve"), ("pop",))
            )
            if {use for _, use in uses} <= {"push", "reserve", "pop"} and len(pushing) == len(popping) == 1:
                first, second = *pushing, *popping
                if first and second and first is not second:
                    self._tapes[first][name.name] = self._tapes[second][name.name] = _Tape(
                        name, made, first, second
                    )

    def _survey(self, body: Body, loop: For | None) -> None:
        for statement in body:
            if isinstance(statement, Assign) and statement.targets[0] in self.code.trace_tapes and not loop:
                self._made[statement.targets[0]] = statement
            for part in parts_of(*expressions_of(statement)):
                for operand in operands_of(part):
                    if isinstance(operand, Name) and isinstance(operand.type, TapeType):
                        self._uses[operand].append((loop, getattr(part, "operation", "")))
            for inner in bodies_of(statement):
                self._survey(
                    inner, loop or (statement if isinstance(statement, For) and statement.is_prange else None)
                )

    def of(self, loop: For) -> dict[str, _Tape]:
        """The tapes that only a loop and its adjoint use, where this is one of the two."""
        return self._tapes[loop]

    def fills(self, loop: For) -> bool:
        return any(tape.pushed_in is loop for tape in self.of(loop).values())

    def are_in_chunks(self, loop: For) -> bool:
        return any(tape.holder for tape in self.of(loop).values())

    def may_share_out(self, loop: For, found: Independence) -> bool:
        tapes = self.of(loop).values()
        if all(tape.popped_in is loop for tape in tapes):
            return all(tape.holder for tape in tapes)
        if found.shared or any(tape.popped_in is loop or span_of(tape.popped_in) is None for tape in tapes):
            return False
        if any(len(self.of(tape.popped_in)) != len(tapes) for tape in tapes):
            return False
        # A chunk counts no references to outer arrays, so a tape may hold only what the chunk has made.
        made = set(map(allocation, walk(loop.body)))
        parts = (part for statement in walk(loop.body) for part in parts_of(*expressions_of(statement)))
        records = (part.args[1] for part in parts if isinstance(part, Apply) and part.operation == "push")
        return all(
            root_of(x) in made for record in records for x in operands_of(record) if is_counted(x.type)
        )

    @contextlib.contextmanager
    def chunks(self, loop: For, part: Part) -> Iterator[Callable[[Affine, Affine], None]]:
        """Gives `run(first, step)`, which writes the loop for every `step`th chunk."""
        code, tapes, fills = self.code, list(self.of(loop).values()), self.fills(loop)
        holders = [self._grown(tape) if fills else tape.holder for tape in tapes]
        ends = [Affine.of(code.let(apply("length", holder), "end")) for holder in holders if holder]

        def run(first: Affine, step: Affine) -> None:
            with code.scope() as scope:
                chunk = code.variable(INT64, "part")
                for tape, end in zip(tapes, ends):
                    assert tape.holder
                    slot = end - CHUNKS + Affine.of(chunk)
                    if fills:
                        code.add(
                            Assign((tape.name,), Apply("new_tape", (POOL,), tape.name.type), owns=[tape.name])
                        )
                        code.do("replace", tape.holder, slot, (tape.name,))
                    else:
                        code.assign(tape.name, apply("item", tape.holder, slot))
                code.add(part(loop, Affine.of(chunk), Affine.of(CHUNKS), not fills))
            bounds = (first, first + 1, ONE) if fills else (first - step + CHUNKS, -ONE, -step)
            code.add(For(chunk, *bounds, scope.body))

        yield run
        for holder in [] if fills else filter(None, holders):
            release = Evaluate(apply("release", apply("pop", holder)))
            code.add(For(code.variable(INT64, "part"), ZERO, Affine.of(CHUNKS), ONE, [release]))

    def _grown(self, tape: _Tape) -> Name:
        code = self.code
        tape.holder = holder = code.variable(TapeType((tape.name.type,), _REGION), "tapes")
        tape.made.targets, tape.made.owns = (holder,), [holder]
        tape.made.value = Apply("new_tape", (POOL,), holder.type)
        code.do("reserve", holder, CHUNKS)
        blank = Evaluate(apply("push", holder, (Apply("undefined", (), tape.name.type),)))
        code.add(For(code.variable(INT64, "part"), ZERO, Affine.of(CHUNKS), ONE, [blank]))
        return holder
