"""Functions of matrices in `scipy.linalg`, and the linear equations that their derivatives solve."""

from __future__ import annotations

from typing import Any

import numpy as np
import scipy.linalg

from s2sad.errors import UnsupportedError
from s2sad.ir.primitive import Tangent
from s2sad.rules.core.products import flipped
from s2sad.rules.define import composite, primitive
from s2sad.rules.numpy.linalg.basics import joined, plus, residual_change
from s2sad.rules.scipy.linear_systems import adjoint_of, checked
from s2sad.rules.symbolic import apply
from s2sad.rules.variants import variant
from s2sad.runtime import matrices


def exponential_change(a: Any, direction: Any) -> Any:
    """The derivative of `expm` in a direction. SciPy's own raises on a NaN, which a tangent may hold."""
    if not (np.isfinite(a).all() and np.isfinite(direction).all()):
        return np.full_like(a + direction, np.nan, np.result_type(a, direction, float))
    if a.ndim <= 2 and direction.ndim <= 2:
        return scipy.linalg.expm_frechet(a, direction, compute_expm=False)
    a, direction = np.broadcast_arrays(a, direction)  # Older SciPy takes one matrix at a time.
    changes = [exponential_change(*pair) for pair in zip(a, direction)]
    return np.stack(changes) if changes else a + direction + 0.0


def _exponential_change(a: Any, direction: Any) -> Any:
    return apply(exponential_change, a, direction)


def _upper_blocks(diagonal: Any, corner: Any) -> Any:
    rows = [[diagonal, corner], [np.zeros_like(diagonal), diagonal]]
    return joined([joined(row, -1) for row in rows], -2)


def _frechet_tangent(tangents: Any, y: Any, a: Any, direction: Any) -> Any:
    da, d_direction = tangents
    by_direction = None if d_direction is None else _exponential_change(a, d_direction)
    if da is None:
        return by_direction
    # The result is the corner of the exponential of [[a, direction], [0, a]].
    n = a.shape[-1]
    blocks = _exponential_change(_upper_blocks(a, direction), _upper_blocks(da, np.zeros_like(da)))
    return plus(blocks[..., :n, n:], by_direction)


primitive(
    exponential_change,
    "a direction",
    Tangent(_frechet_tangent, (None, lambda g, a, direction: _exponential_change(flipped(a), g))),
)
_expm = variant(scipy.linalg.expm, "A", Tangent(lambda tangents, y, a: _exponential_change(a, tangents[0])))


@composite(scipy.linalg.expm)
def expm(A: Any) -> Any:
    return _expm(np.atleast_2d(A))


@composite(scipy.linalg.expm_frechet)
def expm_frechet(A: Any, E: Any, *, compute_expm: bool = True, check_finite: bool = True) -> Any:
    if np.ndim(A) != np.ndim(E):
        raise UnsupportedError("expm_frechet is not differentiated with broadcasting", "Stack both matrices.")
    a = checked(A, check_finite) * np.float64(1)  # SciPy answers in double precision.
    change = exponential_change(a, checked(E, check_finite))
    return (expm(a), change) if compute_expm else change


@composite(scipy.linalg.coshm)
def coshm(A: Any) -> Any:
    return 0.5 * (expm(A) + expm(-np.asarray(A)))


@composite(scipy.linalg.sinhm)
def sinhm(A: Any) -> Any:
    return 0.5 * (expm(A) - expm(-np.asarray(A)))


@composite(scipy.linalg.cosm)
def cosm(A: Any) -> Any:
    return coshm(1j * np.asarray(A)) if np.iscomplexobj(A) else expm(1j * np.asarray(A)).real


@composite(scipy.linalg.sinm)
def sinm(A: Any) -> Any:
    return -1j * sinhm(1j * np.asarray(A)) if np.iscomplexobj(A) else expm(1j * np.asarray(A)).imag


def _sylvester_tangent(tangents: Any, x: Any, a: Any, b: Any, q: Any) -> Any:
    da, db, dq = tangents
    return apply(sylvester_or_nan, a, b, plus(residual_change(dq, da, x), None if db is None else -(x @ db)))


_SYLVESTER = Tangent(
    _sylvester_tangent, (None, None, lambda g, a, b, q: apply(sylvester_or_nan, flipped(a), flipped(b), g))
)
_sylvester = variant(scipy.linalg.solve_sylvester, "a b q", _SYLVESTER)


@composite(scipy.linalg.solve_sylvester)
def solve_sylvester(a: Any, b: Any, q: Any) -> Any:
    if np.iscomplexobj(a) or np.iscomplexobj(b) or np.iscomplexobj(q):
        a, b = np.asarray(a) + 0j, np.asarray(b) + 0j  # A real Schur form does not suit complex data.
    return _sylvester(a, b, q)


