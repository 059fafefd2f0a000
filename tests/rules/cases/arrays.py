"""Constructors, shapes, joins, selections, writes and methods."""

import operator

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from rules.table import Fixed, M, P, S, T, V, Z, case, program, refused

A, G = np.ndarray, np.generic
ROW = np.array([0.45, 1.1, 0.7])

case((np.array, np.asarray, np.asanyarray, np.asarray_chkfinite, np.copy, np.asfortranarray), M)
case((np.array, np.asarray, np.ascontiguousarray), [[0.3, 1], [0.5, -0.2]])
case(np.array, [ROW, Fixed(ROW), ROW**2], dtype=float, ndmin=3, order="F")
case(np.array, M, copy=np._CopyMode.IF_NEEDED)
case(np.ascontiguousarray, M.T)
case(np.copy, M, "F", True)
case((np.astype, A.astype), M, complex)
case(A.astype, M, np.float64, copy=False)
case(np.fromiter, [0.3, 1.2], float)
case(np.full, (2, 3), ROW)
case(np.full, 3, fill_value=0.7, dtype=complex)
case(np.full_like, M, 0.7)
case(np.full_like, M, 0.7, shape=(4,))
program(
    lambda m: (
        m[0] * np.ones_like(m, shape=3) + np.zeros_like(m, shape=(1, 1)) + np.empty_like(m, shape=2).size
    ),
    M,
    covers=(np.ones_like, np.zeros_like, np.empty_like),
)
program(
    lambda m: m * np.ndarray(m.shape, order="F").size * np.ndarray(2, np.int8).itemsize,
    M,
    covers=(np.ndarray,),
)
case(np.arange, 0.3, 2.0, 0.4)
case(np.arange, 0.3, 3)
case((np.linspace, np.logspace, np.geomspace), 0.3, 1.2, 4)
case(np.linspace, ROW, 2.0, num=3, endpoint=False, retstep=True, axis=-1)
case(np.linspace, 0.3, 1.2, 1)
case(np.logspace, 0.3, 1.2, 3, base=ROW)
case(np.geomspace, -ROW, -2.0, 3, endpoint=False)
case(np.meshgrid, ROW, P)
case(np.meshgrid, ROW, P, 0.3, indexing="ij", sparse=True)
case(np.vander, P)
case(np.vander, V - V[0], 3, increasing=True)
program(
    lambda s: s * np.eye(3, k=1) + s @ np.identity(3) * np.tri(3) + np.indices((3, 3))[1] * s,
    S,
    covers=(np.eye, np.identity, np.tri, np.indices),
)
program(lambda x: np.fromfunction(lambda i, j: x * i + j / x, (2, 3)), 0.7, covers=np.fromfunction)
program(lambda x: np.r_[0.5, x, x[0] : x[1] : 3j, [1, 2]], V, covers=type(np.r_).__getitem__)
program(lambda m: np.c_[m, m[:, 0], [1.0, 2.0]], M, covers=type(np.c_).__getitem__)
program(lambda x: (np.mgrid[0:x:3j, 0:2], np.ogrid[x:3:2j, 0:2]), 0.7, covers=type(np.mgrid).__getitem__)

