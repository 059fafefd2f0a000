"""The way back up: the few operations by which the front end's lower layers call its higher ones.

Reading `a.b` may run a property, with a loop over an object, whose `__iter__` reads attributes.
That recursion is Python's own, and it all passes through this interface, which `entry.py` implements.
A function that never runs the user's code takes the `Emitter`, the `Environment` or the `World` instead.
"""

from __future__ import annotations

import abc
import types
from collections.abc import Sequence

from s2sad.frontend.guards.world import World
from s2sad.frontend.state.emitter import Emitter
from s2sad.frontend.state.environment import Environment
from s2sad.frontend.values.kinds import Args, External, Keywords, Value
from s2sad.frontend.values.predicates import as_operand
from s2sad.ir.nodes import Operand, Role

NO_KEYWORDS: Keywords = types.MappingProxyType({})


class Evaluator(abc.ABC):
    def __init__(self, ir: Emitter, env: Environment, world: World) -> None:
        self.ir, self.env, self.world, self.heap = ir, env, world, ir.heap

    @abc.abstractmethod
    def call(self, function: Value, args: Sequence[Value], kwargs: Keywords = NO_KEYWORDS) -> Value:
        """Lower a call of anything."""

    @abc.abstractmethod
    def inline(self, function: Value, args: Args, kwargs: Keywords) -> Value:
        """Lower the body of a Python function, even a library's or one that has a rule."""

    @abc.abstractmethod
    def items(self, iterable: Value) -> list[Value]:
        """The items of something whose length can be known at compile time."""

    @abc.abstractmethod
    def opened(self, external: External) -> Value:
        """An external tuple, list, dict or plain object with its parts read. Anything else stays as it is."""

    def helper(self, function: Value, /, *args: Value) -> Operand:
        """A call that the user did not write, such as a loop's `len(x)`. It is dropped if it is unused."""
        role, self.ir.role = self.ir.role, Role.RULE
        try:
            return as_operand(self.call(function, args))
        finally:
            self.ir.role = role
