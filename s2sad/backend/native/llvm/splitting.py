"""Cuts a long function into parts, since LLVM's time grows with the square of a function's length.

Variables that several parts mention live in a frame in memory, so no function has thousands of them at once.

    def f(x):                         def f(x):                           def f.1(frame):
        a = x * x                         frame = new_frame(16)               x = fetch(frame, 0)
        ...                  ->           stash(frame, 0, x)                  a = x * x
        return a + 1.0                    f.1(frame)                          stash(frame, 8, a)
                                          a = fetch(frame, 8)                 ...
                                          return a + 1.0
"""

from __future__ import annotations

import itertools
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

from s2sad.backend.native.llvm.arrays import as_address, as_pointer
from s2sad.backend.native.llvm.builder import Value, kinds_of, word
from s2sad.backend.native.llvm.intrinsics import Site, intrinsic
from s2sad.backend.native.loops.form import nodes
from s2sad.backend.native.loops.form.building import TRUE
from s2sad.backend.native.loops.form.nodes import (
    Apply,
    Assign,
    Body,
    Evaluate,
    For,
    Function,
    If,
    Name,
    Statement,
    While,
    bodies_of,
    names_read,
    walk,
)
from s2sad.backend.native.loops.form.signatures import VECTOR
from s2sad.backend.native.loops.form.types import INT64, VOID

LONGEST_WHOLE, LONGEST_PART = 12_000, 1_500
"""In nodes, each of which makes about one instruction."""
LONGEST_OPTIMISED = 30_000
"""In a longer function, the parts that run only once are compiled quickly rather than well."""
_NODES_A_LOOP, _NODES_AN_ELEMENTARY_FUNCTION = 100, 40
_FRAME = Name("<frame>", INT64)


@dataclass(eq=False)
class Part(Function):
    is_optimised: bool = True


def split(function: Function, is_called: bool) -> list[Function]:
    """The function, and then its parts if it needs any."""
    sizes: dict[Statement, int] = {}
    for statement in reversed(list(walk(function.body))):
        own = sum(map(_size, nodes.parts_of(*nodes.expressions_of(statement))))
        own += len(statement.targets) - 1 if isinstance(statement, Assign) else 0
        inner = sum(sizes[each] for body in bodies_of(statement) for each in body)
        sizes[statement] = own + inner + _NODES_A_LOOP * isinstance(statement, (For, While))
    total = sum(map(sizes.__getitem__, function.body))
    if total <= LONGEST_WHOLE:
        return [function]
    return _Splitter(function, sizes).functions(is_hot=is_called or total <= LONGEST_OPTIMISED)


def _size(node: nodes.Expression) -> int:
    return _NODES_AN_ELEMENTARY_FUNCTION if isinstance(node, Apply) and VECTOR in node.options else 1


def assigned_by(statements: Iterable[Statement]) -> Iterator[Name]:
    for statement in statements:
        yield from statement.targets if isinstance(statement, Assign) else ()
        yield from [statement.index] if isinstance(statement, For) else ()


def _mentioned(body: Body) -> list[str]:
    return [
        name for each in walk(body) for name in (*names_read(each), *(x.name for x in assigned_by([each])))
    ]


def _jumps_out(statement: Statement, in_loop: bool = False) -> bool:
    if isinstance(statement, (nodes.Return, nodes.Break, nodes.Continue)):
        return isinstance(statement, nodes.Return) or not in_loop
    in_loop = in_loop or not isinstance(statement, If)
    return any(_jumps_out(each, in_loop) for body in bodies_of(statement) for each in body)


