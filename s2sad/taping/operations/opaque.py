"""Calls of code that cannot be read: allowed only where no derivative can be lost in them."""

from __future__ import annotations

import dataclasses
import random
from collections.abc import Sequence
from types import BuiltinFunctionType, FunctionType, MethodType
from typing import Any, NoReturn

import numpy as np

from s2sad.errors import OpaqueCallError, UnsupportedError
from s2sad.rules import registry
from s2sad.taping.caches import digests
from s2sad.taping.caches.digests import Digests
from s2sad.taping.caches.state import CacheState
from s2sad.taping.digits import Digits
from s2sad.taping.introspection import Boundary, is_library_module, name_of
from s2sad.taping.refusals import Refusals
from s2sad.taping.replay.effects import module_of
from s2sad.taping.replay.journal import Journal
from s2sad.taping.rewrite.frames import library_entered
from s2sad.taping.tape.base import Tape
from s2sad.taping.tape.table import NUMBERS

REMEDY = (
    "Give the function a rule with s2sad.jvp_rule or s2sad.vjp_rule, write it in Python and NumPy, "
    "or pass it s2sad.stop_gradient(x) if no derivative should flow through it."
)
_RULE_TO_WRITE = """ A rule for your function `f(x)` that makes the call looks like this:
    @s2sad.vjp_rule(f)
    def _(x):
        return f(x), lambda d_y: (d_y * slope_of_f(x),)  # One entry for each argument."""
_ELSEWHERE = frozenset(
    [
        "threading",
        "queue",
        "concurrent",
        "multiprocessing",
        "asyncio",
        "subprocess",
        "ctypes",
        "pickle",
        "shelve",
        "json",
        "decimal",
        "fractions",
        "dask",
        "distributed",
        "joblib",
        "matplotlib",
    ]
)
_ATOMS = NUMBERS | {str, bytes, type(None), random.Random}
_COMPILER = tuple(f"s2sad.{part}" for part in ["api", "compiler", "frontend", "backend"])
_REPORTING_MODULES = ("logging", "pprint", "warnings", "_warnings", "traceback", "numpy.testing")


def is_core_library(function: FunctionType) -> bool:
    """Whether the function is from NumPy, SciPy, the standard library or the like.

    These keep none of the user's values, so a call is followed only if an argument leads to an active one.
    Other installed packages are treated as the user's own code.
    """
    name = function.__globals__.get("__name__")
    return is_library_module(name) or str(name).partition(".")[0] in _ELSEWHERE


def leaves_the_thread(function: FunctionType) -> bool:
    """Whether it hands values to other threads, processes or formats, where they cannot be followed."""
    name = str(function.__globals__.get("__name__"))
    return name.partition(".")[0] in _ELSEWHERE or name.startswith(_COMPILER)


def is_report(function: Any) -> bool:
    """Whether all it does with a value is to show it to a person."""
    if type(function) is MethodType:
        function = function.__func__
    if type(function) is FunctionType:
        name = function.__globals__.get("__name__")
    else:
        name = function.__module__ if type(function) is BuiltinFunctionType else None
    return type(name) is str and name.startswith(_REPORTING_MODULES) and is_library_module(name)


@dataclasses.dataclass(eq=False, repr=False)
class OpaqueCalls(Boundary):
    """Makes a call without following it, or refuses to."""

    tape: Tape
    refusals: Refusals
    journal: Journal
    caches: CacheState
    digits: Digits
    digests: Digests

    def call_opaque(self, function: Any, args: Sequence[Any], kwargs: dict[str, Any]) -> Any:
        given = (function, *args, *kwargs.values())
        has_digests = bool(self.caches.digests or self.digits.numerals)
        if callable(function) and ((is_active := self.tape.reaches_active(*given)) or has_digests):
            if digests.is_hashing(function, args) and not any(
                callable(x) and not isinstance(x, type) for x in given[1:]
            ):
                return self.digests.call_hashing(function, args, kwargs)
            if is_active:
                refuse_opaque(self.refusals, name_of(function))
        return self.call_plainly(function, args, kwargs)

    def call_plainly(self, function: Any, args: Sequence[Any], kwargs: dict[str, Any]) -> Any:
        """Make a call that reaches no active value, without following it."""
        if self.journal.depth:
            self.journal.note_plain_call(function)
        table = self.tape.table
        given = (*args, *kwargs.values())
        if table.before_any_write is not None and not _leaves_arrays_alone(function, given):
            table.before_any_write()
        aliases = [(each, each.copy()) for each in given if table.is_proxied(each)] if table.proxies else ()
        if self.caches.digests and self.digests.reaches_bytes((function, *given)):
            refuse_opaque(self.refusals, name_of(function))
        if self.digits.numerals:
            self.digits.check_sending(function, given)
        generation = registry.generation
        result = self.tape.outer.call(function, *args, **kwargs)
        if generation != registry.generation or _may_change_a_class(function, given):
            self.caches.invalidate()
        if any(not np.array_equal(now, before, equal_nan=now.dtype.kind in "fc") for now, before in aliases):
            self.refusals.refuse(
                UnsupportedError,
                f"`{name_of(function)}` wrote to an array that overlaps an argument being differentiated.",
                "Pass a copy of the argument.",
            )
        if self.digits.numerals:
            self.digits.check_parsing(given, result)
            self.digits.note_writing(given)
        if self.caches.digests and getattr(function, "__name__", None) in digests.COPYING:
            return self.digests.made_from(result, *given[:1])
        return result


def _leaves_arrays_alone(function: Any, given: Sequence[Any]) -> bool:
    return _ATOMS.issuperset(map(type, given)) and is_library_module(module_of(function))


def _may_change_a_class(function: Any, given: Sequence[Any]) -> bool:
    """As `mock.patch` and class decorators do."""
    if type(function) is not FunctionType:
        return False
    module = function.__globals__.get("__name__")
    return module == "unittest.mock" or (len(given) == 1 and isinstance(given[0], type) and module != "abc")


def refuse_opaque(refusals: Refusals, name: str) -> NoReturn:
    library = library_entered()
    what = f"`{name}`" if library is None else f"`{library}` (by way of `{name}`)"
    refusals.refuse(
        OpaqueCallError,
        f"A value that carries a derivative reaches {what}, which has no rule and cannot be followed.",
        REMEDY + _RULE_TO_WRITE,
    )
