"""Factorisations: Cholesky, QR, eigenvalues and singular values.

Dividing by the gap between two tied values gives infinities only in the vectors that belong to them, and
derived code keeps a zero cotangent zero. So a tie matters only if its vectors are used.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.linalg._linalg import EighResult, EigResult, QRResult, SVDResult

from s2sad.errors import UnsupportedError
from s2sad.ir.primitive import Constant, Tangent
from s2sad.rules.core.products import flipped
from s2sad.rules.define import composite, primitive
from s2sad.rules.numpy.linalg import adjoint, conjugate, hermitian_from, joined, real, resized, triangle
from s2sad.rules.symbolic import apply, is_complex
from s2sad.rules.variants import variant
from s2sad.runtime import matrices

primitive(matrices.phase_anchors, "vectors", Constant())
primitive(matrices.completion_weights, "basis count", Constant(), reads_elements=False)


def _solve(a: Any, b: Any) -> Any:
    return apply(np.linalg.solve, a, b)


def cholesky_change(factor: Any, da: Any, upper: bool) -> Any:
    lower = adjoint(factor) if upper else factor
    inverse = apply(matrices.inverse_or_infinity, lower)
    change = lower @ triangle(inverse @ hermitian_from(da, upper) @ adjoint(inverse), diagonal=0.5)
    return adjoint(change) if upper else change


primitive(
    np.linalg.cholesky,
    "a | upper",
    Tangent(lambda tangents, y, a, upper=False: cholesky_change(y, tangents[0], upper)),
)


def _leading_columns(x: Any, count: Any) -> Any:
    return x[..., :count]


def _completed(basis: Any, d_leading: Any) -> Any:
    """The tangent of a square orthonormal basis, from that of its leading columns."""
    count = d_leading.shape[-1]
    others = _leading_columns(basis, count) @ (adjoint(d_leading) @ basis)
    return resized(d_leading, basis.shape) - others * apply(matrices.completion_weights, basis, count)


def _qr_tangent(tangents: Any, result: Any, a: Any, mode: str = "reduced") -> Any:
    (da,), (basis, r) = tangents, result
    count = np.minimum(a.shape[-2], a.shape[-1])
    q, rows = (basis, r) if mode == "reduced" else (_leading_columns(basis, count), r[..., :count, :])
    scaled = flipped(_solve(flipped(_leading_columns(rows, count)), flipped(_leading_columns(da, count))))
    within = adjoint(q) @ scaled
    half = triangle(within, diagonal=0.5 if is_complex(a) else 0.0)
    turn = half - adjoint(half)
    dq, dr = scaled + q @ (turn - within), triangle(adjoint(q) @ da - turn @ rows, upper=True)
    return (dq, dr) if mode == "reduced" else (_completed(basis, dq), resized(dr, r.shape))


_qr = variant(np.linalg.qr, "a | mode", Tangent(_qr_tangent))


@composite(np.linalg.qr)
def qr(a: Any, mode: str = "reduced") -> Any:
    if mode == "r":
        return _qr(a)[1]
    if mode not in ("reduced", "complete"):
        raise UnsupportedError(f"qr is not differentiated with mode={mode!r}", "Use mode='reduced'.")
    q, r = _qr(a) if mode == "reduced" else _qr(a, mode=mode)
    return QRResult(q, r)


def _over_gaps(x: Any, values: Any) -> Any:
    """`x[i, j] / (values[j] - values[i])`, and zero on the diagonal."""
    on_diagonal = apply(matrices.diagonal_mask, x)
    return x / np.where(on_diagonal, np.inf, values[..., None, :] - values[..., None])


def _column_sums(x: Any) -> Any:
    return np.sum(x, axis=-2, keepdims=True)


def _phase_change(vectors: Any, change: Any) -> Any:
    """For each column, the imaginary multiple of it that keeps its real element real when added."""
    anchors = apply(matrices.phase_anchors, vectors)
    drift = _column_sums(np.where(anchors, np.imag(change), 0))
    return -1j * (drift / _column_sums(np.where(anchors, np.real(vectors), 0)))


def eigh_change(values: Any, vectors: Any, moved: Any) -> tuple[Any, Any]:
    """The tangents of eigenvalues and eigenvectors, from `da @ vectors` for a Hermitian `da`."""
    d_vectors = vectors @ _over_gaps(adjoint(vectors) @ moved, values)
    if is_complex(vectors):
        d_vectors = d_vectors + vectors * _phase_change(vectors, d_vectors)
    return real(np.sum(conjugate(vectors) * moved, axis=-2)), d_vectors


def _eigh_tangent(tangents: Any, result: Any, a: Any, UPLO: str = "L") -> Any:
    return eigh_change(result[0], result[1], hermitian_from(tangents[0], UPLO.upper() == "U") @ result[1])


_eigh = variant(np.linalg.eigh, "a | UPLO", Tangent(_eigh_tangent))


@composite(np.linalg.eigh)
def eigh(a: Any, UPLO: str = "L") -> Any:
    values, vectors = _eigh(a) if UPLO == "L" else _eigh(a, UPLO=UPLO)
    return EighResult(values, vectors)


@composite(np.linalg.eigvalsh)
def eigvalsh(a: Any, UPLO: str = "L") -> Any:
    return eigh(a, UPLO)[0]


def _eig_tangent(tangents: Any, result: Any, a: Any, **_: Any) -> Any:
    values, vectors = result
    turned = _solve(vectors, tangents[0] @ vectors)
    change = vectors @ _over_gaps(turned, values)
    change = change - vectors * np.real(_column_sums(np.conjugate(vectors) * change))  # Lengths stay 1.
    d_values = np.sum(np.where(apply(matrices.diagonal_mask, a), turned, 0), axis=-1)
    return d_values, change + vectors * _phase_change(vectors, change)


primitive(matrices.complex_eig, "a | eig", Tangent(_eig_tangent))


_EIG_MAY_BE_REAL = np.isrealobj(np.linalg.eigvals(np.eye(1)))  # Until NumPy 2.5.


@composite(np.linalg.eig)
def eig(a: Any) -> Any:
    values, vectors = matrices.complex_eig(np.asarray(a))
    if _EIG_MAY_BE_REAL and not np.iscomplexobj(a) and np.all(values.imag == 0):
        return EigResult(values.real.copy(), vectors.real.copy())
    return EigResult(values, vectors)


@composite(np.linalg.eigvals)
def eigvals(a: Any) -> Any:
    return eig(a)[0]


def singular_value_change(u: Any, vh: Any, da: Any) -> Any:
    return real(np.sum(conjugate(u) * (da @ adjoint(vh)), axis=-2))


def _beside(vectors: Any, moved: Any, s: Any) -> Any:
    """The part of the singular vectors' tangent outside their span. There is none if they fill the space."""
    outside = moved - vectors @ (adjoint(vectors) @ moved)
    return outside / np.where(vectors.shape[-2] == vectors.shape[-1], np.inf, s)[..., None, :]