case((np.ravel, np.transpose, np.flip, np.flipud, np.fliplr, np.rot90, np.matrix_transpose), M)
case((A.T, A.mT, A.ravel, A.flatten, A.transpose, A.copy, A.__copy__, A.view), T)
case((A.real, A.imag, A.conj, A.conjugate), Z)
case((np.ravel, A.flatten), M, order="F")
case((np.reshape, A.reshape), T, (3, -1))
case(A.reshape, M, 3, 2, order="F")
case((np.transpose, A.transpose), T, (1, -1, 0))
case(A.transpose, T, 2, 0, 1)
case((np.swapaxes, A.swapaxes, np.moveaxis, np.rollaxis), T, 0, 2)
case(np.moveaxis, T, [0, 1], [-1, 0])
case(np.expand_dims, M, (0, -1))
case((np.squeeze, A.squeeze), M[:, None], axis=1)
case(np.squeeze, M[None, :, None]).but(static=False)
case((np.atleast_1d, np.atleast_2d, np.atleast_3d), 0.7, ROW, M)
case(np.flip, T, (0, -1))
case(np.rot90, T, 3, (1, 2))
case(np.roll, M, 2)
case(np.roll, T, (1, -4), axis=(0, -1))
case(np.broadcast_to, ROW, (2, 3))
case(np.broadcast_arrays, ROW, M[:, :1], 0.7)
program(lambda m: np.full(np.broadcast_shapes(m.shape, (4, 1, 1), 3), m), M, covers=np.broadcast_shapes)
case((np.tile, np.repeat, A.repeat), M, 2)
case((np.tile, np.resize), ROW, (2, 4))
case(np.repeat, M, 2, axis=0)
case(np.repeat, M, [2, 0, 1], axis=-1)
case((A.item,), M, 1, 2)
case(A.item, M[:1, :1])
case(A.tolist, M).but(static=False)
program(lambda m: m * m.round(1) * np.around(m, 1, m * 2), M + 0.02, covers=(A.round, np.round, np.around))


def methods_of_numbers(x, z):
    s, r = np.sin(x), float(x)
    reduced = s.sum() * s.prod() + s.mean() * s.max() + s.min() + s.clip(0, 1) + s.round(1)
    shaped = s.reshape(1) + s.ravel() * s.flatten() + s.repeat(1) + s.T * s.transpose() * s.squeeze()
    copied = s.copy() * s.__copy__() + s.astype(float) * s.item() + s.tolist()
    w, n = np.exp(z), 2
    parts = w.real * w.imag + w.conj() * w.conjugate() + z.real * z.imag * z.conjugate()
    return reduced, shaped, copied, parts, r.real * r.conjugate() + r.imag + n.real * n.conjugate() + n.imag


NAMES = "sum prod mean max min clip round reshape ravel flatten repeat T transpose squeeze copy __copy__"
program(
    methods_of_numbers,
    0.7,
    0.3 + 0.4j,
    covers=[getattr(G, name) for name in f"{NAMES} astype item tolist conj".split()]
    + [getattr(cls, name) for cls in (G, int, float, complex) for name in ("real", "imag", "conjugate")],
)

case((np.concatenate, np.stack, np.hstack, np.vstack, np.dstack, np.column_stack), [M, Fixed(M), M**2])
case((np.concatenate, np.stack), (M, M**2), axis=-1)
case((np.concatenate, np.stack), T, 1)
case(np.concatenate, (M, 0.7, ROW), axis=None)
case((np.concatenate, np.hstack), ([0.5], ROW, [1, 0.2]))
case((getattr(np, "row_stack", np.vstack), np.column_stack), (ROW, ROW**2))
case(np.append, M, 0.7)
case(np.append, M, S, axis=0)
case(np.block, [[M, M[:, :1]], [ROW, 0.7]])
case((np.split, np.vsplit), T, 2)
case((np.split, np.hsplit, np.dsplit), T, [1, 2])
case(np.array_split, M, 2, axis=1)
if hasattr(np, "unstack"):
    case(np.unstack, M, axis=1).but(static=False)


def joined_from_a_loop(x):
    rows, pieces = [], []
    for k in range(len(x)):
        rows.append(x * x[k])
        pieces.append(np.sin(x[:k]))
    return (
        np.stack(rows, 1),
        np.vstack(rows),
        np.column_stack(rows),
        np.concatenate(pieces),
        np.hstack(pieces),
    )


program(joined_from_a_loop, ROW, covers=(np.stack, np.vstack, np.column_stack, np.concatenate, np.hstack))

for mode in ("constant", "edge", "wrap", "reflect", "symmetric", "maximum", "minimum", "mean", "median"):
    case(np.pad, M, ((1, 0), (2, 7)), mode)