@composite(scipy.linalg.solve_continuous_lyapunov)
def solve_continuous_lyapunov(a: Any, q: Any) -> Any:
    a, q = np.atleast_2d(checked(a, True)), np.atleast_2d(checked(q, True))
    return solve_sylvester(a, adjoint_of(a), q)


@composite(scipy.linalg.solve_discrete_lyapunov)
def solve_discrete_lyapunov(a: Any, q: Any) -> Any:
    a = np.asarray(a) * np.float64(1)
    identity = matrices.diagonal_mask(a)
    inverse = np.linalg.inv(a + identity)  # The bilinear map takes it to a continuous equation.
    return solve_continuous_lyapunov(inverse @ (a - identity), -2 * inverse @ q @ adjoint_of(inverse))


def _as_complex(x: Any) -> Any:
    return np.asarray(x, np.result_type(x, np.complex64))


def matrix_root(a: Any) -> Any:
    """Complex whatever the values are. For a negative eigenvalue, `sqrtm(a + 0j)` may pick the other root."""
    return _as_complex(scipy.linalg.sqrtm(a))


def sylvester_or_nan(a: Any, b: Any, q: Any) -> Any:
    """SciPy's solver raises on a NaN, which a tangent may hold."""
    if np.isfinite(a).all() and np.isfinite(b).all() and np.isfinite(q).all():
        return scipy.linalg.solve_sylvester(a, b, q)
    return np.full(q.shape, np.nan, np.result_type(a, b, q))


primitive(sylvester_or_nan, "a b q", _SYLVESTER)
primitive(matrix_root, "a", Tangent(lambda tangents, y, a: apply(sylvester_or_nan, y, y, tangents[0])))


def _square(A: Any) -> Any:
    if np.ndim(A) < 2:
        raise UnsupportedError("this function is differentiated for matrices only", "Use np.atleast_2d.")
    return np.asarray(A)


def _real_like(a: Any, result: Any) -> Any:
    """SciPy gives a real result for a real matrix, where there is one."""
    if np.iscomplexobj(a):
        return result
    return result.real.copy() if np.all(result.imag == 0) else result


@composite(scipy.linalg.sqrtm)
def sqrtm(A: Any) -> Any:
    return _real_like(A, matrix_root(_square(A)))


def matrix_logarithm(a: Any) -> Any:
    return _as_complex(scipy.linalg.logm(a))


def logarithm_change(log: Any, direction: Any) -> Any:
    """The inverse of `exponential_change(log, ...)`. It starts from the logarithm, to keep to its branch."""
    if not (np.isfinite(log).all() and np.isfinite(direction).all()):
        return np.full_like(log + direction, np.nan)
    if log.ndim > 2:
        return np.stack([logarithm_change(*pair) for pair in zip(log, direction)])
    small, change = log.astype(complex), direction.astype(complex)
    while np.linalg.norm(small, 1) > 0.125:  # log(a) is 2 * log(sqrt(a)).
        small = small / 2
        root = scipy.linalg.expm(small)
        change = 2 * scipy.linalg.solve_sylvester(root, root, change)
    # With c(x) = small @ x - x @ small, the exponential changes by half @ (sinh(c / 2) / (c / 2))(x) @ half.
    inverse_half = scipy.linalg.expm(-small / 2)
    term = total = inverse_half @ change @ inverse_half
    for coefficient in (-1 / 24, 7 / 5760, -31 / 967680, 127 / 154828800, -73 / 3503554560):
        for _ in range(2):
            term = small @ term - term @ small
        total = total + coefficient * term
    return total.astype(np.result_type(log, direction))


def _logarithm_change_tangent(tangents: Any, y: Any, log: Any, direction: Any) -> Any:
    d_log, d_direction = tangents
    by_log = None if d_log is None else -_frechet_tangent((d_log, None), direction, log, y)
    return apply(logarithm_change, log, plus(d_direction, by_log))


primitive(
    logarithm_change,
    "log direction",
    Tangent(
        _logarithm_change_tangent, (None, lambda g, log, direction: apply(logarithm_change, flipped(log), g))
    ),
)
primitive(matrix_logarithm, "a", Tangent(lambda tangents, y, a: apply(logarithm_change, y, tangents[0])))


@composite(scipy.linalg.logm)
def logm(A: Any) -> Any:
    return _real_like(A, matrix_logarithm(_square(A)))


@composite(scipy.linalg.fractional_matrix_power)
def fractional_matrix_power(A: Any, t: Any) -> Any:
    if not isinstance(t, (int, np.integer)):
        raise UnsupportedError(
            "fractional_matrix_power is differentiated for an exponent of type int only",
            "Write expm(t * logm(A)), or use sqrtm.",
        )
    return np.linalg.matrix_power(A, t)
