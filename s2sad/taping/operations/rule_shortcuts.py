"""The commonest calls of built-in rules: on constants, for a view, or as a kernel that has run before."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from s2sad.rules.registry import Rule
from s2sad.taping.caches.state import CacheState
from s2sad.taping.dispatcher import Dispatcher
from s2sad.taping.introspection import Boundary
from s2sad.taping.operations.assembly import assemble, is_list_of_numbers
from s2sad.taping.operations.builtin_rules import CONSTRUCTORS, BuiltinRules, may_only_move
from s2sad.taping.specialising.sites import Sites
from s2sad.taping.tape.base import Tape
from s2sad.taping.tape.table import NUMBERS


@dataclasses.dataclass(eq=False, repr=False)
class RuleShortcuts(Boundary):
    """What these do not take goes to `rules`."""

    dispatcher: Dispatcher
    tape: Tape
    caches: CacheState
    sites: Sites
    rules: BuiltinRules

    def callee(self, rule: Rule, function: Any) -> Callable[..., Any]:
        """What does `BuiltinRules.apply` for this function, with its commonest cases first."""
        if rule.constant:
            return functools.partial(self.rules.call_constant, function)
        if function in CONSTRUCTORS:
            return functools.partial(self._construct, rule, function)
        return functools.partial(
            self._call_view if may_only_move(rule, function) else self._call, rule, function
        )

    def _call(self, rule: Rule, function: Any, /, *args: Any, **kwargs: Any) -> Any:
        tape = self.tape
        if tape.are_plain_constants((*args, *kwargs.values()) if kwargs else args):
            if tape.table.before_any_write is not None and _may_write(rule, args, kwargs):
                tape.table.before_any_write()
            if self.caches.is_quiet:
                return tape.outer.call(function, *args, **kwargs)
        else:
            result = self.sites.run_operation(tape, (function, *map(type, args)), function, args, kwargs)
            if result is not None:
                return result
        return self.rules.apply(rule, function, args, kwargs)

    def _construct(self, rule: Rule, function: Any, /, *args: Any, **kwargs: Any) -> Any:
        is_simple = len(args) + len(kwargs) == 1 + (len(args) == 2 or "dtype" in kwargs)
        if args and is_simple and self.caches.is_quiet and is_list_of_numbers(args[0]):
            dtype = args[1] if len(args) == 2 else kwargs.get("dtype")
            if dtype is None or dtype is complex or dtype is float:
                made = assemble(self.tape, args[0], dtype)
                if made.dtype.kind != "O":
                    return made
        dtype = args[1] if len(args) == 2 else kwargs.get("dtype")
        is_structured = isinstance(dtype, (list, np.dtype)) and np.dtype(dtype).names
        if is_structured and args and type(args[0]) is list and self.tape.reaches_active_outwards(args):
            made = function(*args, **kwargs)
            if made.ndim == 1 and made.size:
                self.dispatcher.setitem(made, ..., args[0])
                return made
        call = self._call if function is np.array else self._call_view
        return call(rule, function, *args, **kwargs)

    def _call_view(self, rule: Rule, function: Any, /, *args: Any, **kwargs: Any) -> Any:
        tape, rest = self.tape, (*args[1:], *kwargs.values())
        is_array = bool(args) and type(args[0]) is np.ndarray and args[0].dtype.kind in "fc"
        if args and type(args[0]) in NUMBERS:
            return self._call(rule, function, *args, **kwargs)
        if not (
            is_array and self.caches.is_quiet and tape.enclosing is None and tape.are_plain_constants(rest)
        ):
            return self.rules.apply(rule, function, args, kwargs)
        result, root = function(*args, **kwargs), tape.table.root
        if result is args[0] or (type(result) is np.ndarray and root(result) is root(args[0])):
            return result
        return self._call(rule, function, *args, **kwargs) if tape.table.has_array(args[0]) else result


def _may_write(rule: Rule, args: Sequence[Any], kwargs: dict[str, Any]) -> bool:
    if np.ndarray not in map(type, (*args, *kwargs.values())) and tuple not in map(type, kwargs.values()):
        return False
    is_primitive = rule.primitive is not None and rule.parameters and rule.parameters.bind(args, kwargs)
    return not is_primitive or rule.primitive is None or rule.primitive.writes or rule.primitive.effect