class _Splitter:
    def __init__(self, function: Function, sizes: dict[Statement, int]) -> None:
        self.function, self.sizes = function, sizes
        self.variables = {x.name: x for x in (*function.params, *assigned_by(walk(function.body)))}
        self.mentions = Counter([*_mentioned(function.body), *(x.name for x in function.params)])
        self.offsets: dict[str, int] = {}
        self.frame_bytes = 0
        self.parts: list[Function] = []

    def functions(self, is_hot: bool) -> list[Function]:
        body = [*self._stash(x.name for x in self.function.params), *self._body(self.function.body, is_hot)]
        frame = Assign((_FRAME,), Apply("new_frame", (), INT64, (self.frame_bytes,)))
        return [replace(self.function, body=[frame, *body]), *self.parts]

    def _place(self, name: str) -> tuple[int]:
        if name not in self.offsets:
            self.offsets[name] = self.frame_bytes
            self.frame_bytes += 8 * len(kinds_of(self.variables[name].type))
        return (self.offsets[name],)

    def _fetch(self, names: Iterable[str]) -> Body:
        wanted = map(self.variables.__getitem__, dict.fromkeys(names))
        return [Assign((x,), Apply("fetch", (_FRAME,), x.type, self._place(x.name))) for x in wanted]

    def _stash(self, names: Iterable[str]) -> Body:
        return [Evaluate(Apply("stash", (_FRAME, self.variables[x]), VOID, self._place(x))) for x in names]

    def _stays(self, statement: Statement) -> bool:
        """Whether it stays in the function itself, with its bodies cut up in their turn."""
        return (bool(bodies_of(statement)) and self.sizes[statement] > LONGEST_WHOLE) or _jumps_out(statement)

    def _body(self, body: Body, is_hot: bool) -> Body:
        result: Body = []
        for stays, statements in itertools.groupby(body, self._stays):
            if stays:
                result += [each for statement in statements for each in self._control(statement, is_hot)]
                continue
            run: Body = []
            size = 0
            for statement in statements:
                if run and size + self.sizes[statement] > LONGEST_PART:
                    result.append(self._part(run, is_hot))
                    run, size = [], 0
                run.append(statement)
                size += self.sizes[statement]
            result.append(self._part(run, is_hot))
        return result

    def _control(self, statement: Statement, is_hot: bool) -> Body:
        fetches = self._fetch(names_read(statement))
        if isinstance(statement, While):
            test = If(statement.test, [], [nodes.Break()])
            return [While(TRUE, [*fetches, test, *self._body(statement.body, True)])]
        if isinstance(statement, For):
            body = [*self._stash([statement.index.name]), *self._body(statement.body, True)]
            statement = replace(statement, body=body)
        elif isinstance(statement, If):
            statement = If(statement.test, *(self._body(arm, is_hot) for arm in bodies_of(statement)))
        return [*fetches, statement]

    def _part(self, run: Body, is_hot: bool) -> Statement:
        """A variable that is carried round a loop is set before the loop too, so it counts as shared."""
        mentions = Counter(_mentioned(run))
        shared = {name for name, count in mentions.items() if count < self.mentions[name]}
        body: Body = []
        known: set[str] = set()
        for statement in run:
            inner = list(walk([statement]))
            assigned = [
                x.name for x in assigned_by(x for x in inner if isinstance(x, Assign)) if x.name in shared
            ]
            needed = [name for each in inner for name in names_read(each) if name in shared]
            needed += assigned if bodies_of(statement) else []
            body += [*self._fetch(x for x in needed if x not in known), statement]
            body += self._stash(dict.fromkeys(assigned))
            known.update(needed, assigned)
        is_wide = self.sizes[run[0]] > LONGEST_PART  # Such as a push of thousands of numbers.
        is_hot = (is_hot and not is_wide) or any(isinstance(each, (For, While)) for each in walk(run))
        name = f"{self.function.name}.{len(self.parts) + 1}"
        self.parts.append(Part(name, [_FRAME], body, is_optimised=is_hot))
        return Evaluate(nodes.Call(name, (_FRAME,), VOID))


@intrinsic("new_frame")
def _new_frame(site: Site, node: Apply) -> Value:
    """It is made only once the stack is known to have room."""
    builder, size = site.builder, str(node.options[0])
    site.run("require_stack", word(size))
    return as_address(builder, builder.op(f"alloca [{size} x i8], align 8"))


@intrinsic("fetch", "stash")
def _in_frame(site: Site, node: Apply, frame: Value, *value: Value) -> Value | None:
    builder = site.builder
    pointer = builder.offset(as_pointer(builder, frame.only), str(node.options[0]))
    if not value:
        return builder.load(node.type, pointer, "frame")
    builder.store(value[0], pointer, "frame")
    return None
