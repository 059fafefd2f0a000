"""The rest of `scipy.linalg`: decompositions, norms and structured matrices."""

from __future__ import annotations

from typing import Any

import numpy as np
import scipy.linalg

from s2sad.errors import UnsupportedError
from s2sad.ir.primitive import Tangent
from s2sad.rules.core.products import flipped
from s2sad.rules.define import by_example, composite
from s2sad.rules.numpy.linalg.basics import hermitian_from, plus, resized
from s2sad.rules.numpy.linalg.spectra import eigh_change, from_lower_triangle, hermitian_form
from s2sad.rules.scipy import matrix_functions  # noqa: F401  # It registers its rules.
from s2sad.rules.scipy.linear_systems import adjoint_of, checked, for_lapack
from s2sad.rules.scipy.overwriting import honour_overwriting
from s2sad.rules.symbolic import apply
from s2sad.rules.variants import variant
from s2sad.runtime import markers, matrices, ties


@composite(scipy.linalg.inv)
def inv(a: Any, overwrite_a: bool = False, check_finite: bool = True) -> Any:
    return np.linalg.inv(for_lapack(a, check_finite))


@composite(scipy.linalg.det)
def det(a: Any, overwrite_a: bool = False, check_finite: bool = True) -> Any:
    return np.linalg.det(checked(a, check_finite) * np.float64(1))  # SciPy answers in double precision.


@composite(scipy.linalg.norm)
def norm(a: Any, ord: Any = None, axis: Any = None, keepdims: bool = False, check_finite: bool = True) -> Any:
    a = checked(a, check_finite)
    if a.dtype.kind in "fc" and axis is None and not keepdims:  # BLAS and LAPACK give Python's floats.
        if a.ndim == 1 and (ord is None or ord == 2):
            return float(_length(a))
        if a.ndim == 2 and (ord == 1 or ord == np.inf):
            return float(np.linalg.norm(a, ord))
    return np.linalg.norm(a, ord, axis, keepdims)


def _length(a: Any) -> Any:
    """The Euclidean norm, also of a vector such as `[3e200, 4e200]` whose squares overflow or underflow."""
    largest, limit = np.max(np.abs(markers.constant(a)), initial=0), float(np.finfo(a.dtype).max) ** 0.25
    if 0 < largest < 1 / limit or limit < largest < np.inf:
        return largest * np.linalg.norm(a / largest)
    return np.linalg.norm(a)


@composite(scipy.linalg.pinv)
def pinv(a: Any, *, rtol: Any = None, check_finite: bool = True) -> Any:
    return np.linalg.pinv(for_lapack(a, check_finite), rtol=rtol)


# From SciPy 1.18 a tall system always has residuals, in an array. They are NaN where the rank is short.
# The rank is then NumPy's integer.
_ALWAYS_RESIDUALS = np.size(scipy.linalg.lstsq(np.zeros((2, 1)), np.ones(2))[1]) == 1


@composite(scipy.linalg.lstsq)
def lstsq(
    a: Any,
    b: Any,
    cond: Any = None,
    overwrite_a: bool = False,
    overwrite_b: bool = False,
    check_finite: bool = True,
) -> Any:
    a, b = for_lapack(a, check_finite), for_lapack(b, check_finite)
    if a.ndim > 2 or b.ndim > 2 or (cond is not None and np.ndim(cond) > 0):
        raise UnsupportedError(
            "a stack of least-squares problems is not differentiated", "Solve them in a loop."
        )
    x, squares, rank, s = np.linalg.lstsq(a, b, float(np.finfo(a.dtype).eps) if cond is None else cond)
    rank = np.int64(rank) if _ALWAYS_RESIDUALS else int(rank)
    if _ALWAYS_RESIDUALS and a.shape[0] > a.shape[1]:
        residuals = (
            np.reshape(squares, b.shape[1:]) if len(squares) else np.full(b.shape[1:], np.nan, x.dtype)
        )
        return x, residuals, rank, s
    return x, squares[0] if b.ndim == 1 and len(squares) == 1 else squares, rank, s


@composite(scipy.linalg.svd)
def svd(
    a: Any,
    full_matrices: bool = True,
    compute_uv: bool = True,
    overwrite_a: bool = False,
    check_finite: bool = True,
    lapack_driver: str = "gesdd",
) -> Any:
    if not compute_uv:
        return svdvals(a, False, check_finite)
    return ties.svd(
        np.asarray(a),
        routine=scipy.linalg.svd,
        full_matrices=full_matrices,
        check_finite=check_finite,
        lapack_driver=lapack_driver,
    )


@composite(scipy.linalg.svdvals)
def svdvals(a: Any, overwrite_a: bool = False, check_finite: bool = True) -> Any:
    return np.linalg.svdvals(checked(a, check_finite))


