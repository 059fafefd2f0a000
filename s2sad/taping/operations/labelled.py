"""Pandas objects that meet a derivative.

Pandas computes the value, and NumPy the same on the plain arrays, with its derivative. Where the two differ
(labels were aligned, or missing values skipped) the call is refused.
"""

from __future__ import annotations

import copy
import sys
from collections.abc import Callable, Sequence
from types import FunctionType
from typing import Any, NoReturn

import numpy as np

from s2sad.errors import OpaqueCallError
from s2sad.taping.dispatcher import Dispatcher
from s2sad.taping.introspection import name_of
from s2sad.taping.operations.assembly import is_labelled
from s2sad.taping.refusals import Refusals
from s2sad.taping.tape.base import Tape
from s2sad.taping.tape.evaluator import OPERATORS
from s2sad.taping.tape.table import is_leaf

_FACTS = frozenset(
    ["__len__", "__repr__", "shape", "size", "ndim", "dtype", "dtypes", "name", "index", "columns", "empty"]
)
_SAME_NAME = frozenset(["sum", "mean", "prod", "max", "min", "median", "cumsum", "cumprod", "abs", "dot"])


def is_from_pandas(function: FunctionType) -> bool:
    return str(function.__globals__.get("__name__")).startswith("pandas.")


def compute(
    dispatcher: Dispatcher, refusals: Refusals, function: Any, args: Sequence[Any], kwargs: dict[str, Any]
) -> Any:
    """A NumPy function or an operator, some of whose operands are labelled."""
    if function in _IN_PLACE or "out" in kwargs:
        if is_labelled(args[0]) or "out" in kwargs:
            _refuse(refusals, name_of(function))
        return dispatcher.call(function, *map(_unlabelled, args))
    return _cross_checked(
        refusals,
        name_of(function),
        function(*map(_scratch_copy, args), **kwargs),
        lambda: dispatcher.call(
            function, *map(_unlabelled, args), **{k: _unlabelled(v) for k, v in kwargs.items()}
        ),
    )


_IN_PLACE = {function for name, function in OPERATORS.items() if name[0] == "i" and name != "invert"}


def call_method(
    dispatcher: Dispatcher,
    tape: Tape,
    refusals: Refusals,
    method: FunctionType,
    args: Sequence[Any],
    kwargs: dict[str, Any],
) -> Any:
    """A function of pandas' own, which can reach an active value."""
    name, bare = method.__name__, method.__name__.strip("_")
    if name in _FACTS or name in ("loc", "iloc", "at", "iat"):
        return method(*args, **kwargs)
    if name == "__getattr__" and not hasattr(args[0], args[1]):
        raise AttributeError(args[1])
    if name == "__getitem__" and not tape.reaches_active(args[1]):
        return _selected(dispatcher, tape, refusals, *args)
    if not args or not is_labelled(args[0]) or not hasattr(args[0], "index"):
        _refuse(refusals, f"pandas.{name}")
    owner, rest = args[0], args[1:]
    if name[:2] == "__" and bare in OPERATORS:
        return compute(dispatcher, refusals, OPERATORS[bare], args, kwargs)
    if name[:3] == "__r" and bare[1:] in OPERATORS:
        return compute(dispatcher, refusals, OPERATORS[bare[1:]], args[::-1], kwargs)
    if name == "__iter__" and owner.ndim == 1:
        return dispatcher.iterate(_unlabelled(owner))
    if bare in ("values", "to_numpy", "array"):
        function, rest, options = np.asarray, (), {}
    elif bare in _SAME_NAME or name in ("std", "var"):
        function, options = getattr(np, bare), {key: kwargs[key] for key in ("axis", "ddof") if key in kwargs}
        if name in ("std", "var"):
            options.setdefault("ddof", 1)
        if owner.ndim == 2 and bare not in ("abs", "dot") and not rest:
            options.setdefault("axis", 0)
    else:
        _refuse(refusals, f"pandas.{type(owner).__name__}.{name}")
    return _cross_checked(
        refusals,
        f"pandas.{type(owner).__name__}.{name}",
        method(*args, **kwargs),
        lambda: dispatcher.call(function, *map(_unlabelled, (owner, *rest)), **options),
    )


def _cross_checked(refusals: Refusals, name: str, expected: Any, in_numpy: Callable[[], Any]) -> Any:
    if not is_leaf(_unlabelled(expected)):
        if not isinstance(expected, (np.ndarray, np.generic, int)) and not is_labelled(expected):
            _refuse(refusals, name)
        if np.asarray(expected).dtype.kind not in "biu":
            _refuse(refusals, name)
        return expected
    found = in_numpy()
    if np.shape(found) != np.shape(expected) or not np.allclose(found, expected, 1e-6, 0, equal_nan=True):
        _refuse(
            refusals, name, " gives another value than NumPy, by aligning labels or skipping missing values"
        )
    return _labelled_like(refusals, name, found, expected)


def _selected(dispatcher: Dispatcher, tape: Tape, refusals: Refusals, source: Any, key: Any) -> Any:
    """Pandas makes the same selection from a table of positions, which then index the plain array."""
    owner = source if is_labelled(source) else source.obj
    values = np.asarray(owner)
    if values.dtype.kind not in "fc" or not tape.is_active(values):
        _refuse(refusals, "pandas.DataFrame.__getitem__")
    positions = _labelled_like(refusals, "indexing", np.arange(values.size).reshape(values.shape), owner)
    chosen = (positions if source is owner else getattr(positions, source.name))[key]
    found = dispatcher.getitem(dispatcher.call(np.ravel, values), np.asarray(chosen)[()])
    return _labelled_like(refusals, "indexing", found, chosen)


def _labelled_like(refusals: Refusals, name: str, found: Any, expected: Any) -> Any:
    if not is_labelled(expected):
        return found
    pandas = sys.modules["pandas"]
    if type(expected) is pandas.Series:
        made = pandas.Series(found, expected.index, name=expected.name, copy=False)
    elif type(expected) is pandas.DataFrame:
        made = pandas.DataFrame(found, expected.index, expected.columns, copy=False)
    else:
        return found
    if found.size and not np.may_share_memory(np.asarray(made), found):
        _refuse(refusals, name)
    return made


def _unlabelled(value: Any) -> Any:
    return np.asarray(value) if is_labelled(value) else value


def _scratch_copy(value: Any) -> Any:
    return copy.copy(value) if type(value) is np.ndarray else value


def _refuse(refusals: Refusals, name: str, problem: str = " has no rule for labelled data") -> NoReturn:
    refusals.refuse(
        OpaqueCallError,
        f"A value that carries a derivative reaches `{name}`, which{problem}.",
        "Compute with plain arrays: take series.to_numpy() before it meets such a value.",
    )
