"""Rules for `scipy.spatial.transform.Rotation`, which keeps unit quaternions `(x, y, z, w)` in an array.

From SciPy 1.17 the class is Python over compiled functions, and before that it is compiled itself. Such code
runs as it is, for its value, checks and warnings, and a formula here gives the slopes. A formula is handed
the value first, and may be off by a constant, such as a whole turn.
"""

from __future__ import annotations

import functools
import math
from typing import Any

import numpy as np
from scipy import special
from scipy.spatial import transform

from s2sad.errors import UnsupportedError
from s2sad.rules.define import constant
from s2sad.rules.handlers import RuleContext, handles
from s2sad.rules.implicit import with_slopes_of
from s2sad.rules.registry import Function

_DEGREE = math.pi / 180
# Whether `from_matrix` takes the nearest rotation, which a stretch does not change. Older versions do not.
_PROJECTS = math.isclose(
    transform.Rotation.from_matrix([[0, -2, 0], [2, 0, 0], [0, 0, 1]]).magnitude(), math.pi / 2
)


def _dot(a: Any, b: Any) -> Any:
    return np.sum(a * b, axis=-1, keepdims=True)


def _unit(a: Any) -> Any:
    return a / np.sqrt(_dot(a, a))


def _signed_like(value: Any, quat: Any) -> Any:
    """A quaternion and its negative are one rotation."""
    return np.where(_dot(value, quat) < 0, -quat, quat)


def _product(p: Any, q: Any) -> Any:
    u, s, v, t = p[..., :3], p[..., 3:], q[..., :3], q[..., 3:]
    return np.concatenate((s * v + t * u + np.cross(u, v), s * t - _dot(u, v)), axis=-1)


def _exponential(rotvec: Any) -> Any:
    """The sine and cosine as functions of the angle's square, since the angle itself has a kink at 0."""
    square = -_dot(rotvec, rotvec) / 16
    return np.concatenate((0.5 * special.hyp0f1(1.5, square) * rotvec, special.hyp0f1(0.5, square)), axis=-1)


def _logarithm(quat: Any) -> Any:
    v, w = quat[..., :3], quat[..., 3:]
    is_small = _dot(v, v) < 0.1
    near, sine = np.where(is_small, w, 1.0), np.sqrt(np.where(is_small, 1.0, _dot(v, v)))
    series = special.hyp2f1(0.5, 1.0, 1.5, -np.where(is_small, _dot(v, v), 0.0) / near**2) / near
    return 2 * v * np.where(is_small, series, np.arctan2(sine, w) / sine)


def _canonical(quat: Any) -> Any:
    """With its first entry that is not 0 positive, in the order `w, x, y, z`."""
    x, y, z, w = quat[..., 0:1], quat[..., 1:2], quat[..., 2:3], quat[..., 3:]
    return np.where(np.where(w != 0, w, np.where(x != 0, x, np.where(y != 0, y, z))) < 0, -quat, quat)


def _chain(axes: Any, angles: Any, is_intrinsic: bool) -> Any:
    quat = _exponential(angles[..., 0, None] * axes[..., 0, :])
    for k in range(1, axes.shape[-2]):
        turn = _exponential(angles[..., k, None] * axes[..., k, :])
        quat = _product(quat, turn) if is_intrinsic else _product(turn, quat)
    return quat


def _davenport(m: Any) -> Any:
    """The symmetric `k` for which `q @ k @ q` is the inner product of `m` and the matrix of `q`."""
    trace = (m[..., 0, 0] + m[..., 1, 1] + m[..., 2, 2])[..., None, None]
    flipped = np.swapaxes(m, -1, -2)
    skew = np.stack(((m - flipped)[..., 2, 1], (m - flipped)[..., 0, 2], (m - flipped)[..., 1, 0]), axis=-1)
    top = np.concatenate((m + flipped - trace * np.eye(3), skew[..., :, None]), axis=-1)
    return np.concatenate((top, np.concatenate((skew[..., None, :], trace), axis=-1)), axis=-2)


def _leading_eigenvector(k: Any, q: Any) -> Any:
    """Newton's method from the answer. Three steps give seven derivatives, though other eigenvalues tie."""
    for _ in range(3):
        image = _dot(k, q[..., None, :])[..., 0]
        level = _dot(q, image)
        system = k - level[..., None] * (np.eye(4) + q[..., :, None] * q[..., None, :])
        q = _unit(q - np.linalg.solve(system, (image - level * q)[..., None])[..., 0])
    return q


def from_quat(
    value: Any, quat: Any, normalize: bool = True, copy: bool = True, scalar_first: bool = False
) -> Any:
    quat = np.roll(quat, -1, axis=-1) if scalar_first else quat
    return _unit(quat) if normalize else quat


