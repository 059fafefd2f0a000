"""`np.pad`, one axis at a time."""

from __future__ import annotations

from typing import Any

import numpy as np

from s2sad.errors import UnsupportedError
from s2sad.rules.define import composite
from s2sad.rules.numpy.arguments import along, gathered, resized

_STATISTICS: dict[str, Any] = {"maximum": np.max, "minimum": np.min, "mean": np.mean, "median": np.median}
_OPTIONS = {
    "constant": "constant_values",
    "linear_ramp": "end_values",
    **dict.fromkeys(_STATISTICS, "stat_length"),
    **dict.fromkeys(("reflect", "symmetric"), "reflect_type"),
    **dict.fromkeys(("edge", "wrap", "empty"), ""),
}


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


def _sources(mode: str, size: Any, places: Any) -> Any:
    """Which element is repeated at each of these places beyond the ends."""
    if mode == "edge":
        return np.clip(places, 0, size - 1)
    if mode == "wrap":
        return places % size
    period = max(2 * size - 2, 1) if mode == "reflect" else 2 * size
    places = places % period
    return np.where(places < size, places, period - places - (mode == "symmetric"))


def _margin(a: Any, axis: int, mode: str, width: Any, setting: Any, side: int) -> Any:
    """What goes before (side 0) or after (side 1) the array."""
    if mode in ("edge", "wrap", "reflect", "symmetric"):
        size = a.shape[axis]
        return gathered(a, axis, _sources(mode, size, np.arange(width) + (size if side else -width)))
    if mode == "linear_ramp":
        ramp = np.linspace(setting, a[along(axis, -side)], width, endpoint=False, dtype=a.dtype, axis=axis)
        return np.flip(ramp, axis) if side else ramp
    if mode in _STATISTICS:
        part = slice(None) if setting is None else slice(-setting, None) if side else slice(setting)
        setting = _STATISTICS[mode](a[along(axis, part)], axis=axis, keepdims=True)
        setting = np.rint(setting) if a.dtype.kind in "iu" else setting
    return np.full(resized(a.shape, axis, width), setting, a.dtype)


def _setting(mode: Any, options: dict[str, Any]) -> Any:
    """The one option that a mode has, if it has any."""
    if not isinstance(mode, str) or options.get("reflect_type", "even") != "even":
        raise UnsupportedError(
            "np.pad is not differentiated with a function as its mode, or with odd reflection",
            "Join the margins to the array with np.concatenate.",
        )
    if mode not in _OPTIONS or any(name != _OPTIONS[mode] for name in options):
        raise ValueError("this mode of padding is not supported, or not with these keywords")
    return options.get(_OPTIONS[mode], None if mode in _STATISTICS else 0)


@composite(np.pad)
def pad(array: Any, pad_width: Any, mode: Any = "constant", **kwargs: Any) -> Any:
    setting = _setting(mode, kwargs)
    a = np.asarray(array)
    widths, settings = _pairs(pad_width, a.ndim), _pairs(setting, a.ndim)
    for before, after in widths:
        if before < 0 or after < 0:
            raise ValueError("index can't contain negative values")
    for size, (before, after) in zip(a.shape, widths) if mode not in ("constant", "empty") else ():
        if size == 0 and before + after > 0:
            raise ValueError("can't extend an empty axis using modes other than 'constant' or 'empty'")
    if mode == "empty" or (mode == "constant" and _is_single(setting)):
        shape = tuple([before + size + after for size, (before, after) in zip(a.shape, widths)])
        padded = np.full(shape, setting, a.dtype)
        padded[tuple([slice(before, before + size) for size, (before, _) in zip(a.shape, widths)])] = a
        return padded
    for axis, (before, after) in enumerate(widths):
        first, last = settings[axis]
        parts = _margin(a, axis, mode, before, first, 0), a, _margin(a, axis, mode, after, last, 1)
        a = np.concatenate(parts, axis)
    return a
