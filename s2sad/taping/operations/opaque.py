"""Calls of code that cannot be read: allowed only where no derivative can be lost in them."""

from __future__ import annotations

from collections.abc import Sequence
from types import BuiltinFunctionType, FunctionType, MethodType
from typing import TYPE_CHECKING, Any, NoReturn

import numpy as np

from s2sad.errors import OpaqueCallError, UnsupportedError
from s2sad.taping.caches import digests
from s2sad.taping.protocols import formatting
from s2sad.taping.rewrite.instrument import library_entered
from s2sad.taping.tape.search import is_library_module

if TYPE_CHECKING:
    from s2sad.taping.session import Session

REMEDY = (
    "Give the function a rule with s2sad.jvp_rule or s2sad.vjp_rule, write it in Python and NumPy, "
    "or pass it s2sad.stop_gradient(x) if no derivative should flow through it."
)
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
_COMPILER = tuple(f"s2sad.{part}" for part in ["api", "compiler", "frontend", "backend"])
_REPORTING_MODULES = ("logging", "pprint", "warnings", "_warnings", "traceback", "numpy.testing")


def is_core_library(function: FunctionType) -> bool:
    """Whether the function is from a library that keeps none of the user's values, and so is run as it is
    unless its arguments lead to one. Other installed packages are treated as the user's own code."""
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


def call_opaque(session: Session, function: Any, args: Sequence[Any], kwargs: dict[str, Any]) -> Any:
    given = (function, *args, *kwargs.values())
    has_digests = bool(session.caches.digests or session.numerals)
    if callable(function) and ((is_active := session.reaches_active(*given)) or has_digests):
        if digests.is_hashing(function, args) and not any(
            callable(x) and not isinstance(x, type) for x in given[1:]
        ):
            return digests.call_hashing(session, function, args, kwargs)
        if is_active:
            refuse_opaque(session, name_of(function))
    return call_plainly(session, function, args, kwargs)


def refuse_opaque(session: Session, name: str) -> NoReturn:
    library = library_entered()
    what = f"`{name}`" if library is None else f"`{library}` (by way of `{name}`)"
    session.refuse(
        OpaqueCallError,
        f"A value that carries a derivative reaches {what}, which has no rule and cannot be followed.",
        REMEDY,
    )


def call_plainly(session: Session, function: Any, args: Sequence[Any], kwargs: dict[str, Any]) -> Any:
    """Call something that reaches no active value."""
    if session.journal.depth:
        session.journal.unseen(function)
    table = session.table
    given = (*args, *kwargs.values())
    aliases = [(each, each.copy()) for each in given if table.is_proxied(each)] if table.proxies else ()
    if session.caches.digests and digests.reaches_bytes(session, (function, *given)):
        refuse_opaque(session, name_of(function))
    if session.numerals:
        formatting.check_sending(session, function, given)
    result = session.outer.call(function, *args, **kwargs)
    if any(not np.array_equal(now, before, equal_nan=now.dtype.kind in "fc") for now, before in aliases):
        session.refuse(
            UnsupportedError,
            f"`{name_of(function)}` wrote to an array that overlaps an argument being differentiated.",
            "Pass a copy of the argument.",
        )
    if session.numerals:
        formatting.check_parsing(session, given, result)
        formatting.note_writing(session, given)
    if session.caches.digests and getattr(function, "__name__", None) in digests.COPYING:
        return digests.made_from(session, result, *given[:1])
    return result


def name_of(function: Any) -> str:
    name = getattr(function, "__qualname__", None) or getattr(function, "__name__", None)
    if not isinstance(name, str):
        return type(function).__qualname__
    module = getattr(function, "__module__", None)
    if not isinstance(module, str) or module in ("builtins", "__main__"):
        return name
    public = ".".join(part for part in module.split(".") if not part.startswith("_"))
    return f"{public or module.lstrip('_')}.{name}"