def from_rotvec(value: Any, rotvec: Any, degrees: bool = False) -> Any:
    return _exponential(rotvec * _DEGREE if degrees else rotvec)


def from_mrp(value: Any, mrp: Any) -> Any:
    return np.concatenate((2 * mrp, 1 - _dot(mrp, mrp)), axis=-1) / (1 + _dot(mrp, mrp))


def from_matrix(value: Any, matrix: Any, assume_valid: bool = False) -> Any:
    """SciPy takes the nearest rotation, unless it is told that the matrix is one."""
    k = _davenport(matrix)
    if _PROJECTS and not assume_valid:
        return _leading_eigenvector(k, value)
    largest = np.argmax(np.diagonal(k, 0, -2, -1), axis=-1)
    return _unit(_dot(k + np.eye(4), np.eye(4)[largest][..., None, :])[..., 0])


def from_euler(value: Any, seq: str, angles: Any, degrees: bool = False) -> Any:
    axes = np.eye(3)[["xyz".index(axis) for axis in seq.lower()]]
    return from_davenport(value, axes, "i" if seq.isupper() else "e", angles, degrees)


def from_davenport(value: Any, axes: Any, order: str, angles: Any, degrees: bool = False) -> Any:
    axes = _unit(np.atleast_2d(axes))
    angles = np.reshape(angles, (*value.shape[:-1], axes.shape[-2]))
    return _chain(axes, angles * _DEGREE if degrees else angles, order[0] == "i")


def as_quat(value: Any, quat: Any, canonical: bool = False, scalar_first: bool = False) -> Any:
    return _signed_like(value, np.roll(quat, 1, axis=-1) if scalar_first else quat)


def as_rotvec(value: Any, quat: Any, degrees: bool = False) -> Any:
    return _logarithm(_canonical(quat)) / (_DEGREE if degrees else 1.0)


def as_mrp(value: Any, quat: Any) -> Any:
    quat = np.where(quat[..., 3:] < 0, -quat, quat)
    return quat[..., :3] / (1 + quat[..., 3:])


def as_matrix(value: Any, quat: Any) -> Any:
    return apply(value, quat[..., None, :], np.eye(3), True)


def as_euler(value: Any, quat: Any, seq: str, degrees: bool = False, suppress_warnings: bool = False) -> Any:
    """By the half sum and the half difference of the outer angles (Bernardes and Viollet, 2022)."""
    i, j, last = ["xyz".index(axis) for axis in (seq if seq.islower() else seq.lower()[::-1])]
    sign = 1 if (j - i) % 3 == 1 else -1
    a, b, c, d = quat[..., 3], quat[..., i], quat[..., j], sign * quat[..., 3 - i - j]
    if last != i:
        a, b, c, d = a - c, b + d, c + a, d - b
    middle = 2 * np.arctan2(np.hypot(c, d), np.hypot(a, b))
    if np.any(np.abs(middle - math.pi / 2) >= math.pi / 2 - 1e-7):
        raise UnsupportedError(
            "Euler angles have no derivative at gimbal lock", "Use `as_rotvec`, or other axes."
        )
    half_sum, half_difference = np.arctan2(b, a), np.arctan2(d, c)
    angles = half_sum - half_difference, middle, (half_sum + half_difference) * (1 if last == i else sign)
    return np.stack(angles if seq.islower() else angles[::-1], axis=-1) / (_DEGREE if degrees else 1.0)


def apply(value: Any, quat: Any, vectors: Any, inverse: bool = False) -> Any:
    v, w = quat[..., :3], -quat[..., 3:] if inverse else quat[..., 3:]
    return (w * w - _dot(v, v)) * vectors + 2 * (_dot(v, vectors) * v + w * np.cross(v, vectors))


def compose_quat(value: Any, p: Any, q: Any) -> Any:
    return _product(p, q)


def inv(value: Any, quat: Any) -> Any:
    return quat * np.array([-1.0, -1.0, -1.0, 1.0])


def magnitude(value: Any, quat: Any) -> Any:
    return np.linalg.norm(_logarithm(_canonical(quat)), axis=-1)


def power(value: Any, quat: Any, n: Any) -> Any:
    return _signed_like(value, _exponential(n * _logarithm(_canonical(quat))))


def mean(value: Any, quat: Any, weights: Any = None, axis: Any = None) -> Any:
    if axis == ():
        return _signed_like(value, quat)
    weighted = quat if weights is None else quat * np.asarray(weights)[..., None]
    return _leading_eigenvector(weighted.T @ quat, value)


