"""Runs array statements that follow one another in one nest of loops, so that memory is passed over once."""

from __future__ import annotations

import re
from dataclasses import dataclass, replace

from s2sad.backend.native.loops.affine import Affine, Index
from s2sad.backend.native.loops.code import Body, Compound, Line, lines_of
from s2sad.backend.native.loops.integers import Integers
from s2sad.backend.native.loops.values import Access

_MOST_ACCESSES = 32
_TOUCHES_ELEMENTS = re.compile(r"(?<!\.shape)(?<!\.strides)\[|nt\.(?!empty)\w+\(pool|nt\.(release|search)")


@dataclass(eq=False)
class Nest:
    """Loops with nothing between them, outermost first."""

    parent: Body
    loops: list[Compound]
    indices: list[str]
    sizes: Index
    accesses: list[Access]
    statements: int = 1

    @property
    def body(self) -> Body:
        return self.loops[-1].bodies[0]


class Fusion:
    def __init__(self, integers: Integers) -> None:
        self.integers = integers
        self.nests: dict[Compound, Nest] = {}

    def add(self, shape: Index, index: Index, accesses: list[Access]) -> None:
        """Note the statement that has just been written, and join it to the one before if that is safe."""
        body = self.integers.code.scopes[-1].body
        axes = [(position.names[0], size) for position, size in zip(index, shape) if position.names]
        loops, level = [], body[-1:]
        for _ in axes:
            if len(level) != 1 or not isinstance(loop := level[0], Compound):
                return
            loops.append(loop)
            level = loop.bodies[0]
        if not axes or not all(isinstance(step, Line) for step in level):
            return
        nest = Nest(body, loops, [name for name, _ in axes], tuple(size for _, size in axes), accesses)
        place = len(body) - 2
        while place >= 0 and isinstance(body[place], Line) and not _TOUCHES_ELEMENTS.search(body[place].text):
            place -= 1
        earlier = self.nests.get(step) if place >= 0 and isinstance(step := body[place], Compound) else None
        if earlier and self._join(earlier, nest):
            body[-1] = body.pop(place)
        else:
            self.nests[loops[0]] = nest

    def _join(self, first: Nest, second: Nest) -> bool:
        if len(first.sizes) != len(second.sizes) or not all(
            map(self.integers.are_equal, first.sizes, second.sizes)
        ):
            return False
        names = dict(zip(second.indices, first.indices))
        values = {old: Affine.of(new) for old, new in names.items()}
        later = [
            replace(x, position=tuple(part.substitute(values) for part in x.position))
            for x in second.accesses
        ]
        if len(first.accesses) + len(later) > _MOST_ACCESSES:
            return False
        if not all(_may_interleave(a, b, first.indices) for a in first.accesses for b in later):
            return False
        pattern = re.compile(rf"(?<![\w.])(?:{'|'.join(names)})(?!\w)")

        def renamed(text: str) -> str:
            return pattern.sub(lambda found: names[found[0]], text)

        for step in lines_of(second.body):
            step.text = renamed(step.text)
        first.body.extend(second.body)
        first.accesses += [replace(each, term=renamed(each.term), text=renamed(each.text)) for each in later]
        first.statements += 1
        return True


def _may_interleave(a: Access, b: Access, indices: list[str]) -> bool:
    if a.buffer.region != b.buffer.region or not (a.line or b.line) or (a.term and b.term):
        return True
    if a.buffer is not b.buffer or a.position != b.position:
        return False
    # Each trip must have an element of its own.
    moved = [[name for name in part.names if name in indices] for part in a.position]
    return all([name] in moved for name in indices)
