"""Scalars, arrays, control flow, helper calls and in-place writes. Must pass on both back ends."""

import math
from math import exp as exponential

import numpy as np

from conformance.case import case

V = np.array([0.3, 1.2, -0.7, 0.5])
M = np.array([[0.9, -0.4, 0.2], [0.1, 1.3, -0.6]])
GRAVITY = 9.81


@case(49.0, expect=0.07142857142857142)
def babylonian(x, steps=10):
    t = (1 + x) / 2
    for _ in range(1, steps):
        t = (t + x / t) / 2
    return t


@case(0.7, 1.9, wrt=(0, 1))
def sine_over_y(x, y):
    return math.sin(x) / y + x


@case(2.0)
def imported_under_another_name(x):
    return exponential(np.sin(x) + x * x) / GRAVITY


@case(1.3, 0.6, wrt=(0, 1))
def every_operator(x, y):
    return -x + (+y) - x * y + x / y + x**3 + 2.0**y + x**y + x % y + x // y + abs(y - x)


@case(2.0)
def newton_until_converged(x):
    root = x
    while abs(root * root - x) > 1e-14:
        root = 0.5 * (root + x / root)
    return root


@case(V)
def three_way_branch(x):
    total = 0
    for v in x:
        if v > 1:
            total += v * v
        elif 0 < v < 0.4 or v < -5:
            total *= v
            total += 1
        else:
            total -= math.cos(v) if v > 0 else v**3
    return total


@case(V)
def leaves_both_loops_by_return(x):
    product = 1.0
    for i in range(len(x)):
        for j in range(len(x) - 1, i, -2):
            product *= x[i] - x[j]
            if product < -0.3:
                return product * x[j]
    return product


@case(V)
def break_continue_else(x):
    total = 1.0
    for i, v in enumerate(x):
        if i == 1:
            continue
        total *= 1.0 + v * v
        if v < 0.0:
            break
    else:
        total = 0.0
    return total * v


@case(0.8, 0)
def loop_runs_zero_times(x, n):
    y = x * x
    for _ in range(n):
        y = math.sin(y)
    return y


@case(0.8, 1.5, wrt=(0, 1))
def one_argument_unused(x, y):
    return 3.0 * x


def polar(x, y):
    return math.hypot(x, y), math.atan2(y, x)


@case(V)
def helper_returns_a_pair(x):
    radius, angle = polar(x[0], x[1])
    _, other = polar(1.0, x[2])
    return radius * angle + other


@case(M, np.array([0.5, -1.0, 2.0]), np.array([[0.2], [0.7]]), 1.5, wrt=(0, 1, 2, 3))
def broadcasting(matrix, row, column, scale):
    return np.sum((matrix * row + column) ** 2 / scale)


@case(np.array([0.4]), V, wrt=(0, 1))
def length_one_broadcasts_at_run_time(a, b):
    return np.sum(np.sin(a * b))


@case(
    M,
    np.array([0.1, -0.2]),
    M.T.copy(),
    np.array([0.3, 0.0, -0.1]),
    np.array([1.0, 2.0, -1.0]),
    wrt=(0, 1, 2, 3, 4),
)
def two_layer_network(w1, b1, w2, b2, x):
    hidden = 1.0 / (1.0 + np.exp(-(w1 @ x + b1)))
    return 0.5 * np.sum((np.dot(w2, hidden) + b2 - 1.0) ** 2)


@case(M)
def reductions_along_axes(m):
    return np.sum(np.sum(m, axis=0) ** 2) + m.mean() * np.max(m) + np.prod(m.sum(axis=1))


@case(M)
def transposed_and_reshaped(m):
    return np.sum((m.T @ m).reshape(-1)[1::2] ** 2)


@case(V)
def array_filled_by_element(x):
    out = np.zeros(len(x))
    out[0] = x[0]
    for i in range(1, len(x)):
        out[i] = math.tanh(out[i - 1]) * x[i]
    return np.sum(out * out)


@case(V, 3)
def stencil_in_place(u0, steps):
    u = u0.copy()
    for _ in range(steps):
        u[1:-1] += 0.1 * u[1:-1] * (u[2:] - u[:-2])
    return np.sum(u**2)


@case(V)
def overlapping_slices(x):
    y = x * x
    y[1:] *= y[:-1]
    return np.sum(np.sin(y))


@case(M)
def row_view_is_written(m):
    a = np.sin(m)
    row = a[1]
    row *= a[0]
    a[1][2] = row[0] * row[1]
    return np.sum(a * a)


@case(V)
def augmented_assignment_reaches_the_alias(x):
    a = np.exp(x)
    b = a
    b *= x
    s = x[0]
    t = s
    t *= 2.0
    return np.sum(a) * s + t


@case(V)
def writes_to_its_argument(x):
    for i in range(1, len(x)):
        x[i] *= x[i - 1]
    return np.sum(x)


@case(V, 3)
def buffers_swapped(x, steps):
    old, new = x.copy(), np.zeros_like(x)
    for _ in range(steps):
        for i in range(len(x)):
            new[i] = old[i] * math.cos(old[i - 1])
        old, new = new, old
    return old @ new


@case(V)
def constant_buffer_reused(x):
    weights = np.empty(len(x))
    total = 0.0
    for k in range(3):
        weights[:] = k + 1.0
        total += np.sum(weights * x * x)
    return total


@case(np.array([[3.0, 0.4], [-0.2, 2.0]]), np.array([1.0, -0.5]), wrt=(0, 1))
def linear_solve(a, b):
    return np.sum(np.linalg.solve(a, b) ** 2)
