"""What rewritten assignments, `with`, `try` and `match` statements use."""

from __future__ import annotations

import collections.abc
import dataclasses
import threading
from collections.abc import Callable
from typing import Any

import numpy as np

from s2sad.errors import UnsupportedError
from s2sad.rules.python.protocols import lookup
from s2sad.taping.dispatcher import Dispatcher
from s2sad.taping.introspection import Boundary
from s2sad.taping.operations.kernel_calls import Catching
from s2sad.taping.protocols.iteration import Iteration
from s2sad.taping.protocols.special_methods import call_special, special
from s2sad.taping.refusals import Refusals
from s2sad.taping.rewrite.rewriter import Pattern
from s2sad.taping.tape.base import Tape

_PLAIN_MANAGERS = (np.errstate, type(threading.Lock()), type(threading.RLock()))
"""They compute nothing, and neither look at an exception nor swallow it."""

Opened = tuple[Any, Any, Any]
"""The owner, the key and the present value of an augmented assignment's target."""


class Target(Boundary):
    """`target[owner, key]` can be assigned and deleted."""

    def __init__(self, store: Callable[..., None], delete: Callable[..., None]) -> None:
        self.store, self.delete = store, delete

    def __setitem__(self, place: tuple[Any, Any], value: Any) -> None:
        self.store(*place, value)

    def __delitem__(self, place: tuple[Any, Any]) -> None:
        self.delete(*place)


@dataclasses.dataclass(eq=False, repr=False)
class Statements(Boundary):
    """`a[i] += x`, `a.name += x`, `with` and `match`."""

    dispatcher: Dispatcher
    tape: Tape
    refusals: Refusals
    catching: Catching
    iteration: Iteration

    def open_item(self, owner: Any, index: Any) -> Opened:
        return owner, index, self.dispatcher.getitem(owner, index)

    def update_item(self, opened: Opened, operator: str, value: Any) -> None:
        owner, index, current = opened
        result = self.dispatcher.binary(operator, current, value)
        if result is not current or not self.tape.table.is_view_of(current, owner):
            self.dispatcher.setitem(owner, index, result)

    def open_attribute(self, owner: Any, name: str) -> Opened:
        return owner, name, self.dispatcher.getattr(owner, name)

    def update_attribute(self, opened: Opened, operator: str, value: Any) -> None:
        owner, name, current = opened
        self.dispatcher.setattr(owner, name, self.dispatcher.binary(operator, current, value))

    def context(self, manager: Any, pattern: Pattern | None) -> Any:
        if type(manager) in _PLAIN_MANAGERS:
            return manager
        if special(manager, "__enter__") is None or special(manager, "__exit__") is None:
            return manager
        return _Context(self, manager, pattern)

    def subject(self, value: Any, attributes: tuple[str, ...]) -> Any:
        """`case Point(norm=n)` would run a property undispatched, so that is refused for active values."""
        pending, seen = [value], set()
        while pending:
            part = pending.pop()
            if id(part) in seen or not self.tape.reaches_active_outwards([part]):
                continue
            seen.add(id(part))
            names = (*attributes, *getattr(type(part), "__match_args__", ()))
            computed = [name for name in names if isinstance(lookup(type(part), name), property)]
            if isinstance(part, (list, tuple, dict, collections.deque)):
                pending += part.values() if isinstance(part, dict) else part
            elif isinstance(part, (collections.abc.Sequence, collections.abc.Mapping)):
                computed.append("__getitem__")
            if computed or (type(part) in (float, complex) and {"real", "imag"} & set(names)):
                self.refusals.refuse(
                    UnsupportedError,
                    f"A pattern would compute part of a {type(part).__name__} that carries a derivative.",
                    "Match the class alone, and read the property or the item in the body of the case.",
                )
            pending += [getattr(part, name) for name in names if hasattr(part, name)]
        return value


class _Context:
    def __init__(self, statements: Statements, manager: Any, pattern: Pattern | None) -> None:
        self.statements, self.manager, self.pattern = statements, manager, pattern
        self.may_catch = type(manager).__module__.partition(".")[0] != "numpy"

    def _call(self, name: str, *args: Any) -> Any:
        return call_special(self.statements.dispatcher, special(self.manager, name), self.manager, *args)

    def __enter__(self) -> Any:
        entered = self._call("__enter__")
        self.statements.catching.depth += self.may_catch
        return self.statements.iteration.unpack(entered, self.pattern) if self.pattern else entered

    def __exit__(self, kind: Any, error: Any, traceback: Any) -> Any:
        self.statements.catching.depth -= self.may_catch
        if error is None or error is not self.statements.refusals.latest:
            return self._call("__exit__", kind, error, traceback)
        special(self.manager, "__exit__")(self.manager, kind, error, traceback)
        return False
