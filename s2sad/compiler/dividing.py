"""Under "auto", a call that one line keeps in Python is tried in pieces, for its hot helpers' sake."""

from __future__ import annotations

import logging
import math
import weakref

from s2sad.analysis.memory import Memory
from s2sad.compiler.executable import Executable
from s2sad.compiler.pipeline import Compiled
from s2sad.ir.nodes import Function, Loop, operations, walk
from s2sad.runtime import markers
from s2sad.transform.requests import has_requests

logger = logging.getLogger("s2sad")

IN_PIECES = "auto, in pieces"
"""In place of a back end: as "auto", but a helper that is divisible is dispatched too."""
LEAST_SECONDS = 1e-3
"""A shorter call would lose more to the dispatcher than it could gain."""
PATIENCE_SECONDS = 10.0
HOPELESS = 10
"""Pieces that start this many times slower than the whole are not waited for."""


def is_divisible(function: Function) -> bool:
    """Whether something in it cannot be native, while each of its innermost loops is in a helper that can."""
    from s2sad.backend.native import runs_natively

    if has_requests(function):
        return False
    obstacles = [
        op
        for op in operations(function.body)
        if getattr(op.function, "__module__", None) != markers.__name__ and not runs_natively(op.primitive)
    ]
    held_back = {op.origin[:depth] for op in obstacles for depth in range(len(op.origin))}
    loops = [statement for statement in walk(function.body) if isinstance(statement, Loop)]
    innermost = [loop for loop in loops if not any(isinstance(inner, Loop) for inner in walk(loop.body))]
    return bool(obstacles and innermost) and all(loop.origin[:-1] not in held_back for loop in innermost)


class Division:
    """The trial of a call in pieces, which lasts for as long as they may yet beat the whole."""

    def __init__(self, name: str, whole_seconds: float) -> None:
        self.name, self.whole_seconds = name, whole_seconds
        self.best, self.spent, self.calls = math.inf, 0.0, 0
        self.is_on = True
        logger.info("%s is tried piece by piece, so that its helpers can run natively", name)

    def took(self, seconds: float) -> None:
        self.best, self.spent, self.calls = min(self.best, seconds), self.spent + seconds, self.calls + 1
        hopeless = self.calls > 1 and self.best > HOPELESS * self.whole_seconds
        if hopeless or (self.calls > 3 and self.spent > PATIENCE_SECONDS and self.best > self.whole_seconds):
            self.is_on = False
            logger.info("%s stays whole, in Python: its pieces were slower", self.name)


_divisions: weakref.WeakKeyDictionary[Executable, Division | None] = weakref.WeakKeyDictionary()


def division_of(compiled: Compiled) -> Division | None:
    """The trial under way for a gradient's code, if there is one."""
    code, function = compiled.code, compiled.program.function
    if code.python_seconds < LEAST_SECONDS:
        return None
    if code not in _divisions:
        # Dispatched code writes to the caller's arrays for a while, which another thread could see.
        is_suitable = is_divisible(function) and not any(map(Memory(function).is_written, function.params))
        _divisions[code] = Division(function.name, code.python_seconds) if is_suitable else None
    division = _divisions[code]
    return division if division and division.is_on else None
