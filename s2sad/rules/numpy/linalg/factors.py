"""The Cholesky and QR factorisations."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.linalg._linalg import QRResult

from s2sad.errors import UnsupportedError
from s2sad.ir.primitive import Constant, Tangent
from s2sad.rules.core.products import flipped
from s2sad.rules.define import composite, primitive
from s2sad.rules.numpy.linalg.basics import adjoint, hermitian_from, resized, triangle
from s2sad.rules.symbolic import apply, is_complex
from s2sad.runtime import matrices, ties

primitive(ties.pivot_padding, "upper", Constant())
primitive(ties.completion_weights, "basis count", Constant(), reads_elements=False)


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


def leading_columns(x: Any, count: Any) -> Any:
    return x[..., :count]


def completed(basis: Any, d_leading: Any) -> Any:
    """The tangent of a square orthonormal basis, from that of its leading columns."""
    count = d_leading.shape[-1]
    others = leading_columns(basis, count) @ (adjoint(d_leading) @ basis)
    return resized(d_leading, basis.shape) - others * apply(ties.completion_weights, basis, count)


def _qr_tangent(tangents: Any, result: Any, a: Any, mode: str = "reduced") -> Any:
    (da,), (basis, r) = tangents, result
    count = np.minimum(a.shape[-2], a.shape[-1])
    q, rows = (basis, r) if mode == "reduced" else (leading_columns(basis, count), r[..., :count, :])
    square = leading_columns(rows, count)
    scaled = flipped(
        _solve(flipped(square + apply(ties.pivot_padding, square)), flipped(leading_columns(da, count)))
    )
    within = adjoint(q) @ scaled
    half = triangle(within, diagonal=0.5 if is_complex(a) else 0.0)
    turn = half - adjoint(half)
    dq, dr = scaled + q @ (turn - within), triangle(adjoint(q) @ da - turn @ rows, upper=True)
    return (dq, dr) if mode == "reduced" else (completed(basis, dq), resized(dr, r.shape))


primitive(ties.qr, "a | mode", Tangent(_qr_tangent))


@composite(np.linalg.qr)
def qr(a: Any, mode: str = "reduced") -> Any:
    a = np.asarray(a)
    if mode == "r":
        return ties.qr(a)[1]
    if mode not in ("reduced", "complete"):
        raise UnsupportedError(f"qr is not differentiated with mode={mode!r}", "Use mode='reduced'.")
    q, r = ties.qr(a) if mode == "reduced" else ties.qr(a, mode=mode)
    return QRResult(q, r)
