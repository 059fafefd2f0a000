"""Rules for `scipy.signal`: convolutions and linear filters."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import signal

from s2sad.ir.primitive import Tangent
from s2sad.rules.core.shapes import known_rank
from s2sad.rules.define import composite
from s2sad.rules.numpy.linalg.basics import plus
from s2sad.rules.symbolic import apply
from s2sad.rules.variants import variant
from s2sad.runtime import matrices, sequences


def _backwards(x: Any) -> Any:
    x = np.flip(x)
    return np.conjugate(x) if np.iscomplexobj(x) else x


def _block(a: Any, b: Any, mode: str) -> tuple[tuple[int, ...], tuple[int, ...]]:
    """The corner and the shape of the part of the full convolution that a mode keeps."""
    if a.ndim != b.ndim or a.ndim == 0:
        raise ValueError("the inputs should be arrays of the same dimensionality")
    sizes = [(a.shape[axis], b.shape[axis]) for axis in range(a.ndim)]
    if mode == "full":
        return (0,) * a.ndim, tuple([m + n - 1 for m, n in sizes])
    if mode == "same":
        return tuple([(n - 1) // 2 for _, n in sizes]), tuple([m for m, _ in sizes])
    if mode != "valid":
        raise ValueError("acceptable mode flags are 'valid', 'same', or 'full'")
    if any(m < n for m, n in sizes) and any(m > n for m, n in sizes):
        raise ValueError("For 'valid' mode, one must be at least as large as the other in every dimension")
    return tuple([min(m, n) - 1 for m, n in sizes]), tuple([abs(m - n) + 1 for m, n in sizes])


@composite(signal.convolve)
def convolve(in1: Any, in2: Any, mode: str = "full", method: str = "auto") -> Any:
    a, b = np.asarray(in1), np.asarray(in2)
    if a.ndim == 0 and b.ndim == 0:
        return a * b
    starts, shape = _block(a, b, mode)
    if method == "direct":
        return sequences.convolution_part(a, b, starts, shape)
    if method not in ("auto", "fft"):
        raise ValueError("Acceptable method flags are 'auto', 'direct', or 'fft'.")
    result = sequences.convolution_part(a, b, starts, shape, convolve=signal.convolve)
    if (
        method == "fft"
        and result.dtype.kind in "fc"
        and not (np.all(np.isfinite(a)) and np.all(np.isfinite(b)))
    ):
        return result * np.nan  # A transform mixes every element into every other.
    return result


@composite(signal.correlate)
def correlate(in1: Any, in2: Any, mode: str = "full", method: str = "auto") -> Any:
    return convolve(in1, _backwards(in2), mode, method)


@composite(signal.fftconvolve, signal.oaconvolve)
def fftconvolve(in1: Any, in2: Any, mode: str = "full") -> Any:
    return convolve(in1, in2, mode, "fft")


def _filter_2d(a: Any, b: Any, mode: str, boundary: str, fillvalue: Any, late: int) -> Any:
    """`late` is 1 where an even kernel's centre is the later of its two middle elements."""
    if a.ndim != 2 or b.ndim != 2:
        raise ValueError("the inputs must both be 2-D arrays")
    starts, shape = _block(a, b, mode)
    if mode == "same":
        starts = (b.shape[0] - 1 + late) // 2, (b.shape[1] - 1 + late) // 2
    if b.size == 0 and mode == "same":
        return np.zeros(shape, np.result_type(a.dtype, b.dtype))
    if mode != "valid":
        margins = (b.shape[0] - 1, b.shape[0] - 1), (b.shape[1] - 1, b.shape[1] - 1)
        starts = starts[0] + margins[0][0], starts[1] + margins[1][0]
        if boundary in ("fill", "pad"):
            a = np.pad(a.astype(np.result_type(a.dtype, b.dtype)), margins, constant_values=fillvalue)
        elif boundary in ("wrap", "circular", "symm", "symmetric"):
            a = np.pad(a, margins, "wrap" if boundary in ("wrap", "circular") else "symmetric")
        else:
            raise ValueError("Acceptable boundary flags are 'fill', 'wrap' and 'symm'.")
    return sequences.convolution_part(a, b, starts, shape)


