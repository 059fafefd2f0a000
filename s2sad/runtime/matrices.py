"""Linear algebra for derivatives. Each helper takes a matrix or a stack of them."""

from __future__ import annotations

from typing import Any

import numpy as np


def triangle(x: Any, upper: bool = False, diagonal: float = 1.0) -> Any:
    """One triangle of a matrix, with its diagonal scaled."""
    if not diagonal:
        return np.triu(x, 1) if upper else np.tril(x, -1)
    result = np.triu(x) if upper else np.tril(x)
    if diagonal != 1:
        steps = np.arange(min(x.shape[-2:]))
        result[..., steps, steps] *= diagonal
    return result


def diagonal_mask(x: Any) -> Any:
    return np.eye(x.shape[-2], x.shape[-1], dtype=bool)


def inverse_or_infinity(a: Any) -> Any:
    """The inverse, or infinities for a singular matrix."""
    try:
        is_lower = a.shape[-1] > 32 and a.dtype.kind in "fc" and not np.triu(a, 1).any()
        return _lower_inverse(a) if is_lower else np.linalg.inv(a)
    except np.linalg.LinAlgError:
        if a.ndim == 2:
            return np.full(a.shape, np.inf, np.result_type(a, 1.0))
        return np.array([inverse_or_infinity(matrix) for matrix in a])


def _lower_inverse(a: Any) -> Any:
    """By halves, which takes a quarter of the arithmetic, nearly all of it in matrix products."""
    half = a.shape[-1] // 2
    if half <= 16:
        return np.linalg.inv(a)
    result = np.zeros_like(a)
    result[..., :half, :half] = first = _lower_inverse(a[..., :half, :half])
    result[..., half:, half:] = second = _lower_inverse(a[..., half:, half:])
    result[..., half:, :half] = -(second @ (a[..., half:, :half] @ first))
    return result


def cofactors(a: Any) -> Any:
    """The gradient of the determinant, of a singular matrix too.

    Near one, the errors of the determinant and the inverse cancel only if both come from one factorisation.
    """
    with np.errstate(all="ignore"):
        determinant = np.linalg.det(a)
    if a.ndim == 2 and 1e-30 < abs(determinant) < 1e30:
        return determinant * np.linalg.inv(a).T
    with np.errstate(all="ignore"):
        result = np.asarray(determinant)[..., None, None] * inverse_or_infinity(a).mT
        failed = ~np.isfinite(result).all(axis=(-2, -1)) | (determinant == 0)
        failed &= np.isfinite(a).all(axis=(-2, -1))
        if failed.any():
            u, s, vh, phase = _diagonalised(a[failed])
            result[failed] = phase * ((u * _products_of_others(s)[..., None, :]) @ vh).conj()
        return result


def cofactor_change(a: Any, direction: Any) -> Any:
    """The derivative of the cofactors in a direction, of a singular matrix too."""
    if not np.isfinite(a).all():
        return np.full_like(a + direction, np.nan)
    u, s, vh, phase = _diagonalised(a)
    on_diagonal = diagonal_mask(a)
    # The product of all singular values but the i-th and the j-th.
    products = np.where(on_diagonal, 0, _products_of_others(np.where(on_diagonal, 1, s[..., None, :])))
    turned = u.conj().mT @ direction @ vh.conj().mT
    change = np.where(on_diagonal, products @ turned.diagonal(0, -2, -1)[..., None], -products * turned.mT)
    return phase * (u.conj() @ change @ vh.conj())


def _diagonalised(a: Any) -> tuple[Any, Any, Any, Any]:
    u, s, vh = np.linalg.svd(a)
    return u, s, vh, np.asarray(np.sign(np.linalg.det(u @ vh)))[..., None, None]


def _products_of_others(x: Any) -> Any:
    before, after = np.ones_like(x), np.ones_like(x)
    before[..., 1:] = np.cumprod(x[..., :-1], axis=-1)
    after[..., :-1] = np.cumprod(x[..., :0:-1], axis=-1)[..., ::-1]
    return before * after


def polar_factor(a: Any) -> Any:
    """The nearest matrix with orthonormal columns or rows."""
    u, _, vh = np.linalg.svd(a, full_matrices=False)
    return u @ vh


def phase_anchors(vectors: Any, row: int | None = None) -> Any:
    """A mask of the element in each column that LAPACK keeps real, to fix the column's phase.

    It is in this row, or else the largest. Others may be real by chance, as for a real matrix plus `0j`.
    """
    if not vectors.size:
        return np.zeros(vectors.shape, bool)
    epsilon, sizes = np.finfo(vectors.dtype).eps, np.abs(vectors.real)
    # Vectors that a test of ties has turned have no real element, and any that is not imaginary will do.
    scores = sizes * np.where(vectors.imag == 0, 1, 1e-30)
    scores[sizes <= 1000 * epsilon] = 0
    if row is not None:  # For a wide matrix, `svd` leaves it real only up to rounding.
        is_real = np.abs(vectors.imag[..., row, :]) < epsilon**0.25 * sizes[..., row, :]
        scores[..., row, :][is_real & (sizes[..., row, :] > 1000 * epsilon)] = np.inf
    return np.arange(vectors.shape[-2])[:, None] == np.argmax(scores, axis=-2, keepdims=True)


def conform(value: Any, shape: tuple[int, ...]) -> Any:
    """`value` in a shape of the same rank: summed where that has length one, repeated where `value` has."""
    if value.shape == shape:
        return value
    summed = tuple(axis for axis, size in enumerate(shape) if size == 1)
    return np.broadcast_to(value.sum(axis=summed, keepdims=True), shape).copy()


def only_diagonal(x: Any, axis1: int, axis2: int) -> Any:
    """`x` where two of its indices are equal, and zero elsewhere."""
    indices = np.indices(x.shape, sparse=True)
    return np.where(indices[axis1] == indices[axis2], x, 0)


def resized(x: Any, shape: tuple[int, ...]) -> Any:
    """A new array of this shape: `x` cut short, or padded with zeros, at the end of each axis."""
    result = np.zeros(shape, x.dtype)
    common = tuple(slice(min(sizes)) for sizes in zip(shape, x.shape))
    result[common] = x[common]
    return result


def truncates(singular_values: Any, rcond: Any) -> bool:
    """Whether this cutoff drops a singular value that is more than rounding error."""
    largest = singular_values[..., :1]
    noise = 100 * singular_values.shape[-1] * np.finfo(singular_values.dtype).eps * largest
    dropped = singular_values <= np.asarray(rcond)[..., None] * largest
    return bool(np.any(dropped & (singular_values > noise)))


def skewed(bands: Any, centre: int, step: int) -> Any:
    """Each row `r` moved left by `step * (r - centre)` places, with zeros coming in."""
    result, n = np.zeros_like(bands), bands.shape[1]
    for row in range(len(bands)):
        shift = step * (row - centre)
        if abs(shift) < n:
            result[row, max(-shift, 0) : n - max(shift, 0)] = bands[row, max(shift, 0) : n + min(shift, 0)]
    return result


def row_order(pivots: Any, count: int) -> Any:
    """The order in which LAPACK's row interchanges leave `count` rows."""
    order = np.arange(count)
    for row, other in enumerate(np.asarray(pivots, np.intp)):
        order[row], order[other] = order[other], order[row]
    return order


def may_be_overwritten(array: Any) -> None:
    """Nothing: it marks an argument of the call before it, for `frontend/analysis/overwritten.py`."""
