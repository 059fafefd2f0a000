"""The writer that builds a function of the loop form, scope by scope."""

from __future__ import annotations

import builtins
import contextlib
from collections import Counter
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

from s2sad.backend.native.loops.form.building import Value, apply, arguments_of, cast, node
from s2sad.backend.native.loops.form.nodes import (
    Apply,
    Assign,
    Body,
    Evaluate,
    Expression,
    If,
    Name,
    Statement,
    names_in,
    operands_of,
)
from s2sad.backend.native.loops.form.types import VOID, Type, is_counted
from s2sad.backend.python.scope import identifier


@dataclass(eq=False)
class Scope:
    body: Body = field(default_factory=list)
    known: dict[Hashable, Any] = field(default_factory=dict)
    """What has been computed or checked here."""


class Writer:
    def __init__(self) -> None:
        self.scopes = [Scope()]
        self.depths: dict[str, int] = {}
        self.trace_tapes: set[Name] = set()
        """The tapes from which the reverse of each block pops just what that block pushed."""
        self._counts: Counter[str] = Counter()
        self._taken = {"np", "math", "nt", "pool", "prange", "_"}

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

    def variable(self, type_: Type, hint: str = "") -> Name:
        return Name(self.name(hint), type_)

    def depth_of(self, *values: Expression) -> int:
        """The outermost scope in which these expressions have values."""
        return max((self.depths.get(name, 0) for name in names_in(*values)), default=0)

    def add(self, statement: Statement) -> None:
        self.scopes[-1].body.append(statement)

    def do(self, operation: str, *args: Value, work: Expression | None = None) -> None:
        """Run an operation for its effect."""
        self.add(Evaluate(Apply(operation, arguments_of(operation, args), VOID), needed=True, work=work))

    def let(self, value: Value, hint: str = "", *, needed: bool = False) -> Name:
        """Name a value. Only a name that has a hint may be assigned again."""
        name = self.variable((given := node(value)).type, hint)
        self.add(Assign((name,), given, is_temporary=not (needed or hint), needed=needed))
        return name

    def assign(self, name: Name, value: Value) -> None:
        self.add(Assign((name,), cast(value, name.type)))

    def own(self, value: Expression, hint: str = "", work: Expression | None = None) -> Name:
        """Name a new reference to an array or a tape."""
        name = self.variable(value.type, hint)
        self.add(Assign((name,), value, owns=[name], work=work))
        return name

    def unpack(
        self, names: Sequence[Name], record: Expression, *, needed: bool = False, owns: bool = False
    ) -> None:
        """Name the fields of a record. One of a single field is that field itself."""
        owned = [name for name in names if owns and is_counted(name.type)]
        self.add(
            Assign(tuple(names), record, needed=needed, owns=owned)
            if names
            else Evaluate(record, needed=needed)
        )

    def recall(self, key: Hashable) -> Any:
        return next((scope.known[key] for scope in reversed(self.scopes) if key in scope.known), None)

    def remember(self, key: Hashable, value: Any = True) -> None:
        self.scopes[-1].known[key] = value

    def check(self, condition: Value, guess: str | None = None) -> None:
        """Give up unless the condition holds: on the guess if there is one, or else on native code."""
        check = apply("insist", condition, options=(guess,) if guess else ())
        if not self.recall(key := ("holds", operands_of(check))):
            self.remember(key)
            self.add(Evaluate(check, needed=True))

    @contextlib.contextmanager
    def scope(self) -> Iterator[Scope]:
        """Write a body, which the caller then adds in a loop or a branch, or discards."""
        self.scopes.append(Scope())
        try:
            yield self.scopes[-1]
        finally:
            self.scopes.pop()

    @contextlib.contextmanager
    def when(self, test: Expression) -> Iterator[None]:
        with self.scope() as scope:
            yield
        self.add(If(test, scope.body))

    @contextlib.contextmanager
    def either(self, test: Expression, owns: Sequence[Name] = (), comment: str = "") -> Iterator[list[Any]]:
        """Write a branch. Gives a context for each arm."""
        bodies: list[Body] = []

        @contextlib.contextmanager
        def arm() -> Iterator[None]:
            with self.scope() as scope:
                yield
            bodies.append(scope.body)

        yield [arm(), arm()]
        self.add(If(test, *bodies, owns=owns, comment=comment))

    @contextlib.contextmanager
    def outside(self, depth: int) -> Iterator[None]:
        """Write in an enclosing scope, just before the statement that is being built there."""
        inner, self.scopes = self.scopes[depth + 1 :], self.scopes[: depth + 1]
        try:
            yield
        finally:
            self.scopes += inner
