"""Products and `np.linalg`."""

import numpy as np
from numpy import linalg

from rules.table import INFINITIES, Fixed, M, P, S, T, V, Z, case, program, refused

SPD = S @ S.T
TALL = np.cos(np.arange(12.0) ** 1.3).reshape(4, 3)
C = S + 1j * T[0]
STACKED_SPD = T @ T.mT

case((np.dot, np.ndarray.dot), M, S)
case(np.dot, 2.0, V)
case(np.dot, M, T)
case(np.vdot, Z, Z**2)
case(np.inner, M, S)
case((np.outer, linalg.outer), V, P)
case((np.tensordot, linalg.tensordot), T, T, axes=([0, -1], [0, 1]))
case(np.tensordot, T, S)
case(np.kron, M, V)
case((np.vecdot, linalg.vecdot), M, M**2, axis=0)
case(np.cross, S[0], S[1])
case(np.cross, M.T, S[0], axisa=0, axisc=0)
case(linalg.cross, M, S[0])
case(linalg.matmul, T, S[0])
case(linalg.multi_dot, [M, S, S[0]])
case((linalg.trace, linalg.diagonal), T, offset=1)
case(linalg.matrix_transpose, T)
if hasattr(np, "matvec"):
    case(np.matvec, T, M)
    case(np.vecmat, Z, C)

case(np.einsum, "ij,jk", M, S)
case(np.einsum, "bii,...k,k->b...", T, M, S[0], optimize=True)
case(np.einsum, "ij,ij->", M[:1], M)
case(np.einsum, "iji->j", T.swapaxes(0, 1))
case(np.einsum, M, [0, 1], Z, [1], [0])


def into_buffers(a, x):
    first, second, table = np.ones(2), np.ones(2), np.ones((2, 2))
    np.dot(a, x, out=first)
    np.einsum("ij,j", a, x * x, out=second, dtype=float)
    return np.outer(first, second, table)


program(into_buffers, M, S[0], covers=(np.dot, np.einsum, np.outer)).but(single=False)

case(linalg.solve, S, S[0])
case(linalg.solve, T, S[0])
case(linalg.solve, C, T)
case((linalg.inv, linalg.det, linalg.slogdet), T)
case((linalg.det, linalg.slogdet), C)
case(linalg.det, np.outer(S[0], S[1]) + np.outer(S[1], S[2]))
case(linalg.matrix_power, S / 2, -3)
case(linalg.tensorinv, np.kron(S[:2, :2], S).reshape(2, 3, 6))
case(linalg.tensorsolve, np.kron(S[:2, :2], S).reshape(2, 3, 6), M)

case(linalg.norm, Z)
case(linalg.norm, T, axis=(0, 2), keepdims=True)
for order in (1, 3, -np.inf):
    case(linalg.norm, V, order)
for order in ("nuc", -2, 1, np.inf):
    case(linalg.norm, M, order)
case(linalg.vector_norm, T, axis=(0, 1), ord=1.5)
case(linalg.matrix_norm, T)
case(linalg.cond, S)
case(linalg.cond, S, "fro")

case(linalg.cholesky, STACKED_SPD)
case(linalg.cholesky, C @ C.conj().T, upper=True)
case(linalg.qr, TALL)
case(linalg.qr, M + 1j * M[::-1])
case(linalg.qr, T, "r")
case(linalg.qr, TALL, mode="complete")
refused(linalg.qr, S, mode="raw")
case(linalg.eigh, T)
case(linalg.eigh, C, UPLO="U")
case(linalg.eigvalsh, S)
case((linalg.eig, linalg.eigvals), S).but(static=False)
case(linalg.eig, np.array([[1.0, -2.0, 0.3], [1.5, 0.6, 0.1], [0.2, 0.4, 3.0]])).but(static=False)
case(linalg.eig, C)
case(linalg.svd, TALL, full_matrices=False)
case(linalg.svd, M)
case(linalg.svd, T, compute_uv=False, hermitian=True)
case(linalg.svd, TALL + 1j * TALL[::-1] ** 2, False)
case(linalg.svdvals, M)
refused(linalg.svd, SPD, hermitian=True)

case(linalg.pinv, TALL)
case(linalg.pinv, M + 1j * M[::-1])
case(linalg.pinv, S, rcond=Fixed(0.4))
case(linalg.lstsq, TALL, P)
case(linalg.lstsq, M, M[:, :2])
case(linalg.lstsq, S, Fixed(S[0]), rcond=Fixed(0.4))
program(lambda u, v: linalg.pinv(np.outer(u, v), rtol=1e-5), P, V, covers=linalg.pinv).but(unsafe=INFINITIES)
