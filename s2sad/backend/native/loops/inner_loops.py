"""What LLVM cannot work out about innermost loops, since it sees addresses and not rows and columns.

Accesses that never meet, such as `u[i - 1, j]` and `u[i, j - 1]` in a loop over `j`, go through names of
different types. Values can then stay in registers from one trip to the next.

The adjoint of a stencil adds to neighbouring elements, so each trip waits for the one before. Those terms are
passed along in variables instead, and each element is added to once, which vectorises:

    d[i] += a                     d[i] += a + waiting
    d[i + 1] += b        ->       waiting = b
"""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

from s2sad.backend.native.loops.affine import ZERO, Affine, Index, grouped
from s2sad.backend.native.loops.arrays import Arrays, subscript
from s2sad.backend.native.loops.code import Body, Compound, Line, lines_of, names_in
from s2sad.backend.native.loops.numbers import dtype_text, literal
from s2sad.backend.native.loops.values import Access, Buffer

_UNROLLED = re.compile(r"for \w+ in range\((-?\d(, )?)+\)")
_WIDEST_STENCIL = 8
_MOST_ACCESSES = 64


@dataclass
class InnerLoop:
    """A loop over `range(start, stop, step)`."""

    arrays: Arrays
    loop: Compound
    index: str
    start: Affine
    stop: Affine
    step: int

    def improve(self, parent: Body, accesses: Sequence[Access], breaks: bool = False) -> None:
        steps = list(lines_of(self.loop.bodies[0]))
        nested = [
            step.text for step in steps if isinstance(step, Compound) and not step.text.startswith("if ")
        ]
        if _UNROLLED.fullmatch(self.loop.text) or not all(map(_UNROLLED.fullmatch, nested)):
            return
        if any("pool" in names_in(step.text) or "nt.search" in step.text for step in steps):
            return
        after: Body = []
        renames: dict[str, str] = {}
        with self.arrays.code.scope() as before:
            for buffer in dict.fromkeys(each.buffer for each in accesses if each.line):
                own = [each for each in accesses if each.buffer is buffer]
                if not self._is_fixed(buffer.name) or len(own) > _MOST_ACCESSES:
                    continue
                groups = self._groups(own)
                alone = all(each.buffer is buffer or each.buffer.region != buffer.region for each in accesses)
                for group in groups if alone and not breaks and abs(self.step) == 1 else ():
                    after += self._pass_along(buffer, group)
                if len(groups) > 1 and buffer.region is not None:
                    renames.update(self._separate(buffer, groups))
        if renames:
            pattern = re.compile(rf"(?<![\w.])(?:{'|'.join(map(re.escape, renames))})")
            for step in lines_of(self.loop.bodies[0]):
                step.text = pattern.sub(lambda found: renames[found[0]], step.text)
        # The types hold only within this run of the loop, so nothing may be moved into or out of it.
        fence = [Line("nt.fence()", needed=True) for _ in range(2 * bool(renames))]
        place = parent.index(self.loop)
        parent[place : place + 1] = [*before.body, *fence[:1], self.loop, *fence[1:], *after]

    def _is_fixed(self, value: Affine | str) -> bool:
        return self.arrays.code.depth_of(value) < self.arrays.code.depths[self.index]

    def _never_meet(self, first: Index, second: Index) -> bool:
        integers, depth = self.arrays.integers, self.arrays.code.depths[self.index]
        for a, b in [*zip(first, second), *zip(second, first)]:
            lowest, highest = integers.least(a, depth), -integers.least(-b, depth)
            if (
                self._is_fixed(lowest)
                and self._is_fixed(highest)
                and integers.is_natural(lowest - highest - 1)
            ):
                return True
        return False

    def _groups(self, accesses: Sequence[Access]) -> list[list[Access]]:
        """The finest division in which no two groups touch the same element."""
        groups: list[list[Access]] = []
        for access in accesses:
            met = [g for g in groups if not all(self._never_meet(access.position, x.position) for x in g)]
            groups = [g for g in groups if g not in met] + [[*(x for g in met for x in g), access]]
        return groups

    def _separate(self, buffer: Buffer, groups: list[list[Access]]) -> dict[str, str]:
        renames = {}
        for number, group in enumerate(groups):
            arguments = f"{dtype_text(buffer.dtype)}, {len(buffer.shape)}, region={buffer.region, number}"
            kind = self.arrays.type_named(
                f"nt.Strided({arguments}{', gapped=True' * buffer.gapped})", "Array"
            )
            name = self.arrays.code.let(f"nt.retyped({buffer.name}, {kind})", f"{buffer.name}_part")
            for text in (access.text for access in group):
                renames[text] = name + text.removeprefix(buffer.name)
        # Releasing the array comes after the last statement that mentions it.
        self.loop.mentions = [*self.loop.mentions, buffer.name]
        return renames

    def _pass_along(self, buffer: Buffer, group: list[Access]) -> Body:
        """Gives what must follow the loop, to add the terms that are still waiting."""
        code, body, first = self.arrays.code, self.loop.bodies[0], group[0].position
        moving = [axis for axis, part in enumerate(first) if not self._is_fixed(part)]
        if len(moving) != 1 or not all(each.term and each.line in body for each in group):
            return []
        (axis,), index = moving, Affine.of(self.index)
        direction = first[axis].factor(self.index) * self.step
        if abs(direction) != 1 or not self._is_fixed(first[axis] - index * first[axis].factor(self.index)):
            return []

        def shifted(by: int) -> Index:
            return (*first[:axis], first[axis] + by * direction, *first[axis + 1 :])

        leads = [((each.position[axis] - first[axis]).constant or 0) * direction for each in group]
        last, span = min(leads), max(leads) - min(leads)
        if not 0 < span <= _WIDEST_STENCIL or any(x.position != shifted(by) for x, by in zip(group, leads)):
            return []
        terms = defaultdict(list)
        for each, lead in zip(group, leads):
            assert each.line
            terms[lead - last].append(name := code.name())
            each.line.text, each.line.serves, each.line.needed = f"{name} = {each.term}", [name], False
        waiting = [code.let(literal(0, buffer.dtype), "waiting") for _ in range(span)]
        sums = [" + ".join(terms[k] + waiting[k : k + 1]) for k in range(span + 1)]
        done = code.name("done")
        body.append(Line(f"{done} = {sums[0]}", [done]))
        body += [Line(f"{name} = {total}", [name]) for name, total in zip(waiting, sums[1:])]
        body.append(Line(f"{group[leads.index(last)].text} += {done}", needed=True))
        ends = [tuple(x.substitute({self.index: self.stop}) for x in shifted(last + k)) for k in range(span)]
        flush: Body = [Line(f"{subscript(buffer, at)} += {x}", needed=True) for at, x in zip(ends, waiting)]
        return [
            Compound(
                f"if {grouped(self.start)} {'<' if self.step > 0 else '>'} {grouped(self.stop)}", [flush]
            )
        ]


def improve_fused(arrays: Arrays) -> None:
    """Do the same for array statements that share a nest, once no more can join them."""
    for nest in arrays.fusion.nests.values():
        if nest.statements > 1:
            inner = InnerLoop(arrays, nest.loops[-1], nest.indices[-1], ZERO, nest.sizes[-1], 1)
            inner.improve(nest.loops[-2].bodies[0] if len(nest.loops) > 1 else nest.parent, nest.accesses)
