"""Calls of the real function on copies, to learn what it raises or writes where its rule cannot say."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NoReturn

import numpy as np

from s2sad.errors import DifferentiationError, UnsupportedError
from s2sad.frontend.calling.composites import full_name
from s2sad.taping.introspection import name_of
from s2sad.taping.operations import opaque
from s2sad.taping.operations.assembly import SEQUENCES
from s2sad.taping.refusals import Refusals
from s2sad.taping.tape.table import NUMBERS


def may_call_again(function: Any, given: Sequence[Any]) -> bool:
    """Whether a call on copies of the arguments runs none of the user's code, and has no effect."""

    def is_data(value: Any) -> bool:
        if isinstance(value, SEQUENCES):
            return all(map(is_data, value))
        if type(value) is np.ndarray:
            return value.dtype != object or all(map(is_data, value.flat))
        is_dtype = isinstance(value, type) and value.__module__ in ("builtins", "numpy")
        return (
            value is None or is_dtype or type(value) in NUMBERS or isinstance(value, (str, slice, np.dtype))
        )

    return full_name(function) is not None and is_data(given)


def refuse_call(
    refusals: Refusals, function: Any, args: Sequence[Any], kwargs: dict[str, Any], reason: Exception
) -> NoReturn:
    """Refuse the call, unless the plain call raises an exception of its own."""
    real_call(function, args, kwargs)
    if isinstance(reason, DifferentiationError):
        refusals.refuse(type(reason), reason.why, reason.remedy or opaque.REMEDY)
    why = getattr(reason, "why", None) or str(reason)
    name = name_of(function)
    refusals.refuse(UnsupportedError, f"This call of `{name}` has no derivative: {why}.", opaque.REMEDY)


def fills_out(function: Any, args: Sequence[Any], kwargs: dict[str, Any]) -> bool:
    """Whether the function does write to its `out`: `np.fft.ifft2` takes one, and ignores it."""
    if isinstance(function, np.ufunc) or not may_call_again(function, (*args, *kwargs.values())):
        return True
    out = scratch_copy(kwargs["out"])
    with np.errstate(all="ignore"):
        return function(*map(scratch_copy, args), **{**kwargs, "out": out}) is out


def real_call(function: Any, args: Sequence[Any], kwargs: dict[str, Any]) -> Any:
    """The plain call. It runs on copies, in case it writes."""
    with np.errstate(all="ignore"):
        return function(
            *map(scratch_copy, args), **{name: scratch_copy(each) for name, each in kwargs.items()}
        )


def scratch_copy(value: Any) -> Any:
    return value.copy("K") if isinstance(value, np.ndarray) and value.flags.writeable else value
