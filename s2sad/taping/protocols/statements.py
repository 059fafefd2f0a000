"""What rewritten assignments, `with`, `try` and `match` statements use."""

from __future__ import annotations

import collections.abc
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from s2sad.errors import UnsupportedError
from s2sad.rules.python.protocols import lookup
from s2sad.taping.protocols.operators import call_special, special
from s2sad.taping.rewrite.rewriter import Pattern
from s2sad.taping.tape.search import Boundary

if TYPE_CHECKING:
    from s2sad.taping.session import Session

Opened = tuple[Any, Any, Any]
"""The owner, the key and the present value of an augmented assignment's target."""


class Target(Boundary):
    """`target[owner, key]` can be assigned and deleted."""

    def __init__(self, session: Session, store: Callable[..., None], delete: Callable[..., None]) -> None:
        self.session, self.store, self.delete = session, store, delete

    def __setitem__(self, place: tuple[Any, Any], value: Any) -> None:
        self.store(self.session, *place, value)

    def __delitem__(self, place: tuple[Any, Any]) -> None:
        self.delete(self.session, *place)


def open_item(session: Session, owner: Any, index: Any) -> Opened:
    return owner, index, session.getitem(owner, index)


def update_item(session: Session, opened: Opened, operator: str, value: Any) -> None:
    owner, index, current = opened
    result = session.binary(operator, current, value)
    if result is not current or not session.table.is_view_of(current, owner):
        session.setitem(owner, index, result)


def open_attribute(session: Session, owner: Any, name: str) -> Opened:
    return owner, name, session.getattr(owner, name)


def update_attribute(session: Session, opened: Opened, operator: str, value: Any) -> None:
    owner, name, current = opened
    session.setattr(owner, name, session.binary(operator, current, value))


class Catching(Boundary):
    """Counts the enclosing statements that may catch an exception."""

    def __init__(self) -> None:
        self.depth = 0

    def __enter__(self) -> None:
        self.depth += 1

    def __exit__(self, *exception: object) -> None:
        self.depth -= 1


def context(session: Session, manager: Any, pattern: Pattern | None) -> Any:
    if special(manager, "__enter__") is None or special(manager, "__exit__") is None:
        return manager
    return _Context(session, manager, pattern)


class _Context:
    def __init__(self, session: Session, manager: Any, pattern: Pattern | None) -> None:
        self.session, self.manager, self.pattern = session, manager, pattern
        self.may_catch = type(manager).__module__.partition(".")[0] != "numpy"

    def _call(self, name: str, *args: Any) -> Any:
        return call_special(self.session, special(self.manager, name), self.manager, *args)

    def __enter__(self) -> Any:
        entered = self._call("__enter__")
        self.session.catching.depth += self.may_catch
        return self.session.unpack(entered, self.pattern) if self.pattern else entered

    def __exit__(self, kind: Any, error: Any, traceback: Any) -> Any:
        self.session.catching.depth -= self.may_catch
        if error is None or error is not self.session.refusal:
            return self._call("__exit__", kind, error, traceback)
        special(self.manager, "__exit__")(self.manager, kind, error, traceback)
        return False


def subject(session: Session, value: Any, attributes: tuple[str, ...]) -> Any:
    """Patterns read attributes and items unseen, so nothing that they read may be computed."""
    pending, seen = [value], set()
    while pending:
        part = pending.pop()
        if id(part) in seen or not session.reaches_active_outwards([part]):
            continue
        seen.add(id(part))
        names = (*attributes, *getattr(type(part), "__match_args__", ()))
        computed = [name for name in names if isinstance(lookup(type(part), name), property)]
        if isinstance(part, (list, tuple, dict, collections.deque)):
            pending += part.values() if isinstance(part, dict) else part
        elif isinstance(part, (collections.abc.Sequence, collections.abc.Mapping)):
            computed.append("__getitem__")
        if computed or (type(part) in (float, complex) and {"real", "imag"} & set(names)):
            session.refuse(
                UnsupportedError,
                f"A pattern would compute part of a {type(part).__name__} that carries a derivative.",
                "Match the class alone, and read the property or the item in the body of the case.",
            )
        pending += [getattr(part, name) for name in names if hasattr(part, name)]
    return value
