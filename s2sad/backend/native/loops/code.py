"""Native code as a tree of lines of text, and the writer that builds it."""

from __future__ import annotations

import builtins
import contextlib
import re
from collections import Counter
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

from s2sad.backend.native.loops.affine import Affine
from s2sad.backend.python.scope import identifier

_NAME = re.compile(r"(?<![\w.])[^\W\d]\w*")


def names_in(text: str) -> list[str]:
    return _NAME.findall(text)


@dataclass(eq=False)
class Line:
    """A statement that is dropped unless it is `needed`, or one of the names that it `serves` is read."""

    text: str
    serves: Sequence[str] = ()
    needed: bool = False
    value: str | None = None
    """If it gives a new name to a number, the expression, which may then take the name's place."""
    owns: Sequence[str] = ()
    """References that this block must release."""
    reads: Sequence[str] = ()
    """Names that it depends on, besides those in its text."""
    work: str = ""
    """If it calls a routine that may take long, about how many operations that makes."""


@dataclass(eq=False)
class Compound:
    """A loop, with one body, or a branch, with two."""

    text: str
    bodies: list[list[Line | Compound]]
    owns: Sequence[str] = ()
    comment: str = ""
    mentions: Sequence[str] = ()
    """References that it uses under other names."""
    span: tuple[Affine, Affine, int] | None = None
    """The range of a loop that has a constant step and no `break`."""
    is_users: bool = False
    """Whether it is a loop of the function's own, and not part of an array statement."""
    walks_an_array: bool = False
    """Whether every trip takes another element, so that memory bounds their number."""


Body = list[Line | Compound]


def lines_of(body: Body) -> Iterator[Line | Compound]:
    pending = body[::-1]
    while pending:
        yield (step := pending.pop())
        if isinstance(step, Compound):
            pending += [inner for block in step.bodies[::-1] for inner in block[::-1]]


@dataclass(eq=False)
class Scope:
    body: Body = field(default_factory=list)
    known: dict[Hashable, Any] = field(default_factory=dict)
    """What has been computed or checked here."""


class Writer:
    def __init__(self) -> None:
        self.scopes = [Scope()]
        self.depths: dict[str, int] = {}
        self._counts: Counter[str] = Counter()
        self._taken = {"np", "math", "nt", "pool", "results", "_"}

    def name(self, hint: str = "") -> str:
        """A new name, which belongs to the current scope."""
        stem = identifier(hint) or "t"
        name = stem if hint else ""
        while not name or name in self._taken or hasattr(builtins, name):
            self._counts[stem] += 1
            name = f"{stem}{'_' * bool(hint)}{self._counts[stem] + bool(hint)}"
        self._taken.add(name)
        self.depths[name] = len(self.scopes) - 1
        return name

    def depth_of(self, text: object) -> int:
        """The outermost scope in which an expression has a value."""
        return max((self.depths.get(name, 0) for name in names_in(str(text))), default=0)

    def add(self, step: Line | Compound) -> None:
        self.scopes[-1].body.append(step)

    def do(self, text: str, work: str = "") -> None:
        self.add(Line(text, needed=True, work=work))

    def let(self, value: str, hint: str = "", *, needed: bool = False) -> str:
        """Name a number."""
        name = self.name(hint)
        self.add(Line(f"{name} = {value}", [name], needed, None if needed or hint else value))
        return name

    def assign(self, name: str, value: str) -> None:
        self.add(Line(f"{name} = {value}", [name]))

    def own(self, value: str, hint: str = "", *, needed: bool = False) -> str:
        """Name a new reference to an array or a tape."""
        name = self.name(hint)
        self.add(Line(f"{name} = {value}", [name], needed, owns=[name]))
        return name

    def recall(self, key: Hashable) -> Any:
        return next((scope.known[key] for scope in reversed(self.scopes) if key in scope.known), None)

    def remember(self, key: Hashable, value: Any = True) -> None:
        self.scopes[-1].known[key] = value

    def check(self, condition: str, guess: str | None = None) -> None:
        """Give up unless the condition holds: on the guess if there is one, or else on native code."""
        if not self.recall(("holds", condition)):
            self.remember(("holds", condition))
            self.do(f"nt.guess_{guess}({condition})" if guess else f"nt.insist({condition})")

    @contextlib.contextmanager
    def scope(self) -> Iterator[Scope]:
        """Write a body, which the caller then adds in a `Compound`, or discards."""
        self.scopes.append(Scope())
        try:
            yield self.scopes[-1]
        finally:
            self.scopes.pop()

    @contextlib.contextmanager
    def block(self, header: str) -> Iterator[None]:
        with self.scope() as scope:
            yield
        self.add(Compound(header, [scope.body]))

    @contextlib.contextmanager
    def either(self, test: str, owns: Sequence[str] = (), comment: str = "") -> Iterator[list[Any]]:
        """Write a branch. Gives a context for each arm."""
        bodies: list[Body] = []

        @contextlib.contextmanager
        def arm() -> Iterator[None]:
            with self.scope() as scope:
                yield
            bodies.append(scope.body)

        yield [arm(), arm()]
        self.add(Compound(f"if {test}", bodies, owns, comment))

    @contextlib.contextmanager
    def outside(self, depth: int) -> Iterator[None]:
        """Write in an enclosing scope, just before the statement that is being built there."""
        inner, self.scopes = self.scopes[depth + 1 :], self.scopes[: depth + 1]
        try:
            yield
        finally:
            self.scopes += inner