def align_vectors(value: Any, a: Any, b: Any, weights: Any = None, return_sensitivity: bool = False) -> Any:
    if return_sensitivity or a.size == 3 or (weights is not None and np.any(np.isinf(weights))):
        raise UnsupportedError(
            "`align_vectors` is not differentiated with one pair, an infinite weight, or the sensitivity",
            "Give two pairs or more, with finite weights.",
        )
    weights = np.ones((len(a), 1)) if weights is None else weights[:, None]
    quat = _leading_eigenvector(_davenport((weights * a).T @ b), value[0])
    return quat, np.linalg.norm(np.sqrt(weights) * (a - apply(None, quat, b)))


def _with_slopes(session: RuleContext, formula: Function, value: Any, *args: Any, **kwargs: Any) -> Any:
    if formula is magnitude and len(session.chain) > 1 and not np.all(value):
        why = "The magnitude of the identity has no second derivative."
        session.refuse(UnsupportedError, why, "For its square, sum the squares of `as_rotvec()`.")
    smooth = session.call(formula, value, *args, **kwargs)
    if isinstance(value, tuple):
        return *(with_slopes_of(session, *pair) for pair in zip(value, smooth)), *value[len(smooth) :]
    return with_slopes_of(session, value, smooth)


def _on_arrays(
    formula: Function, session: RuleContext, function: Function, /, *args: Any, **kwargs: Any
) -> Any:
    value = function(*args, **kwargs)
    if not isinstance(value, tuple):
        value = np.asarray(value)  # Some give a bare buffer.
        if np.may_share_memory(value, args[0]):  # A view has its base's derivative.
            return value
    return _with_slopes(session, formula, value, *args, **kwargs)


def _setitem(quat: Any, value: Any, indexer: Any) -> Any:
    quat[indexer] = value
    return quat


class _Varying(transform.Rotation):  # type: ignore[misc]
    """Before SciPy 1.17 the class is compiled, and hides its array. This one shows it to the dispatcher."""

    quat: Any

    # Inherited, these would make new rotations in compiled code, which have no `quat`.
    def __iter__(self) -> Any:
        return iter([self[k] for k in range(len(self))])

    def __reversed__(self) -> Any:
        return iter(self[::-1])

    def __deepcopy__(self, memo: Any = None) -> Any:
        return self.inv().inv()

    __copy__ = __deepcopy__


def _on_rotations(
    formula: Function, session: RuleContext, method: Function, /, *args: Any, **kwargs: Any
) -> Any:
    def opened(x: Any) -> Any:
        if isinstance(x, transform.Rotation):
            return x.quat if hasattr(x, "quat") else x.as_quat()
        return session.call(np.asarray, x) if isinstance(x, (list, tuple)) and formula is not _item else x

    value = method(*args, **kwargs)
    given = [opened(x) for x in args if not isinstance(x, type)]
    options = {name: opened(x) for name, x in kwargs.items()}
    if not isinstance(value, transform.Rotation):
        return _with_slopes(session, formula, value, *given, **options)
    result = _Varying(value.as_quat(), normalize=False)
    result.quat = _with_slopes(session, formula, value.as_quat(), *given, **options)
    return result


def _item(value: Any, quat: Any, indexer: Any) -> Any:
    return quat[indexer]


_FORMULAS = (
    *(from_quat, from_rotvec, from_mrp, from_matrix, from_euler, from_davenport),
    *(as_quat, as_rotvec, as_mrp, as_matrix, as_euler, apply, inv, magnitude, mean),
)
_BY_NAME: dict[str, Function] = {formula.__name__: formula for formula in _FORMULAS}

if _compiled := getattr(transform, "_rotation_cy", None):
    _BY_NAME |= {"compose_quat": compose_quat, "pow": power, "align_vectors": align_vectors}
    for _name, _formula in _BY_NAME.items():
        # Stacks with several axes have Python of their own, right but for these four's kinks and branches.
        _has_twin = _formula in (from_rotvec, as_rotvec, from_matrix, as_euler)
        _modules = (_compiled, transform._rotation_xp)[: 1 + _has_twin]
        handles(getattr(module, _name) for module in _modules)(functools.partial(_on_arrays, _formula))
    handles([_compiled.setitem])(lambda session, function, *args: session.call(_setitem, *args))
    constant(_compiled.approx_equal)
else:
    _BY_NAME |= {"__mul__": compose_quat, "__getitem__": _item}
    for _name, _formula in _BY_NAME.items():
        _method = getattr(transform.Rotation, _name)
        handles([getattr(_method, "__func__", _method)])(functools.partial(_on_rotations, _formula))
    constant(transform.Rotation.__len__)
