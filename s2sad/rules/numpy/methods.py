"""Methods and attributes of arrays and numbers, where they differ from the functions of the same name."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from s2sad.errors import UnsupportedError
from s2sad.rules.define import composite, composite_when, moves
from s2sad.rules.numpy.arguments import delivered
from s2sad.runtime import arrays, layouts

_ARRAYS, _NUMBERS = (np.ndarray, np.generic), (np.ndarray, np.generic, int, float, complex)


def _named(classes: tuple[type, ...], *names: str) -> list[Any]:
    return [getattr(cls, name) for cls in classes for name in names if hasattr(cls, name)]


@composite(*_named(_ARRAYS, "T"))
def transposed(self: Any) -> Any:
    return np.transpose(self) if self.ndim > 1 else self


@composite(*_named(_NUMBERS, "real"))
def real(self: Any) -> Any:
    return np.real(self)


@composite(*_named(_NUMBERS, "imag"))
def imag(self: Any) -> Any:
    return np.imag(self)


@composite(*_named(_NUMBERS, "conj", "conjugate"), keeps_layout=True)
def conjugate(self: Any) -> Any:
    if isinstance(self, complex):
        return complex(self.real, -self.imag)
    return np.conjugate(self) if np.iscomplexobj(self) else self


def _unpacked(items: tuple[Any, ...]) -> Any:
    """Sizes or axes, which a method takes one by one or all together."""
    return items[0] if len(items) == 1 else items


@composite(*_named(_ARRAYS, "reshape"), keeps_layout=True)
def reshape(self: Any, *shape: Any, order: Any = "C", copy: Any = None) -> Any:
    if len(shape) == 0:
        raise TypeError("reshape() takes exactly 1 argument (0 given)")
    return reshaped(self, _unpacked(shape), order, copy=copy)


def _index_order(a: Any, order: Any) -> str:
    """The order's letter. The caller settles "A" by the array, whose tangent may be laid out otherwise."""
    order = "C" if order is None else order.upper()
    if order not in ("C", "F", "A"):
        raise ValueError("order must be one of 'C', 'F' or 'A', or for flattening, 'K'")
    return order if order != "A" or a.ndim > 1 else "C"


@composite(np.reshape, keeps_layout=True)
def reshaped(a: Any, /, shape: Any, order: Any = "C", *, copy: Any = None) -> Any:
    a = np.asarray(a) if copy is not None or order != "C" else a
    order = _index_order(a, order)
    if order == "A":
        return reshaped(a, shape, "F", copy=copy) if np.isfortran(a) else reshaped(a, shape, copy=copy)
    a = np.copy(a, order=order) if copy else a
    result = np.reshape(a, shape) if order == "C" else np.reshape(a, shape, order=order)
    if copy is False and a.size > 0 and not np.may_share_memory(a, result):
        raise ValueError("Unable to avoid creating a copy while reshaping.")
    return result


@composite(np.ravel, *_named(_ARRAYS, "ravel"))
def ravel(a: Any, order: Any = "C") -> Any:
    if order == "C":
        return np.ravel(a)
    a = np.asarray(a)
    if order in ("K", "k"):
        # The order of the axes is only known as the code runs, so for a matrix this is dispatched.
        return np.ravel(np.transpose(a, layouts.iteration_order(a)) if a.ndim > 1 else a)
    order = _index_order(a, order)
    return np.ravel(np.transpose(a)) if order == "F" or (order == "A" and np.isfortran(a)) else np.ravel(a)


def _has_other_order(position: int) -> Callable[..., bool]:
    def test(lowering: Any, /, *args: Any, **kwargs: Any) -> bool:
        order = args[position] if len(args) > position else kwargs.get("order", "C")
        return lowering.constant(order) not in ("C", "F")

    return test


composite_when(np.ravel, _has_other_order(1))
composite_when(np.reshape, _has_other_order(2))


@composite(*_named(_ARRAYS, "transpose"))
def transpose(self: Any, *axes: Any) -> Any:
    if len(axes) == 0 or axes[0] is None or self.ndim == 1:
        return np.transpose(self)
    return np.transpose(self, tuple(_unpacked(axes)))


@composite(np.ndarray.swapaxes)
def swapaxes(self: Any, axis1: int, axis2: int, /) -> Any:
    return np.swapaxes(self, axis1, axis2)


@composite(*_named(_ARRAYS, "flatten"))
def flatten(self: Any, order: Any = "C") -> Any:
    return np.ravel(np.copy(self, order="C")) if order == "C" else np.copy(ravel(self, order))


@composite(np.generic.copy, np.generic.__copy__, np.ndarray.__copy__, keeps_layout=True)
def copy(self: Any) -> Any:
    return arrays.snapshot(self)


@composite(*_named(_ARRAYS, "astype"), keeps_layout=True)
def astype(
    self: Any, dtype: Any, order: Any = "K", casting: Any = "unsafe", subok: bool = True, copy: bool = True
) -> Any:
    if casting == "same_value":
        raise UnsupportedError(
            'astype is not differentiated with casting="same_value"', "Leave `casting` out."
        )
    if casting != "unsafe" and not np.can_cast(self.dtype, dtype, casting):
        raise TypeError("Cannot cast array data according to the casting rule")
    if order == "A" and self.ndim > 0 and not (self.flags.f_contiguous or self.flags.c_contiguous):
        order = "C"
    if not copy and self.dtype == dtype:
        return np.asarray(self, order=order)
    return arrays.cast(self, dtype) if order == "K" else np.copy(arrays.cast(self, dtype), order=order)


@composite(np.ndarray.view)
def view(self: Any) -> Any:
    return self[...]


@composite(np.round, np.around, *_named(_ARRAYS, "round"))
def round_(a: Any, decimals: int = 0, out: Any = None) -> Any:
    return delivered(np.round(a, decimals), out)


def _python_number(x: Any) -> Any:
    kind = x.dtype.kind
    if kind == "c":
        return complex(x)
    return float(x) if kind == "f" else bool(x) if kind == "b" else int(x)


@composite(*_named(_ARRAYS, "item"))
def item(self: Any, *args: Any) -> Any:
    if len(args) > 0:
        index = _unpacked(args)
        if isinstance(index, tuple) and len(index) != self.ndim:
            raise ValueError("incorrect number of indices for array")
        return _python_number(self[index] if isinstance(index, tuple) else np.ravel(self)[index])
    if self.size != 1:
        raise ValueError("can only convert an array of size 1 to a Python scalar")
    return _python_number(self[(0,) * self.ndim] if isinstance(self, np.ndarray) else self)


@composite(*_named(_ARRAYS, "tolist"))
def tolist(self: Any) -> Any:
    return item(self) if self.ndim == 0 else [tolist(self[k]) for k in range(len(self))]


@composite(np.ndarray.fill)
def fill(self: Any, value: Any) -> None:
    self[...] = value


moves(*_named((np.ndarray,), "T", "mT", "real", "transpose", "swapaxes", "squeeze", "diagonal"))
