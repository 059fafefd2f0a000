"""Further runs of a function within one derivative call: for more directions, or to test a result.

Only the first run has effects. A repeat prints, logs and writes nothing, and the objects and random
generators that it changes are set back afterwards.
"""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np

from s2sad.compiler import speculation
from s2sad.compiler.pipeline import Request
from s2sad.errors import NotStatic
from s2sad.frontend.program import Program
from s2sad.ir.nodes import Function
from s2sad.runtime import outputs
from s2sad.runtime.ties import this_thread

if TYPE_CHECKING:
    from s2sad.taping.replay.snapshots import Snapshot


class Repeat:
    """Enter it round each repeat. It costs little unless the function turns out to have effects."""

    move: Callable[..., list[Any]] | None = None
    """For the next call, what gives the leaves to use in place of those of its chosen arguments."""
    reaches_outside = False
    """Whether the function can reach `print`, a logger or a file."""
    _found: Snapshot | None = None

    def __enter__(self) -> None:
        self._outer, this_thread.repeat = this_thread.repeat, self
        self._errors = np.seterr(**{k: "ignore" for k, how in np.geterr().items() if how != "raise"})  # type: ignore[arg-type]
        self._held = outputs.hold()

    def __exit__(self, *exception: object) -> None:
        this_thread.repeat = self._outer
        np.seterr(**self._errors)
        self._held.clear()
        outputs.release()
        if self._found is not None:
            from s2sad.taping.tape.evaluator import PLAIN

            self._found.restore(PLAIN)

    def protect(self, *roots: Any) -> None:
        """Before code with effects runs, save all that it can reach."""
        if self._found is None:
            from s2sad.taping.replay.heap import Reachable, global_generators
            from s2sad.taping.replay.snapshots import Snapshot
            from s2sad.taping.tape.evaluator import PLAIN

            reach = Reachable([*roots, *global_generators()])
            self._found, self.reaches_outside = Snapshot(PLAIN, reach.holders), bool(reach.outside)


@functools.cache
def quietly(recipe: Callable[..., Any]) -> Callable[..., Any]:
    """The recipe, with the function's outputs held back, so that a repeat can drop them."""

    def derive(function: Function, program: Program, request: Request) -> Any:
        if not speculation.can_be_undone(function):
            raise NotStatic("it has to run again, and has effects that cannot be undone")
        speculation.hold_outputs(function)
        return recipe(function, program, request)

    return derive
