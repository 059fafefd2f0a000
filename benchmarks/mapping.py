"""The programs on which `jit` and `vmap` are timed."""

import numpy as np

import s2sad


def rosenbrock(x):
    return np.sum(100 * (x[1:] - x[:-1] ** 2) ** 2 + (1 - x[:-1]) ** 2)


slope = s2sad.grad(rosenbrock)


def descend(x, steps):
    velocity = np.zeros_like(x)
    for _ in range(steps):
        velocity = 0.9 * velocity - 1e-4 * slope(x)
        x = x + velocity
    return x


def reprojection(p, feature, np=np):
    """The error of one observation in bundle adjustment: `p` has a camera of 11, a point and a weight."""
    point = p[11:14] - p[3:6]
    angle = np.linalg.norm(p[:3])
    axis, cosine = p[:3] / angle, np.cos(angle)
    seen = point * cosine + np.cross(axis, point) * np.sin(angle) + axis * (axis @ point) * (1 - cosine)
    flat = seen[:2] / seen[2]
    square = flat @ flat
    return p[14] * (flat * (1 + p[9] * square + p[10] * square**2) * p[6] + p[7:9] - feature)
