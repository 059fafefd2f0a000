"""The linear filters of `scipy.ndimage`: the input is extended as its mode says, and then convolved."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import ndimage, special

from s2sad.errors import UnsupportedError
from s2sad.rules.define import composite
from s2sad.rules.numpy.sequences import multilinear
from s2sad.rules.registry import Function
from s2sad.runtime import sequences

_PADDING: dict[str, Any] = {
    "reflect": "symmetric",
    "grid-mirror": "symmetric",
    "mirror": "reflect",
    "nearest": "edge",
    "wrap": "wrap",
    "grid-wrap": "wrap",
}


def _each(setting: Any, count: int) -> tuple[Any, ...]:
    """A setting for each axis, from one for all or a sequence."""
    if setting is None or isinstance(setting, str) or np.ndim(setting) == 0:
        return (setting,) * count
    if len(setting) != count:
        raise RuntimeError("sequence argument must have length equal to input rank")
    return tuple([setting[axis] for axis in range(count)])


def _filtered(x: Any, kernel: Any, output: Any, mode: str, cval: Any, leads: Any) -> Any:
    """The convolution whose window starts `leads[axis]` elements before each element."""
    if output is not None:
        raise UnsupportedError("a filter is not differentiated with `output`", "Assign its result instead.")
    if kernel.ndim != x.ndim:
        raise RuntimeError("filter weights array has incorrect shape.")
    margins = tuple([(leads[axis], kernel.shape[axis] - 1 - leads[axis]) for axis in range(x.ndim)])
    if mode in ("constant", "grid-constant"):
        extended = np.pad(x, margins, constant_values=cval)
    elif mode in _PADDING:
        extended = np.pad(x, margins, _PADDING[mode])
    else:
        raise RuntimeError("boundary mode not supported")
    starts = tuple([kernel.shape[axis] - 1 for axis in range(x.ndim)])
    result = sequences.convolution_part(extended, kernel, starts, x.shape)
    dtype = np.result_type(x.dtype, np.complex64) if kernel.dtype.kind == "c" else x.dtype
    return result if result.dtype == dtype else result.astype(dtype)


@composite(ndimage.convolve)
def convolve(
    input: Any, weights: Any, output: Any = None, mode: str = "reflect", cval: Any = 0.0, origin: Any = 0
) -> Any:
    x, kernel = np.asarray(input), np.asarray(weights)
    leads = [(kernel.shape[axis] - 1) // 2 - shift for axis, shift in enumerate(_each(origin, kernel.ndim))]
    return _filtered(x, kernel, output, mode, cval, leads)


@composite(ndimage.correlate)
def correlate(
    input: Any, weights: Any, output: Any = None, mode: str = "reflect", cval: Any = 0.0, origin: Any = 0
) -> Any:
    x, kernel = np.asarray(input), np.flip(np.conjugate(weights) if np.iscomplexobj(weights) else weights)
    leads = [kernel.shape[axis] // 2 + shift for axis, shift in enumerate(_each(origin, kernel.ndim))]
    return _filtered(x, kernel, output, mode, cval, leads)


def _along_axis(apply_filter: Function) -> Function:
    def filter_1d(
        input: Any,
        weights: Any,
        axis: int = -1,
        output: Any = None,
        mode: str = "reflect",
        cval: Any = 0.0,
        origin: int = 0,
    ) -> Any:
        x = np.asarray(input)
        chosen = np.lib.array_utils.normalize_axis_index(axis, x.ndim)
        kernel = np.asarray(weights)[tuple([slice(None) if k == chosen else None for k in range(x.ndim)])]
        return apply_filter(
            x, kernel, output, mode, cval, [origin if k == chosen else 0 for k in range(x.ndim)]
        )

    return filter_1d


correlate1d = composite(ndimage.correlate1d)(_along_axis(correlate))
convolve1d = composite(ndimage.convolve1d)(_along_axis(convolve))


@composite(ndimage.gaussian_filter1d)
def gaussian_filter1d(
    input: Any,
    sigma: Any,
    axis: int = -1,
    order: int = 0,
    output: Any = None,
    mode: str = "reflect",
    cval: Any = 0.0,
    truncate: Any = 4.0,
    *,
    radius: Any = None,
) -> Any:
    if order < 0:
        raise ValueError("order must be non-negative")
    reach = int(truncate * sigma + 0.5) if radius is None else radius
    z = np.arange(-reach, reach + 1) / sigma
    kernel = np.exp(-0.5 * z * z)
    kernel = kernel / np.sum(kernel)
    if order != 0:
        kernel = kernel * special.eval_hermitenorm(order, z) * (-1 / sigma) ** order
    return convolve1d(input, kernel, axis, output, mode, cval)


def _axes(x: Any, axes: Any) -> tuple[int, ...]:
    return tuple(range(x.ndim)) if axes is None else (axes,) if isinstance(axes, int) else tuple(axes)


@composite(ndimage.gaussian_filter)
def gaussian_filter(
    input: Any,
    sigma: Any,
    order: Any = 0,
    output: Any = None,
    mode: Any = "reflect",
    cval: Any = 0.0,
    truncate: Any = 4.0,
    *,
    radius: Any = None,
    axes: Any = None,
) -> Any:
    x = np.array(input)
    axes = _axes(x, axes)
    settings = [_each(setting, len(axes)) for setting in (sigma, order, mode, radius)]
    for axis, width, degree, boundary, reach in zip(axes, *settings):
        if width > 1e-15:
            x = gaussian_filter1d(x, width, axis, degree, output, boundary, cval, truncate, radius=reach)
    return x


@composite(ndimage.uniform_filter1d)
def uniform_filter1d(
    input: Any,
    size: int,
    axis: int = -1,
    output: Any = None,
    mode: str = "reflect",
    cval: Any = 0.0,
    origin: int = 0,
) -> Any:
    return correlate1d(input, np.ones(size) / size, axis, output, mode, cval, origin)


@composite(ndimage.uniform_filter)
def uniform_filter(
    input: Any,
    size: Any = 3,
    output: Any = None,
    mode: Any = "reflect",
    cval: Any = 0.0,
    origin: Any = 0,
    *,
    axes: Any = None,
) -> Any:
    x = np.asarray(input)
    axes = _axes(x, axes)
    settings = [_each(setting, len(axes)) for setting in (size, mode, origin)]
    for axis, width, boundary, shift in zip(axes, *settings):
        x = uniform_filter1d(x, max(width, 1), axis, output, boundary, cval, shift)
    return x


@composite(ndimage.laplace)
def laplace(input: Any, output: Any = None, mode: Any = "reflect", cval: Any = 0.0) -> Any:
    x, second = np.asarray(input), np.array([1, -2, 1])
    return sum(
        [correlate1d(x, second, axis, output, way, cval) for axis, way in enumerate(_each(mode, x.ndim))]
    )


def _edge_filter(middle: int) -> Function:
    def edges(input: Any, axis: int = -1, output: Any = None, mode: Any = "reflect", cval: Any = 0.0) -> Any:
        modes = _each(mode, np.ndim(input))
        x = correlate1d(input, np.array([-1, 0, 1]), axis, output, modes[axis], cval)
        for other in range(x.ndim):
            if other != axis % x.ndim:
                x = correlate1d(x, np.array([1, middle, 1]), other, output, modes[other], cval)
        return x

    return edges


composite(ndimage.prewitt)(_edge_filter(1))
composite(ndimage.sobel)(_edge_filter(2))


def _within(x: Any, last: int) -> Any:
    """As `np.clip`, but a point on the edge keeps its whole slope."""
    return np.where(x < 0, 0, np.where(x > last, last, x))


@composite(ndimage.map_coordinates)
def map_coordinates(
    input: Any,
    coordinates: Any,
    *,
    order: int = 3,
    mode: str = "constant",
    cval: Any = 0.0,
    prefilter: bool = True,
) -> Any:
    if order != 1 or mode not in ("constant", "nearest"):
        raise UnsupportedError(
            "map_coordinates is differentiated with order=1 only, in the modes 'constant' and 'nearest'",
            "Use those, or the splines of scipy.interpolate.",
        )
    image, points = np.asarray(input), np.asarray(coordinates, float)
    if len(points) != image.ndim or points.ndim < 2:
        raise RuntimeError("invalid shape for coordinate array")
    places = [_within(points[axis], image.shape[axis] - 1) for axis in range(image.ndim)]
    result = multilinear([np.arange(size) for size in image.shape], image, places)
    if mode == "constant":
        for axis in range(image.ndim):
            result = np.where(points[axis] == places[axis], result, cval)
    return (result if image.dtype.kind in "fc" else np.round(result)).astype(image.dtype)
