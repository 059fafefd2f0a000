"""The pseudo-inverse and least squares. Their derivatives hold the rank fixed."""

from __future__ import annotations

from typing import Any

import numpy as np

from s2sad.ir.primitive import Constant, Tangent
from s2sad.ir.types import BOOL
from s2sad.rules.define import composite, primitive
from s2sad.rules.numpy.linalg.basics import adjoint, conjugate, plus, real, residual_change, resized
from s2sad.rules.numpy.linalg.spectra import from_lower_triangle, singular_value_change
from s2sad.rules.symbolic import apply
from s2sad.rules.variants import variant
from s2sad.runtime import markers, matrices, ties

_EPSILON = float(np.finfo(float).eps)

primitive(matrices.truncates, "singular_values rcond", Constant(), infer=BOOL)


def _pinv_tangent(tangents: Any, p: Any, a: Any, rcond: Any) -> Any:
    if tangents[0] is None:
        return None
    da = tangents[0]
    from_range = p @ adjoint(p) @ adjoint(da)
    from_null_space = adjoint(da) @ adjoint(p) @ p
    return from_range + from_null_space - (p @ da + from_range @ a) @ p - p @ a @ from_null_space


_pinv = variant(np.linalg.pinv, "a rcond", Tangent(_pinv_tangent))


def _truncated_pinv(a: Any, rcond: Any) -> Any:
    """The pseudo-inverse where the cutoff is large enough to change the matrix."""
    _, s, vh = ties.svd(a, full_matrices=False)
    kept = vh * (s > np.asarray(rcond)[..., None] * s[..., :1])[..., None]
    # The projector on the kept vectors does not mind ties among them, as dividing each by its value would.
    return _pinv(a @ (np.conjugate(np.swapaxes(kept, -1, -2)) @ kept), rcond)


def pinv_with_cutoff(a: Any, rcond: Any) -> Any:
    if matrices.truncates(np.linalg.svdvals(markers.constant(a)), rcond):
        return _truncated_pinv(a, rcond)
    return _pinv(a, rcond)


@composite(np.linalg.pinv)
def pinv(a: Any, rcond: Any = None, hermitian: bool = False, *, rtol: Any = "unset") -> Any:
    a = from_lower_triangle(a) if hermitian else np.asarray(a)
    if isinstance(rtol, str):
        return _pinv(a, 1e-15) if rcond is None else pinv_with_cutoff(a, rcond)
    if rcond is not None:
        raise ValueError("`rtol` and `rcond` can't be both set.")
    if rtol is None:
        return _pinv(a, max(a.shape[-2], a.shape[-1]) * float(np.finfo(a.dtype).eps))
    return pinv_with_cutoff(a, rtol)


def _lstsq_tangent(tangents: Any, result: Any, a: Any, b: Any, rcond: Any) -> Any:
    (da, db, _), (x, squares, _, _) = tangents, result
    if da is None and db is None:
        return None, None, None, None
    p, residual, moved = apply(_pinv, a, rcond), b - a @ x, residual_change(db, da, x)
    d_squares = resized(np.ravel(2 * real(np.sum(conjugate(residual) * moved, axis=0))), squares.shape)
    if da is None:
        return p @ moved, d_squares, None, None
    free = adjoint(da) @ (adjoint(p) @ x)
    dx = p @ plus(moved, adjoint(p) @ (adjoint(da) @ residual), -(a @ free)) + free
    u, _, vh = apply(ties.svd, a, full_matrices=False)
    return dx, d_squares, None, singular_value_change(u, vh, da)


_lstsq = variant(np.linalg.lstsq, "a b rcond", Tangent(_lstsq_tangent))


@composite(np.linalg.lstsq)
def lstsq(a: Any, b: Any, rcond: Any = None) -> Any:
    a, b = np.asarray(a), np.asarray(b)
    if rcond is None:
        return _lstsq(a, b, _EPSILON * max(a.shape[0], a.shape[-1]))
    cutoff = float(rcond) if 0 < rcond < 1 else _EPSILON / 2  # As LAPACK reads it.
    x, squares, rank, s = _lstsq(a, b, cutoff)
    if matrices.truncates(s, cutoff):
        x = (_truncated_pinv(a, cutoff) @ b).astype(x.dtype)
    return x, squares, rank, s
