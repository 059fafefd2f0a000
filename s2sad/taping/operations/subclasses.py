"""Instances of subclasses of `ndarray`, `float` and `complex`, where C code computes with their numbers.

An array's derivative belongs to its memory, so a view as another class has it already. An operation runs
twice: on plain views for the derivative, and on the real operands for the class and attributes of the result.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from typing import Any, NoReturn

import numpy as np

from s2sad.compiler.wrapped import is_subclassed
from s2sad.errors import OpaqueCallError
from s2sad.frontend.calling.composites import full_name
from s2sad.taping.dispatcher import Dispatcher
from s2sad.taping.introspection import Boundary, name_of
from s2sad.taping.operations.assembly import is_labelled, plain_number
from s2sad.taping.protocols.special_methods import is_written_in_python, special
from s2sad.taping.refusals import Refusals
from s2sad.taping.tape.base import Tape
from s2sad.taping.tape.table import INEXACT, NDArray, is_leaf


def agree(found: Any, real: Any) -> bool:
    """Whether two ways to compute the same values differ by no more than rounding."""
    if np.size(found) != np.size(real):
        return False
    found, real = np.ravel(found), np.ravel(real)
    with np.errstate(all="ignore"):
        if (found == real).all():
            return True
        tolerance = np.sqrt(np.finfo(real.dtype).eps)
        scale = np.abs(real[np.isfinite(real)]).max(initial=0)
        return bool(np.allclose(found, real, tolerance, tolerance * scale, equal_nan=True))


def overwrite(dispatcher: Dispatcher, array: NDArray, values: Any) -> None:
    """Store in a new result, which its maker may have marked as read-only."""
    view = array.view(np.ndarray)
    view.flags.writeable = True
    dispatcher.setitem(view, ..., values)


@dataclasses.dataclass(eq=False, repr=False)
class Subclasses(Boundary):
    """Calls that none of a subclass's own code takes over."""

    dispatcher: Dispatcher
    tape: Tape
    refusals: Refusals

    def plain(self, value: Any, is_item: bool = False) -> Any:
        """The value as NumPy's C code reads it. An item of a list that has no axes is read by `float`."""
        if type(value) in (list, tuple):
            return type(value)([self.plain(each, True) for each in value])
        if is_labelled(value):
            return self.dispatcher.call(value.to_numpy)
        if not is_subclassed(value):
            return value
        if not isinstance(value, np.ndarray):
            return plain_number(self.tape, value)
        is_number = is_item and not value.ndim and value.dtype.kind == "f"
        if is_number and is_written_in_python(special(value, "__float__")):
            return self.dispatcher.call(float, value)
        return np.asarray(value)

    def call_on_plain(self, function: Any, args: Sequence[Any], kwargs: dict[str, Any]) -> Any:
        options = {name: self.plain(each) for name, each in kwargs.items()}
        return self.dispatcher.call(function, *map(self.plain, args), **options)

    def call(self, function: Any, args: Sequence[Any], kwargs: dict[str, Any], real: Any = None) -> Any:
        """`real` is what to call on the real operands, if not the function itself."""
        found = self.call_on_plain(function, args, kwargs)
        if found is None:
            return None
        outputs = args[function.nin :] if isinstance(function, np.ufunc) else ()
        if (out := kwargs.get("out", outputs or None)) is not None:
            return out[0] if type(out) is tuple and len(out) == 1 else out
        if real is None and full_name(function) is None:  # Such as a draw, which must not be made twice.
            return found
        with np.errstate(all="ignore"):
            return self.adopt((real or function)(*args, **kwargs), found, function, args)

    def adopt(self, real: Any, found: Any, function: Any, operands: Sequence[Any]) -> Any:
        """The real result, with the derivative of the one that was found from plain operands."""
        if isinstance(real, (tuple, list)) and isinstance(found, (tuple, list)) and len(found) == len(real):
            parts = [self.adopt(mine, theirs, function, operands) for mine, theirs in zip(real, found)]
            return tuple.__new__(type(real), parts) if isinstance(real, tuple) else parts
        if not self.tape.reaches_active_outwards([found]):
            return real
        numbers = np.asarray(real) if isinstance(real, np.ndarray) else real
        if not is_leaf(numbers) or not is_leaf(found):
            return found if type(real) is type(found) else self._refuse(function)
        if not agree(found, numbers):
            self._refuse(function)
        if type(real) in INEXACT:
            return found if type(found) in INEXACT else self.dispatcher.getitem(found, (0,) * found.ndim)
        if self.tape.table.lies_in(numbers, [found, *operands]):
            return real
        if np.shape(found) != numbers.shape:
            found = self.dispatcher.call(np.reshape, found, numbers.shape)
        if type(real) is np.ndarray and type(found) is np.ndarray:
            return found
        overwrite(self.dispatcher, numbers, found)
        return real

    def _refuse(self, function: Any) -> NoReturn:
        self.refusals.refuse(
            OpaqueCallError,
            f"`{name_of(function)}` treats this class of array otherwise than a plain one, "
            "in code that cannot be followed.",
            "Give it plain arrays: np.asarray(x), x.filled(...) or x.to_numpy().",
        )