def _over_sums(skew: Any, s: Any) -> Any:
    sums = s[..., None, :] + s[..., None]
    return skew / (sums if is_complex(skew) else np.where(apply(matrices.diagonal_mask, skew), np.inf, sums))


def svd_tangent(tangents: Any, result: Any, a: Any, full_matrices: bool = True, **_: Any) -> Any:
    (da,), (left, s, right) = tangents, result
    u, v = left, adjoint(right)
    if full_matrices:
        u, v = _leading_columns(u, s.shape[-1]), _leading_columns(v, s.shape[-1])
    moved = da @ v
    turned = 0.5 * (adjoint(u) @ moved)
    together = _over_gaps(turned + adjoint(turned), s)
    apart = _over_sums(turned - adjoint(turned), s)
    du = u @ (together + apart) + _beside(u, moved, s)
    dv = v @ (together - apart) + _beside(v, adjoint(da) @ u, s)
    if is_complex(a):
        phase = _phase_change(joined([u, v], -2), joined([du, dv], -2))
        du, dv = du + u * phase, dv + v * phase
    if full_matrices:
        du, dv = _completed(left, du), _completed(adjoint(right), dv)
    return du, real(np.sum(conjugate(u) * moved, axis=-2)), adjoint(dv)


svd_factors = variant(np.linalg.svd, "a | full_matrices", Tangent(svd_tangent))


def _polar_tangent(tangents: Any, result: Any, a: Any) -> Any:
    # Unlike its two factors, `u @ vh` does not mind ties.
    (da,), (u, s, vh) = tangents, apply(svd_factors, a, full_matrices=False)
    v = adjoint(vh)
    turned = adjoint(u) @ da @ v
    left = u @ _over_sums(turned - adjoint(turned), s) + _beside(u, da @ v, s)
    return left @ vh + u @ adjoint(_beside(v, adjoint(da) @ u, s))


primitive(matrices.polar_factor, "a", Tangent(_polar_tangent))


def from_lower_triangle(a: Any) -> Any:
    half = matrices.triangle(np.asarray(a), diagonal=0.5)
    return half + np.conjugate(np.swapaxes(half, -1, -2))


@composite(np.linalg.svd)
def svd(a: Any, full_matrices: bool = True, compute_uv: bool = True, hermitian: bool = False) -> Any:
    if hermitian and compute_uv:
        raise UnsupportedError("svd is not differentiated with hermitian=True", "Use np.linalg.eigh.")
    if not compute_uv:
        return svd_factors(from_lower_triangle(a) if hermitian else a, full_matrices=False)[1]
    u, s, vh = svd_factors(a, full_matrices=full_matrices)
    return SVDResult(u, s, vh)


@composite(np.linalg.svdvals)
def svdvals(x: Any, /) -> Any:
    return svd(x, compute_uv=False)