@composite(signal.convolve2d)
def convolve2d(in1: Any, in2: Any, mode: str = "full", boundary: str = "fill", fillvalue: Any = 0) -> Any:
    return _filter_2d(np.asarray(in1), np.asarray(in2), mode, boundary, fillvalue, 0)


@composite(signal.correlate2d)
def correlate2d(in1: Any, in2: Any, mode: str = "full", boundary: str = "fill", fillvalue: Any = 0) -> Any:
    return _filter_2d(np.asarray(in1), _backwards(in2), mode, boundary, fillvalue, 1)


def _moving_sum(taps: Any, x: Any) -> Any:
    ndim = known_rank(x)
    return apply(sequences.convolution_part, x, taps[(None,) * (ndim - 1) + (...,)], (0,) * ndim, x.shape)


def _filter_tangent(tangents: Any, y: Any, b: Any, a: Any, x: Any) -> Any:
    # The filter solves `a * y = b * x`, where `*` is convolution.
    db, da, dx = tangents
    forcing = plus(None if db is None else _moving_sum(db, x), None if da is None else -_moving_sum(da, y))
    by_taps = None if forcing is None else apply(_filter, np.ones_like(a[:1]), a, forcing)
    return plus(None if dx is None else apply(_filter, b, a, dx), by_taps)


def _filter_transpose(g: Any, b: Any, a: Any, x: Any) -> Any:
    return apply(_filter, b, a, g[..., ::-1])[..., ::-1]


_filter = variant(signal.lfilter, "b a x", Tangent(_filter_tangent, (None, None, _filter_transpose)))


def _continued(b: Any, a: Any, x: Any, state: Any) -> tuple[Any, Any]:
    """The output and the final state. A state is what earlier samples add to the next few outputs."""
    order, count = max(len(a), len(b)) - 1, x.shape[-1]
    if state.ndim != x.ndim or state.shape[-1] != order:
        raise ValueError("Unexpected shape for zi")
    forcing = matrices.resized(state, (*state.shape[:-1], count + order))
    y = _filter(b, a, x) + _filter(a[:1], a, forcing[..., :count])
    starts, shape, taps = (
        (*(0,) * (x.ndim - 1), count),
        (*x.shape[:-1], order),
        (*(None,) * (x.ndim - 1), ...),
    )
    ahead = sequences.convolution_part(x, b[taps], starts, shape)
    return y, (ahead - sequences.convolution_part(y, a[taps], starts, shape)) / a[0] + forcing[..., count:]


@composite(signal.lfilter)
def lfilter(b: Any, a: Any, x: Any, axis: int = -1, zi: Any = None) -> Any:
    b, a, x = np.atleast_1d(b), np.atleast_1d(a), np.asarray(x)
    if zi is not None:
        y, state = _continued(b, a, np.swapaxes(x, axis, -1), np.swapaxes(zi, axis, -1) + 0.0)
        return np.swapaxes(y, axis, -1), np.swapaxes(state, axis, -1)
    if axis == -1:
        return _filter(b, a, x)
    return np.swapaxes(_filter(b, a, np.swapaxes(x, axis, -1)), axis, -1)


@composite(signal.sosfilt)
def sosfilt(sos: Any, x: Any, axis: int = -1, zi: Any = None) -> Any:
    sos = np.atleast_2d(sos)
    if sos.ndim != 2 or sos.shape[1] != 6 or np.any(sos[:, 3] != 1):
        raise ValueError("sos must have shape (n_sections, 6), and sos[:, 3] should be all ones")
    y = np.asarray(x) * np.ones(1, sos.dtype) + 0.0
    if zi is None:
        for section in sos:
            y = lfilter(section[:3], section[3:], y, axis)
        return y
    states = np.asarray(zi) * np.ones(1, y.dtype)
    for k in range(len(sos)):
        y, states[k] = lfilter(sos[k, :3], sos[k, 3:], y, axis, states[k].copy())
    return y, states