case(np.pad, V, 2, constant_values=0.7)
case(np.pad, M, (1, 2), constant_values=((0.7, 0.2), (1, 0.4)))
case(np.pad, M, 2, "linear_ramp", end_values=(0.7, 0.2))
case(np.pad, V, [(1, 2)], mode="mean", stat_length=2)
refused(np.pad, V, 2, "reflect", reflect_type="odd")
case(sliding_window_view, V, 2)
case(sliding_window_view, T, (2, 3), axis=(1, -1))

case((np.diag, np.diagonal, A.diagonal, np.trace, A.trace, np.tril, np.triu), M)
case((np.diag, np.diagflat, np.tril, np.triu), ROW, -1)
case((np.diagonal, np.trace), T, 1, 2, 0)
case(np.diag, M, k=1)
case(np.triu, T, k=1)

case(operator.getitem, T, (np.array([1, 0, 1]), ..., None, np.array([2, 2, 2])))
case(operator.getitem, M, M > 0)
case((np.take, A.take), M, [0, 0, 4])
case(np.take, M, np.array([[4, -1]]), axis=1, mode="wrap")
case(np.take, M, 5, 0, mode="clip")
case(np.take_along_axis, M, np.array([[2, 2], [0, 1]]), 1)
case(np.compress, [True, False, True], M, axis=1)
case(A.compress, M, [False, True])
case(np.extract, M > 0, M)
case(np.choose, [0, 2, 1], [ROW, 0.7, M])
case(A.choose, np.array([3, 0, 1]), M, mode="wrap")
case(np.select, [M < 0, M < 1], [M**2, ROW], default=0.7)
case(np.delete, M, 1)
case(np.delete, T, [0, -1], axis=1)
case(np.delete, V, slice(1, None, 2))
case(np.insert, V, 2, 0.7)
case(np.insert, M, 1, P[:2], axis=1)
case(np.insert, V, [3, -1, 3], ROW)
case(np.insert, M, [1], M**2, axis=0)
program(lambda x: np.trim_zeros(x * np.array([0, 1, 0, 1, 0])), V, covers=np.trim_zeros)
program(
    lambda s: (s[np.where(s > 0.45)], s[np.diag_indices(3)], s[np.tril_indices(3)], s[np.triu_indices(3, 1)]),
    S,
    covers=(np.where, np.diag_indices, np.tril_indices, np.triu_indices),
)


def puts(m, x):
    np.put(m, [0, 4, 0], x[:2])
    m.put(7, x[2], mode="wrap")
    np.put_along_axis(m, np.array([[2], [2]]), m[:, :1] * x[3], 1)
    return m


def masks(m, x):
    np.putmask(m, m < 0, x[:4])
    np.place(m, m > 1, x[2:])
    np.copyto(m, m * x[:3], where=m < 0.4)
    return m


def fills(s, x):
    s[1].fill(x[0])
    np.fill_diagonal(s, x[1:3])
    operator.setitem(s, (0, 1), x[3])
    return s


def through_flat(s, x):
    s.flat[::4] += x[0]
    s.flat[-2] = s.flat[1] * x[1]
    return s.flat[[0, 7]], s[np.unravel_index(s.argmax(), s.shape)]


program(through_flat, S, V, covers=A.flat)
program(puts, M, V, covers=(np.put, A.put, np.put_along_axis))
program(masks, M, V, covers=(np.putmask, np.place, np.copyto))
program(fills, S, V, covers=(A.fill, np.fill_diagonal, operator.setitem))

program(
    lambda t, p: np.apply_along_axis(lambda x: np.outer(x, x) * p, 1, t), T, 0.7, covers=np.apply_along_axis
)
case(np.apply_along_axis, np.mean, 0, M)
case(np.apply_over_axes, np.prod, T, [0, 2])
program(lambda x: np.piecewise(x, [x < 0, x > 1], [np.sin, x[0], lambda t: t**3]), V, covers=np.piecewise)


@np.vectorize
def ramp(x, slope):
    return slope * x * x if x > 0 else -x


program(lambda m, s: np.vectorize(lambda x: s * abs(x), otypes=[float])(m), M, 0.7, covers=np.vectorize)
program(lambda m, x: ramp(m, slope=x), M, ROW, covers=np.vectorize.__call__)
