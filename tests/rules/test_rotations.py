"""`scipy.spatial.transform.Rotation`, against finite differences of the class itself."""

import copy

import numpy as np
import pytest

pytest.importorskip("scipy")

from scipy.spatial import transform

import s2sad

Rotation, Slerp = transform.Rotation, transform.Slerp
IS_PYTHON = hasattr(transform, "_rotation_cy")
POINTS = np.array([[1.0, 2.0, 3.0], [-0.5, 0.3, 0.8], [0.2, -1.0, 0.4]])
OTHER = Rotation.from_rotvec([0.4, -0.2, 0.9])


def turned(w):
    return Rotation.from_rotvec(w).apply(POINTS)


def round_trip(w):
    return (OTHER * Rotation.from_rotvec(w) * OTHER.inv()).as_rotvec()


def by_matrix(w):
    near = Rotation.from_mrp(w).as_matrix() + 0.1 * np.outer(w, POINTS[0])
    return Rotation.from_matrix(near).inv().as_quat(canonical=True)


def by_trusted_matrix(w):
    near = OTHER.as_matrix() + 0.01 * np.outer(w, POINTS[0])
    return Rotation.from_matrix(near, assume_valid=True).as_mrp()


def by_quaternion(w):
    rotation = Rotation.from_quat([-2.0, w[0], w[1], w[2]], scalar_first=True)
    return np.concatenate(
        [rotation.as_mrp(), rotation.as_rotvec(degrees=True), rotation.as_quat(scalar_first=True)]
    )


def by_angles(w):
    rotation = Rotation.from_euler("ZYX", 30 * w, degrees=True) * Rotation.from_euler("x", w[0]) * OTHER
    return np.array([rotation.as_euler(axes) for axes in ("xyz", "xzy", "ZXZ", "yxy", "YXZ")])


def by_own_axes(w):
    return Rotation.from_davenport([[0, 0, 2.0], [1, 1, 0]], "extrinsic", w[:2]).apply(w + 1, inverse=True)


def stacked(w):
    stack = Rotation.from_rotvec(POINTS * w)
    stack[1] = OTHER * stack[2]
    joined = Rotation.concatenate([stack, Rotation.from_euler("xy", w[:2])])
    return sum(each.apply(POINTS[0]) for each in joined) + (stack * OTHER).magnitude() + stack.apply(POINTS)


def picked(w):
    stack = Rotation.from_quat(np.column_stack([POINTS * w, np.ones(3)]))
    first, _, _ = copy.deepcopy(stack)
    return (stack[1:] * first * OTHER).magnitude() * len(stack) + stack[[0, 2]].apply([1, 2, w[0]])[:, 0]


def on_a_grid(w):
    grid = Rotation.from_rotvec(POINTS[:2, None] * POINTS * w / 9)
    return (Rotation.from_matrix(grid.as_matrix()) * grid).as_rotvec() + grid.apply(POINTS[0])


def averaged(w):
    return Rotation.from_rotvec(POINTS * w / 3).mean(2 + w / 2).as_matrix()


def interpolated(w):
    ends = Rotation.concatenate([Rotation.from_rotvec(w), OTHER])
    return Slerp([0, 1], ends)([0.3, 0.6]).as_matrix() + (ends[0] ** (0.5 + w[1])).as_matrix()


def aligned(w):
    rotation, distance = Rotation.align_vectors(POINTS + w, OTHER.apply(POINTS**2), 2 + w / 2)
    return distance * rotation.as_rotvec()


def differences(function, x, step):
    slopes = [(function(x + step * e) - function(x - step * e)) / (2 * step) for e in np.eye(3)]
    return np.stack(slopes, axis=-1)


SLOW = by_matrix, by_trusted_matrix, by_quaternion, by_angles, by_own_axes, stacked, on_a_grid, averaged
PROGRAMS = [
    turned,
    *[pytest.param(f, marks=pytest.mark.slow) for f in (round_trip, picked, *SLOW, interpolated, aligned)],
]


@pytest.mark.parametrize("program", PROGRAMS)
def test_value_and_two_derivatives(program):
    if not IS_PYTHON and program in (
        by_trusted_matrix,
        by_quaternion,
        stacked,
        on_a_grid,
        interpolated,
        aligned,
    ):
        pytest.skip("it needs SciPy 1.17")
    for w in np.zeros(3), np.array([0.3, -1.1, 2.0]):
        np.testing.assert_array_equal(s2sad.jvp(program, (w,), (w,))[0], program(w))
        for mode in "forward", "reverse":
            found = s2sad.jacobian(program, mode=mode)(w)
            np.testing.assert_allclose(found, differences(program, w, 1e-5), 1e-6, 1e-7)

        def total(w):
            return np.sum(np.sin(program(w) / 9 + 1))

        expected = differences(lambda x: differences(total, x, 2e-4), w, 2e-4)
        np.testing.assert_allclose(s2sad.hessian(total)(w), expected, 1e-4, 1e-6)


@pytest.mark.filterwarnings("ignore:Gimbal lock")
def test_gimbal_lock_is_refused():
    with pytest.raises(s2sad.DifferentiationError, match="gimbal lock"):
        s2sad.jacobian(lambda w: Rotation.from_rotvec(w).as_euler("zyz"))(np.zeros(3))


@pytest.mark.slow
def test_the_magnitude_has_a_kink_at_the_identity():
    def square(w):
        return Rotation.from_rotvec(w).magnitude() ** 2

    assert s2sad.grad(square)(np.zeros(3)).tolist() == [0, 0, 0]
    with pytest.raises(s2sad.DifferentiationError, match="as_rotvec"):
        s2sad.hessian(square)(np.zeros(3))
