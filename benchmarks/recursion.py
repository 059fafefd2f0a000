"""A recursive function's gradient, natively, beside an adjoint that is written by hand."""

import numpy as np

import s2sad
from benchmarks import columns
from benchmarks.report import figure
from benchmarks.timing import best_times

SIZE = 7


def determinant(a):
    if len(a) == 1:
        return a[0, 0]
    total = 0.0
    for j in range(len(a)):
        total += (-1) ** j * a[0, j] * determinant(np.delete(a[1:], j, axis=1))
    return total


def by_hand(numba):
    """One sweep serves, since the adjoint of each minor's determinant is known before it is computed."""

    @numba.njit("float64(float64[:, :, :], float64[:, :, :], int64, float64)")
    def expand(minors, d_minors, n, d_total):
        if n == 1:
            d_minors[1, 0, 0] += d_total
            return minors[1, 0, 0]
        total, sign = 0.0, 1.0
        for j in range(n):
            for row in range(n - 1):
                for column in range(n - 1):
                    minors[n - 1, row, column] = minors[n, row + 1, column + (column >= j)]
                    d_minors[n - 1, row, column] = 0.0
            inner = expand(minors, d_minors, n - 1, sign * minors[n, 0, j] * d_total)
            for row in range(n - 1):
                for column in range(n - 1):
                    d_minors[n, row + 1, column + (column >= j)] += d_minors[n - 1, row, column]
            d_minors[n, 0, j] += sign * inner * d_total
            total, sign = total + sign * minors[n, 0, j] * inner, -sign
        return total

    def gradient(a):
        minors, d_minors = np.zeros((2, len(a) + 1, *a.shape))
        minors[-1] = a
        return expand(minors, d_minors, len(a), 1.0), d_minors[-1]

    return gradient


def recursion(seconds):
    a = np.random.default_rng(0).normal(size=(SIZE, SIZE))
    ways = {
        "native": s2sad.value_and_grad(determinant, backend="native"),
        "hand": by_hand(columns.optional("numba")),
    }
    for way in ways.values():
        np.testing.assert_allclose(way(a)[1], np.linalg.det(a) * np.linalg.inv(a).T)
    times = best_times({name: lambda way=way: way(a) for name, way in ways.items()}, seconds)
    native, hand = 1000 * times["native"], 1000 * times["hand"]
    title = f"a {SIZE} x {SIZE} determinant by minors, native over by hand"
    yield f"{title}: {figure(native / hand)} ({figure(native)} ms / {figure(hand)} ms)"
