"""Points where other tools have returned NaN or a wrong value, though the derivative exists."""

import math

import numpy as np

from conformance.case import case


@case(np.array([0.3, 1.2, -0.7]), np.zeros(3))
def scratch_argument_carries_derivative(x, scratch):
    np.multiply(x, x[::-1], out=scratch)
    np.cos(scratch, out=scratch)
    return scratch @ np.array([1.0, 2.0, 4.0])


@case(np.array([0.3, 1.2, -0.7, 0.5]), np.array([1, 0, 1, 1]))
def scatter_with_repeats_last_wins(x, bins):
    grid = np.ones(3)
    grid[bins] = x * x
    grid[bins] += np.sin(x)
    return np.sum(grid**2)


@case(np.array([1, 3, 4]), expect=np.array([0.25, 0.375, 0.3]))
def integer_array_input(counts):
    total = 0.125 * counts[0]
    for k in range(len(counts)):
        total += counts[k] ** 2 / 16
    return total - 0.2 * counts[2]


@case(
    np.array([[0.5, 1.25], [2.0, -0.75]], dtype=np.float32),
    expect=np.array([[0.0, 1.25], [2.0, 0.0]], dtype=np.float32),
)
def float32_through_row_maximum(scores):
    return np.mean(scores.max(axis=1) ** 2)


@case(np.array([0.0, 2.0, -0.7]))
def where_discards_undefined_branch(x):
    return np.sum(np.where(x > 1.0, np.log(x) * np.sqrt(x), 0.5 * x))


@case(np.array([[0.0, 0.1], [1.0, 0.4], [-0.5, 0.9]]))
def self_distances_overwritten(points):
    delta = points[:, None, :] - points[None, :, :]
    dist = np.sqrt((delta**2).sum(axis=-1))
    np.fill_diagonal(dist, np.inf)
    return np.sum(np.exp(-dist))


@case(np.array([0.0, 0.8]))
def zeroth_power_of_zero(t):
    basis = t[:, None] ** np.arange(4)
    return np.sum(basis @ np.array([2.0, -1.5, 0.5, 0.25]))


@case(np.array([0.3, 1.2]), np.array([0.3, 1.2]))
def gaussian_of_norm_at_centre(x, centre):
    return math.exp(-(np.linalg.norm(x - centre) ** 2)) + x[0] * x[1]


@case(np.array([0.5, 1.0, 0.2, 0.7]))
def products_with_a_zero_factor(hazard):
    return np.prod(1.0 - hazard) + np.sum(np.cumprod(1.0 - hazard))


@case(np.array([0.3, 1.2]), np.array([1.0, np.nan, 2.5, 3.0]))
def missing_observations_skipped(line, observed):
    return np.nansum((line[0] + line[1] * np.arange(4.0) - observed) ** 2)


@case(np.array([[1.0, 2.0, 0.0], [0.5, -1.0, 3.0], [1.5, 1.0, 3.0]]))
def determinant_of_singular_matrix(m):
    return 2.0 * np.linalg.det(m) + m[0, 0]


@case(np.array([[3.0, 0.4, -0.2], [0.4, 2.0, 0.7], [-0.2, 0.7, 1.5]]))
def cholesky_reads_one_triangle(cov):
    return np.sum(np.sin(np.linalg.cholesky(cov) @ np.array([1.0, -0.5, 2.0])))
