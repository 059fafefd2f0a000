"""`np.pad`, one axis at a time."""

from __future__ import annotations

from typing import Any

import numpy as np

from s2sad.errors import UnsupportedError
from s2sad.rules.define import composite
from s2sad.rules.numpy.arguments import along, resized

_STATISTICS: dict[str, Any] = {"maximum": np.max, "minimum": np.min, "mean": np.mean, "median": np.median}


def _is_single(x: Any) -> bool:
    return x is None or (not isinstance(x, (list, tuple)) and np.ndim(x) == 0)


def _pair(x: Any) -> tuple[Any, Any]:
    if _is_single(x):
        return x, x
    if len(x) != 1 and len(x) != 2:
        raise ValueError("a value for each side is needed, or one for both")
    return x[0], x[-1]


def _pairs(x: Any, ndim: int) -> Any:
    """A value for each side of each axis, from any of the short ways of writing that."""
    if isinstance(x, dict):
        return [_pair(x.get(axis, x.get(axis - ndim, 0))) for axis in range(ndim)]
    if _is_single(x) or _is_single(x[0]):
        return [_pair(x)] * ndim
    if len(x) != 1 and len(x) != ndim:
        raise ValueError("a pair for each axis is needed, or one for all")
    return [_pair(x[axis % len(x)]) for axis in range(ndim)]


def _sources(mode: str, size: Any, before: Any, after: Any) -> Any:
    """Which element each padded one repeats."""
    places = np.arange(-before, size + after)
    if mode == "edge":
        return np.clip(places, 0, size - 1)
    if size == 0 and before + after > 0:
        raise ValueError("can't extend an empty axis using modes other than 'constant' or 'empty'")
    if mode == "wrap":
        return places % size
    period = max(2 * size - 2, 1) if mode == "reflect" else 2 * size
    places = places % period
    return np.where(places < size, places, period - places - (mode == "symmetric"))


def _margin(a: Any, axis: int, mode: str, width: Any, setting: Any, side: int) -> Any:
    """What goes before (side 0) or after (side 1) the array."""
    if mode == "linear_ramp":
        ramp = np.linspace(setting, a[along(axis, -side)], width, endpoint=False, dtype=a.dtype, axis=axis)
        return np.flip(ramp, axis) if side else ramp
    if mode in _STATISTICS:
        part = slice(None) if setting is None else slice(-setting, None) if side else slice(setting)
        setting = _STATISTICS[mode](a[along(axis, part)], axis=axis, keepdims=True)
        setting = np.rint(setting) if a.dtype.kind in "iu" else setting
    return np.full(resized(a.shape, axis, width), setting, a.dtype)


@composite(np.pad)
def pad(
    array: Any,
    pad_width: Any,
    mode: Any = "constant",
    *,
    constant_values: Any = 0,
    end_values: Any = 0,
    stat_length: Any = None,
    reflect_type: str = "even",
) -> Any:
    if not isinstance(mode, str) or reflect_type != "even":
        raise UnsupportedError(
            "np.pad is not differentiated with a function as its mode, or with odd reflection",
            "Join the margins to the array with np.concatenate.",
        )
    a = np.asarray(array)
    widths = _pairs(pad_width, a.ndim)
    for before, after in widths:
        if before < 0 or after < 0:
            raise ValueError("index can't contain negative values")
    if mode == "empty" or (mode == "constant" and _is_single(constant_values)):
        shape = tuple([before + size + after for size, (before, after) in zip(a.shape, widths)])
        padded = np.full(shape, constant_values, a.dtype)
        padded[tuple([slice(before, before + size) for size, (before, _) in zip(a.shape, widths)])] = a
        return padded
    settings = _pairs(
        constant_values if mode == "constant" else end_values if mode == "linear_ramp" else stat_length,
        a.ndim,
    )
    for axis, (before, after) in enumerate(widths):
        if mode in ("edge", "wrap", "reflect", "symmetric"):
            a = a[along(axis, _sources(mode, a.shape[axis], before, after))]
        elif mode in ("constant", "linear_ramp") or mode in _STATISTICS:
            first = _margin(a, axis, mode, before, settings[axis][0], 0)
            a = np.concatenate((first, a, _margin(a, axis, mode, after, settings[axis][1], 1)), axis)
        else:
            raise ValueError("this mode of padding is not supported")
    return a
