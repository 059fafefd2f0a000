"""The guess that a line within a `try` raises nothing, and what is learnt when it does.

`try: y = np.linalg.solve(a, b)` is first compiled with no handler. If that line raises, the call is undone
(`compiler/speculation.py`) and compiled again, now with a test there that leads to the handler.
"""

from __future__ import annotations

import threading
import weakref
from collections.abc import Hashable

from s2sad.ir.nodes import Origin

_raised: dict[Origin, frozenset[type]] = {}
_unforeseen: set[Origin] = set()
_standing: weakref.WeakSet[Guesses] = weakref.WeakSet()
_lock = threading.Lock()


class Restart(BaseException):
    """A guess was wrong and the run has been undone. The call is to be taken again, from the top."""


def raised_at(origin: Origin) -> frozenset[type]:
    """The classes of the exceptions that this line has been seen to raise."""
    return _raised.get(origin, frozenset())


def is_unforeseen(origin: Origin) -> bool:
    """Whether the line has raised although it was compiled with that knowledge."""
    return origin in _unforeseen


class Guesses:
    """Those of one program. A guard checks that they still `hold`."""

    def __init__(self) -> None:
        self.holds = True
        self.caught: dict[Origin, tuple[type, ...]] = {}
        """For each line, the classes that the handlers round it would act on."""
        self.tested: set[tuple[Origin, type]] = set()
        """The exceptions that the code does lead to their handlers."""
        self.cases: list[Hashable] = []
        """While it is lowered, the sides of branches that are open and could be left out."""
        self._known: dict[Origin, frozenset[type]] = {}

    def add(self, origin: Origin, caught: tuple[type, ...]) -> None:
        with _lock:
            _standing.add(self)
            self.caught[origin] = tuple(dict.fromkeys((*self.caught.get(origin, ()), *caught)))
            self._known.setdefault(origin, raised_at(origin))

    def is_refuted_by(self, origin: Origin, cls: type) -> bool:
        return issubclass(cls, self.caught.get(origin, ())) and (origin, cls) not in self.tested

    def learn(self, origin: Origin, cls: type) -> None:
        """Note what the line raised, and retire every program that guessed otherwise."""
        with _lock:
            if cls in self._known.get(origin, ()):
                _unforeseen.add(origin)
            _raised[origin] = raised_at(origin) | {cls}
            for guesses in _standing:
                guesses.holds = guesses.holds and not guesses.is_refuted_by(origin, cls)