@composite(scipy.linalg.qr)
def qr(
    a: Any, overwrite_a: bool = False, lwork: Any = None, mode: str = "full", *, check_finite: bool = True
) -> Any:
    if mode not in ("full", "r", "economic"):
        raise UnsupportedError("qr is not differentiated in this mode", "Use mode='economic'.")
    q, r = np.linalg.qr(checked(a, check_finite), "reduced" if mode == "economic" else "complete")
    return (r,) if mode == "r" else (q, r)


@composite(scipy.linalg.polar)
def polar(a: Any, side: str = "right") -> Any:
    if side not in ("left", "right"):
        raise ValueError("`side` must be either 'right' or 'left'")
    a = checked(a, True)
    turn = matrices.polar_factor(a)
    stretch = adjoint_of(turn) @ a if side == "right" else a @ adjoint_of(turn)
    return (turn, stretch) if a.ndim == 2 else [turn, stretch]  # SciPy gives a list for a stack.


@composite(scipy.linalg.orthogonal_procrustes)
def orthogonal_procrustes(A: Any, B: Any, check_finite: bool = True) -> Any:
    if np.shape(A)[-2:] != np.shape(B)[-2:]:
        raise ValueError("the shapes of A and B differ")
    overlap = adjoint_of(checked(A, check_finite)) @ checked(B, check_finite)
    return matrices.polar_factor(overlap), np.sum(np.linalg.svdvals(overlap), axis=-1)


@composite(scipy.linalg.eigvals)
def eigvals(a: Any, *, overwrite_a: bool = False, check_finite: bool = True) -> Any:
    return ties.complex_eig(checked(a, check_finite), routine=scipy.linalg.eig)[0]


@composite(scipy.linalg.eig)
def eig(a: Any, *, overwrite_a: bool = False, check_finite: bool = True) -> Any:
    values, vectors = ties.complex_eig(checked(a, check_finite), routine=scipy.linalg.eig)
    return values, np.copy(vectors.real) if not np.iscomplexobj(a) and np.all(values.imag == 0) else vectors


@composite(scipy.linalg.pinvh)
def pinvh(a: Any, *, rtol: Any = None, lower: bool = True, check_finite: bool = True) -> Any:
    a = checked(a, check_finite) + 0.0
    return np.linalg.pinv(a if lower else adjoint_of(a), hermitian=True, rtol=rtol)


def _tridiagonal_tangent(tangents: Any, result: Any, d: Any, e: Any, routine: Any) -> Any:
    (dd, de), (values, vectors) = tangents, result
    moved = None if dd is None else dd[:, None] * vectors
    if de is not None:
        from_above = resized((de[:, None] * vectors[:-1])[::-1], vectors.shape)[::-1]
        moved = plus(moved, from_above, resized(de[:, None] * vectors[1:], vectors.shape))
    on_diagonal = apply(matrices.diagonal_mask, vectors)
    below = resized(on_diagonal[:, 1:], vectors.shape) * resized(e, d.shape)
    form = hermitian_form(values, vectors, on_diagonal * d + below, upper=False)
    return eigh_change(values, vectors, form, moved)


def _tridiagonal_type(d: Any, e: Any, routine: Any) -> Any:
    return by_example(lambda d, e: routine(np.r_[d, d], e))(d, e)


_tridiagonal = variant(ties.eigh_by, "d e | routine", Tangent(_tridiagonal_tangent), infer=_tridiagonal_type)


@composite(scipy.linalg.eigh_tridiagonal)
def eigh_tridiagonal(d: Any, e: Any, eigvals_only: bool = False) -> Any:
    both = _tridiagonal(np.asarray(d), np.asarray(e), routine=scipy.linalg.eigh_tridiagonal)
    return both[0] if eigvals_only else both


@composite(scipy.linalg.eigvalsh_tridiagonal)
def eigvalsh_tridiagonal(d: Any, e: Any) -> Any:
    return eigh_tridiagonal(d, e, True)


def _eigh_tangent(tangents: Any, result: Any, a: Any, b: Any, lower: bool = True, **_: Any) -> Any:
    values, vectors = result
    da, db = (None if d is None else hermitian_from(d, not lower) @ vectors for d in tangents)
    form = hermitian_form(values, vectors, a, not lower)
    if db is None:
        return eigh_change(values, vectors, form, da, not lower)
    d_values, d_vectors = eigh_change(values, vectors, form, plus(da, -(db @ form)))
    # `vectors.T @ b @ vectors` stays the identity, which fixes what `eigh_change` leaves at zero.
    is_tied = np.isinf(apply(ties.gaps, values))
    return d_values, d_vectors - 0.5 * (vectors @ np.where(is_tied, flipped(vectors) @ db, 0))


_eigh = variant(ties.eigh_by, "a b | routine lower check_finite driver", Tangent(_eigh_tangent))


