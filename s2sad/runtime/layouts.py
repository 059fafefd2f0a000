"""The order of an array's axes in memory, which decides what `ravel("K")` gives and if `reshape` copies."""

from __future__ import annotations

import pkgutil
import warnings
from typing import Any

import numpy as np

_ROW_BY_ROW = frozenset({"numpy.roll", "numpy.pad"})
"""These keep C order, and are called so often in the steps of a stencil that looking them up would show."""
_MOST_REMEMBERED = 4096
_orders: dict[Any, tuple[int, ...] | None] = {}


def called(arguments: tuple[Any, ...], function: str, keywords: tuple[str, ...] = ()) -> Any:
    """The result of the function with this full name. The last of the arguments go by these keywords."""
    count = len(arguments) - len(keywords)
    return pkgutil.resolve_name(function)(*arguments[:count], **dict(zip(keywords, arguments[count:])))


def laid_out_as(
    value: Any,
    arguments: tuple[Any, ...],
    function: str,
    keywords: tuple[str, ...] = (),
    part: int | None = None,
    copy: bool = False,
) -> Any:
    """The value, in the memory order of the function's result, or of that part of it.

    The function is called once for arguments that are laid out alike.
    """
    if function in _ROW_BY_ROW and not copy and value.flags.c_contiguous:
        first = arguments[0]
        if type(first) is np.ndarray and first.flags.c_contiguous and len(keywords) < len(arguments):
            return value
    key = function, keywords, part, _layout(value), *map(_layout, arguments)
    try:
        order = _orders[key]
    except KeyError:
        with np.errstate(all="ignore"), warnings.catch_warnings(action="ignore"):
            result = called(arguments, function, keywords)
        order = _memory_order(result if part is None else result[part])
        if len(_orders) >= _MOST_REMEMBERED:
            _orders.clear()
        order = _orders[key] = order if len(order) == value.ndim and order != _memory_order(value) else None
    if order is None:
        return value.copy("K") if copy else value
    return value.transpose(order).copy().transpose(np.argsort(order))


def _memory_order(array: Any) -> tuple[int, ...]:
    """The axes, from the slowest to the fastest."""
    if array.flags.c_contiguous:
        return tuple(range(array.ndim))
    return tuple(sorted(range(array.ndim), key=lambda axis: -abs(array.strides[axis])))


def _layout(value: Any) -> Any:
    """What the layout of a function's result can depend on, in an argument."""
    cls = type(value)
    if cls is np.ndarray:
        shape, flags = value.shape, value.flags
        if flags.forc and 1 not in shape and 0 not in shape:
            return len(shape), flags.c_contiguous
        return shape, value.strides
    if cls is list or cls is tuple:
        return tuple(map(_layout, value))
    if cls is slice:
        return value.start, value.stop, value.step
    return cls if isinstance(value, (float, complex)) else value


def iteration_order(array: Any) -> list[int]:
    """The axes from the slowest to the fastest, as `order="K"` goes through the elements."""
    like = np.nditer([array, None], ["zerosize_ok"], op_dtypes=[None, bool], order="K").operands[1]
    return list(_memory_order(like))


def with_same_strides(array: Any) -> Any:
    """A copy, which `reshape` can take a view of just where it can of the original."""
    if array.flags.forc or array.dtype.hasobject:
        return array.copy("K")
    reaches = [(size - 1) * stride for size, stride in zip(array.shape, array.strides)]
    memory = bytearray(sum(map(abs, reaches)) + array.itemsize)
    start = -sum(reach for reach in reaches if reach < 0)
    made = np.ndarray(array.shape, array.dtype, memory, start, array.strides)
    made[...] = array
    return made


def sources_after(a: Any, arguments: tuple[Any, ...], function: str, keywords: tuple[str, ...] = ()) -> Any:
    """For a function that shuffles its first argument in place, the flat index each element comes from."""
    shuffled = with_same_strides(a)
    with np.errstate(all="ignore"), warnings.catch_warnings(action="ignore"):
        called((shuffled, *arguments), function, keywords)
    before, after = np.argsort(a, None, kind="stable"), np.argsort(shuffled, None, kind="stable")
    old, new = a.ravel()[before], shuffled.ravel()[after]
    # Equal elements keep their order. The `nan` functions may also repeat an element in place of a NaN.
    repeats = np.arange(a.size) - np.searchsorted(new, new)
    ranks = np.minimum(np.searchsorted(old, new) + repeats, np.searchsorted(old, new, "right") - 1)
    return before[ranks][np.argsort(after)].reshape(a.shape)
