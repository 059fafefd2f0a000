"""Running code that may have to be undone, as code that was compiled on a guess may.

Such a run is a transaction. What it prints, logs or warns of is held back until it ends, and the arrays and
random generators that it changes are saved first. So it can be rolled back, and no effect happens twice.
"""

from __future__ import annotations

import copy
import dataclasses
import functools
import traceback
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from s2sad.backend.loading import ORIGINS
from s2sad.compiler import rehearsal
from s2sad.compiler.executable import Executable
from s2sad.errors import DifferentiationError
from s2sad.frontend.guesses import Guesses, Restart
from s2sad.ir.calls import all_operations, call_of
from s2sad.ir.nodes import Function, Op, Origin
from s2sad.ir.primitive import Primitive
from s2sad.rules.core.effects import OUTPUT, READING, is_draw
from s2sad.runtime import markers, outputs, schedule
from s2sad.runtime.ties import TieError

Undo = Callable[[], None]
OnError = Callable[[Exception, Undo], None]
"""`on_error(error, undo)`: unless it calls `undo` and raises, the effects stand and the error goes on."""


def can_be_undone(function: Function) -> bool:
    return all(_can_be_undone(op) for op in all_operations(function) if op.primitive.effect)


def _can_be_undone(op: Op) -> bool:
    is_marker = getattr(op.function, "__module__", None) == markers.__name__
    return is_marker or bool(call_of(op)) or is_draw(op) or op.primitive.form in (OUTPUT, READING)


def hold_outputs(function: Function) -> None:
    """Turn each `print(x)` into `rt.held_back(print, x)`, in place."""
    for op in all_operations(function):
        if op.primitive.form == OUTPUT and op.function is not outputs.held_back:
            op.primitive, op.args = _held_back(op.primitive), (op.function, *op.args)


@functools.cache
def _held_back(primitive: Primitive) -> Primitive:
    return dataclasses.replace(primitive, function=outputs.held_back)


class Transaction:
    """Stands in for an executable whose outputs are held back."""

    def __init__(self, executable: Executable, on_error: OnError) -> None:
        self._executable, self._on_error = executable, on_error
        function = executable.function
        effects = [op for op in all_operations(function) if op.primitive.effect]
        self._has_outputs = any(op.function is outputs.held_back for op in effects)
        self._states = rehearsal.generator_states(function)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._executable, name)

    def run(self, *inputs: Any) -> tuple[Any, ...]:
        executable = self._executable
        written = [(inputs[k], copy.copy(inputs[k])) for k in executable.written]
        states = self._states(inputs)
        held = outputs.hold() if self._has_outputs else []
        try:
            return executable.run(*inputs)
        except Exception as error:
            self._on_error(error, functools.partial(_undo, written, states, held))
            raise
        finally:
            if self._has_outputs:
                outputs.release()


def _undo(written: Sequence[tuple[Any, Any]], states: Sequence[tuple[Any, Any]], held: list[Any]) -> None:
    held.clear()
    for generator, state in states:
        schedule.set_random_state(generator, state)
    for target, contents in written:
        if isinstance(target, list):
            target[:] = contents
        elif not isinstance(target, np.ndarray):
            target.clear()
            target.update(contents)
        elif target.flags.writeable:
            target[...] = contents


def as_transaction(code: Any, on_error: OnError) -> Any:
    """What a recipe made, with the executable that runs the user's function as a transaction."""
    if isinstance(code, tuple):
        return type(code)(as_transaction(code[0], on_error), *code[1:])
    if hasattr(code, "forward"):  # Of two halves, only the first can raise.
        code.forward = Transaction(code.forward, on_error)
        return code
    return code and Transaction(code, on_error)


def restart_if_refuted(guesses: Guesses, error: Exception, undo: Undo) -> None:
    """Raise `Restart` if one of the user's handlers should have seen the error."""
    if isinstance(error, (DifferentiationError, TieError, MemoryError)):
        return
    frames = traceback.walk_tb(error.__traceback__)
    lines: list[Origin] = [
        frame.f_globals[ORIGINS].get(k, ()) for frame, k in frames if ORIGINS in frame.f_globals
    ]
    cls, refuted = type(error), []
    for depth, origin in enumerate(lines):
        if guesses.is_refuted_by(origin, cls):  # The callee's line counts too, for when it is inlined.
            refuted = [origin, sum(lines[depth:], ())]
    if cls in (FloatingPointError, RuntimeWarning) and guesses.caught.keys().isdisjoint(lines):
        # Plain arithmetic of several lines may be printed as one.
        refuted = [origin for origin in guesses.caught if guesses.is_refuted_by(origin, cls)]
    if refuted:
        undo()
        for origin in set(refuted):
            guesses.learn(origin, cls)
        raise Restart from None
