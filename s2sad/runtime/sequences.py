"""Helpers for convolutions, interpolation and Fourier transforms."""

from __future__ import annotations

from typing import Any

import numpy as np


def convolution_part(a: Any, b: Any, starts: Any, shape: Any, convolve: Any = None) -> Any:
    """The block of the full convolution that has this corner and shape. The rest is not computed."""
    if a.size < b.size:
        a, b = b, a
    if 0 in shape:
        return np.zeros(shape, np.result_type(a, b))
    padded = np.zeros([size + width - 1 for size, width in zip(shape, b.shape)], a.dtype)
    source, target = [], []
    for start, width, available, needed in zip(starts, b.shape, a.shape, padded.shape):
        first = start - width + 1
        low = max(first, 0)
        high = max(low, min(first + needed, available))
        source.append(slice(low, high))
        target.append(slice(low - first, high - first))
    padded[tuple(target)] = a[tuple(source)]
    return (convolve or _convolve_directly)(padded, b, "valid")


def _convolve_directly(a: Any, b: Any, mode: str) -> Any:
    """The valid part of a convolution, by a loop over the kernel or the result, whichever is smaller."""
    if a.ndim == 1:
        return np.convolve(a, b, "valid")
    windows, b = np.lib.stride_tricks.sliding_window_view(a, b.shape), np.flip(b)
    result = np.zeros(windows.shape[: a.ndim], np.result_type(a, b))
    if b.size <= result.size:
        for index in np.ndindex(b.shape):
            result += b[index] * windows[(..., *index)]
    else:
        for index in np.ndindex(result.shape):
            result[index] = np.sum(b * windows[index])
    return result


def along_axis(vector: Any, like: Any, axis: int) -> Any:
    """A real vector made to broadcast along an axis of `like`, without widening it."""
    shape = [len(vector) if k == axis % like.ndim else 1 for k in range(like.ndim)]
    return vector.astype(like.real.dtype).reshape(shape)


def mirror_counts(half: Any, n: int, axis: int) -> Any:
    """How often each frequency of a half spectrum occurs in the whole one, of length `n`."""
    frequencies = np.arange(half.shape[axis])
    return along_axis(np.where((frequencies == 0) | (2 * frequencies == n), 1, 2), half, axis)


def end_weights(like: Any, axis: int, ends: tuple[int, ...]) -> Any:
    """Ones along an axis, with a half at each of these ends."""
    weights = np.ones(like.shape[axis])
    weights[list(ends)] = 0.5
    return along_axis(weights, like, axis)
