"""The linear filters of `scipy.ndimage`: the input is extended as its mode says, and then convolved."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import ndimage, special

from s2sad.errors import UnsupportedError
from s2sad.rules.define import composite
from s2sad.rules.numpy.sequences import multilinear
from s2sad.rules.registry import Function
from s2sad.runtime import markers, sequences

_EPSILON = float(np.finfo(float).eps)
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


def _image(input: Any, output: Any) -> Any:
    x = np.asarray(input)
    if output is not None:
        raise UnsupportedError("a filter is not differentiated with `output`", "Assign its result instead.")
    if x.dtype.kind not in "fc":
        raise UnsupportedError(
            "a filter of integers is rounded to integers", "Convert it with astype(float)."
        )
    return x


def _extended(x: Any, margins: Any, mode: str, cval: Any) -> Any:
    if mode in ("constant", "grid-constant"):
        return np.pad(x, margins, constant_values=cval)
    if mode not in _PADDING:
        raise RuntimeError("boundary mode not supported")
    return np.pad(x, margins, _PADDING[mode]) if x.size else np.pad(x, margins)


def _past_zero_weights(extended: Any, kernel: Any, starts: Any, shape: Any) -> Any:
    """A convolution in which a weight of zero does not pass on an infinity or a NaN."""
    is_finite, signs = np.isfinite(extended), np.sign(kernel.real)
    result = sequences.convolution_part(np.where(is_finite, extended, 0), kernel, starts, shape)
    reached = sequences.convolution_part(1.0 * ~is_finite, 1.0 * (kernel != 0), starts, shape)
    infinities = np.where(np.isinf(extended.real), np.sign(extended.real), 0)
    balance = sequences.convolution_part(infinities, signs, starts, shape)
    # The sum is infinite if all that reach it are infinities of one sign.
    spoiled = np.where(balance == reached, np.inf, np.where(balance == -reached, -np.inf, np.nan))
    return result + np.where(reached == 0, 0, spoiled).astype(result.dtype)


def _filtered(x: Any, kernel: Any, mode: str, cval: Any, leads: Any, skips: bool) -> Any:
    """The convolution whose window starts `leads[axis]` elements before each element.

    With `skips`, as in SciPy's filters over all axes, a weight that is not above rounding error is left out.
    """
    if kernel.ndim != x.ndim or kernel.size == 0:
        raise RuntimeError("filter weights array has incorrect shape.")
    margins = tuple([(leads[axis], kernel.shape[axis] - 1 - leads[axis]) for axis in range(x.ndim)])
    extended = _extended(x, margins, mode, cval)
    starts = tuple([kernel.shape[axis] - 1 for axis in range(x.ndim)])
    if skips and kernel.dtype.kind == "f":
        kernel = np.where(kernel != kernel, 0, kernel)
        kernel = kernel - markers.constant(np.where(np.abs(kernel) > _EPSILON, 0, kernel))  # The slope stays.
    if skips and not np.all(np.isfinite(extended)):
        result = _past_zero_weights(extended, kernel + 0.0, starts, x.shape).astype(np.result_type(x, kernel))
    else:
        result = sequences.convolution_part(extended, kernel, starts, x.shape)
    dtype = np.result_type(x.dtype, np.complex64) if kernel.dtype.kind == "c" else x.dtype
    return result if result.dtype == dtype else result.astype(dtype)


def _convolved(x: Any, kernel: Any, mode: str, cval: Any, origin: Any, skips: bool) -> Any:
    leads = [(kernel.shape[axis] - 1) // 2 - shift for axis, shift in enumerate(_each(origin, kernel.ndim))]
    return _filtered(x, kernel, mode, cval, leads, skips)


def _correlated(x: Any, weights: Any, mode: str, cval: Any, origin: Any, skips: bool) -> Any:
    kernel = np.flip(np.conjugate(weights) if np.iscomplexobj(weights) else weights)
    leads = [kernel.shape[axis] // 2 + shift for axis, shift in enumerate(_each(origin, kernel.ndim))]
    return _filtered(x, kernel, mode, cval, leads, skips)


def _over_all_axes(apply_filter: Function) -> Function:
    def filter_nd(
        input: Any, weights: Any, output: Any = None, mode: str = "reflect", cval: Any = 0.0, origin: Any = 0
    ) -> Any:
        return apply_filter(_image(input, output), np.asarray(weights), mode, cval, origin, True)

    return filter_nd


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
        x = _image(input, output)
        chosen = np.lib.array_utils.normalize_axis_index(axis, x.ndim)
        kernel = np.asarray(weights)[tuple([slice(None) if k == chosen else None for k in range(x.ndim)])]
        return apply_filter(
            x, kernel, mode, cval, [origin if k == chosen else 0 for k in range(x.ndim)], False
        )

    return filter_1d


composite(ndimage.correlate)(_over_all_axes(_correlated))
composite(ndimage.convolve)(_over_all_axes(_convolved))
correlate1d = composite(ndimage.correlate1d)(_along_axis(_correlated))
convolve1d = composite(ndimage.convolve1d)(_along_axis(_convolved))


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
    if not isinstance(reach, (int, np.integer)) or reach < 0:
        raise ValueError("the radius must be an integer that is not negative")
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
    x = _image(input, output).copy()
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
    result = correlate1d(input, np.ones(size) / size, axis, output, mode, cval, origin)
    is_finite = np.isfinite(result)
    if np.all(is_finite):
        return result
    # SciPy keeps a running sum, which never recovers from an infinity or a NaN.
    return np.where(is_finite & (np.cumsum(~is_finite, axis) > 0), np.nan, result)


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
    x = _image(input, output).copy()
    axes = _axes(x, axes)
    settings = [_each(setting, len(axes)) for setting in (size, mode, origin)]
    for axis, width, boundary, shift in zip(axes, *settings):
        if width > 1:
            x = uniform_filter1d(x, int(width), axis, output, boundary, cval, shift)
    return x


@composite(ndimage.laplace)
def laplace(input: Any, output: Any = None, mode: Any = "reflect", cval: Any = 0.0) -> Any:
    x, second = _image(input, output), np.array([1, -2, 1])
    if x.ndim == 0:
        return x.copy()
    return sum(
        [correlate1d(x, second, axis, output, way, cval) for axis, way in enumerate(_each(mode, x.ndim))]
    )


def _gaussian_slopes(
    input: Any, sigma: Any, order: int, output: Any, mode: Any, cval: Any, **options: Any
) -> Any:
    """The smoothed derivative of this order along each axis."""
    x = _image(input, output)
    if x.ndim == 0 or "axes" in options:
        raise UnsupportedError(
            "this filter is differentiated over all axes of an array", "Use gaussian_filter."
        )
    orders = [tuple([order * (k == axis) for k in range(x.ndim)]) for axis in range(x.ndim)]
    modes = _each(mode, x.ndim)
    return [gaussian_filter(x, sigma, each, None, way, cval, **options) for each, way in zip(orders, modes)]


@composite(ndimage.gaussian_laplace)
def gaussian_laplace(
    input: Any, sigma: Any, output: Any = None, mode: Any = "reflect", cval: Any = 0.0, **options: Any
) -> Any:
    return sum(_gaussian_slopes(input, sigma, 2, output, mode, cval, **options))


@composite(ndimage.gaussian_gradient_magnitude)
def gaussian_gradient_magnitude(
    input: Any, sigma: Any, output: Any = None, mode: Any = "reflect", cval: Any = 0.0, **options: Any
) -> Any:
    if np.iscomplexobj(input):
        raise UnsupportedError(
            "the magnitude of a complex image is not differentiated", "Filter its two parts."
        )
    slopes = _gaussian_slopes(input, sigma, 1, output, mode, cval, **options)
    return np.sqrt(sum([slope * slope for slope in slopes]))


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
    output: None = None,
    order: int = 3,
    mode: str = "constant",
    cval: Any = 0.0,
    prefilter: bool = True,
) -> Any:
    if order != 1 or mode not in ("constant", "nearest") or output is not None:
        raise UnsupportedError(
            "map_coordinates is differentiated with order=1 only, in the modes 'constant' and 'nearest', and "
            "without `output`",
            "Use those, or the splines of scipy.interpolate.",
        )
    image, points = np.asarray(input), np.asarray(coordinates, float)
    if len(points) != image.ndim or points.ndim < 2:
        raise RuntimeError("invalid shape for coordinate array")
    places = [_within(points[axis], image.shape[axis] - 1) for axis in range(image.ndim)]
    if min(image.shape) == 1:  # A piece needs two ends.
        image = np.pad(image, [(0, 1 * (size == 1)) for size in image.shape], "edge")
    result = multilinear([np.arange(size) for size in image.shape], image, places)
    if mode == "constant":
        for axis in range(image.ndim):
            result = np.where(points[axis] == places[axis], result, cval)
    if image.dtype.kind not in "fc":  # A half is rounded away from zero.
        result = np.trunc(result + 0.5 * np.sign(result))
    return result.astype(image.dtype)