def _reduced(a: Any, b: Any, lower: bool) -> Any:
    """A Hermitian matrix with the eigenvalues of `a @ v == w * b @ v`."""
    factor = np.linalg.cholesky(b if lower else adjoint_of(b))
    half = np.linalg.solve(factor, from_lower_triangle(a if lower else adjoint_of(a)))
    return np.linalg.solve(factor, adjoint_of(half))


@composite(scipy.linalg.eigh)
def eigh(
    a: Any,
    b: Any = None,
    *,
    lower: bool = True,
    eigvals_only: bool = False,
    overwrite_a: bool = False,
    overwrite_b: bool = False,
    check_finite: bool = True,
    subset_by_index: Any = None,
    driver: Any = None,
) -> Any:
    if subset_by_index is not None and not eigvals_only:
        raise UnsupportedError(
            "eigenvectors are not differentiated with `subset_by_index`", "Compute them all, and slice."
        )
    if b is not None and (np.iscomplexobj(a) or np.iscomplexobj(b)):
        if not eigvals_only:
            raise UnsupportedError(
                "the phases of complex generalised eigenvectors have no stated derivative",
                "Reduce the problem with the Cholesky factor of `b`, and use np.linalg.eigh.",
            )
        a, b = _reduced(checked(a, check_finite), checked(b, check_finite), lower), None
        lower, driver = True, None
    values, vectors = _eigh(
        a, b, routine=scipy.linalg.eigh, lower=lower, check_finite=check_finite, driver=driver
    )
    if subset_by_index is None:
        return values if eigvals_only else (values, vectors)
    if not 0 <= subset_by_index[0] <= subset_by_index[1] < values.shape[-1]:
        raise ValueError("Requested eigenvalue indices are not valid.")
    return values[..., subset_by_index[0] : subset_by_index[1] + 1]


@composite(scipy.linalg.eigvalsh)
def eigvalsh(
    a: Any,
    b: Any = None,
    *,
    lower: bool = True,
    overwrite_a: bool = False,
    overwrite_b: bool = False,
    check_finite: bool = True,
    subset_by_index: Any = None,
) -> Any:
    return eigh(
        a, b, lower=lower, eigvals_only=True, check_finite=check_finite, subset_by_index=subset_by_index
    )


def _vector(x: Any) -> Any:
    if np.ndim(x) > 1:
        raise UnsupportedError("a stack of structured matrices is not differentiated", "Make them in a loop.")
    return np.atleast_1d(x)


@composite(scipy.linalg.toeplitz)
def toeplitz(c: Any, r: Any = None) -> Any:
    c = _vector(c)
    r = np.conjugate(c) if r is None else _vector(r)
    return np.concatenate((r[:0:-1], c))[np.arange(len(c))[:, None] - np.arange(len(r)) + (len(r) - 1)]


@composite(scipy.linalg.hankel)
def hankel(c: Any, r: Any = None) -> Any:
    c = _vector(c)
    r = np.zeros_like(c) if r is None else _vector(r)
    return np.concatenate((c, r[1:]))[np.arange(len(c))[:, None] + np.arange(len(r))]


@composite(scipy.linalg.circulant)
def circulant(c: Any) -> Any:
    c = _vector(c)
    return c[np.arange(len(c))[:, None] - np.arange(len(c))]


@composite(scipy.linalg.solve_toeplitz)
def solve_toeplitz(c_or_cr: Any, b: Any, check_finite: bool = True) -> Any:
    matrix = toeplitz(c_or_cr[0], c_or_cr[1]) if isinstance(c_or_cr, tuple) else toeplitz(c_or_cr)
    return np.linalg.solve(checked(matrix, check_finite) * np.float64(1), for_lapack(b, check_finite))


@composite(scipy.linalg.block_diag)
def block_diag(*arrs: Any) -> Any:
    blocks = [np.atleast_2d(block) for block in arrs]
    if any(block.ndim > 2 for block in blocks):
        raise UnsupportedError("stacks of blocks are not differentiated", "Make the matrices in a loop.")
    shape = sum([block.shape[0] for block in blocks]), sum([block.shape[1] for block in blocks])
    result = np.zeros(shape, np.result_type(*[block.dtype for block in blocks]))
    row = column = 0
    for block in blocks:
        result[row : row + block.shape[0], column : column + block.shape[1]] = block
        row, column = row + block.shape[0], column + block.shape[1]
    return result


@composite(scipy.linalg.khatri_rao)
def khatri_rao(a: Any, b: Any) -> Any:
    a, b = np.asarray(a), np.asarray(b)
    if a.shape[-1] != b.shape[-1]:
        raise ValueError("The number of columns for both arrays should be equal.")
    blocks = a[..., None, :] * b[..., None, :, :]
    return np.reshape(blocks, (*blocks.shape[:-3], a.shape[-2] * b.shape[-2], a.shape[-1]))


honour_overwriting(scipy.linalg, "inv det lstsq svd svdvals qr eig eigvals eigh eigvalsh")
