"""Array code as numerical libraries' users write it: products, stencils, sweeps, layers and histograms."""

import numpy as np


def normal_equations(a, x):
    return np.sum((a @ x) @ a)


def rank_two_update(a, u, v, y, z):
    a += np.outer(u[0], v[0]) + np.outer(u[1], v[1])
    x = 1.2 * y @ a + z
    return np.sum(1.5 * a @ x)


def two_operators(matrices, x):
    a, b = matrices
    return np.sum(1.5 * a @ x + 1.2 * b @ x)


def covariance(data):
    count, columns = data.shape
    data -= np.mean(data, axis=0)
    cov = np.zeros((columns, columns))
    for i in range(columns):
        cov[i:, i] = cov[i, i:] = data[:, i] @ data[:, i:] / (count - 1.0)
    return np.sum(cov**2)


def triangular_product(matrices):
    a, b = matrices
    for i in range(b.shape[0]):
        for j in range(b.shape[1]):
            b[i, j] += np.dot(a[i + 1 :, i], b[i + 1 :, j])
    b *= 1.5
    return np.sum(b)


def change_of_basis(a, basis):
    rows, columns, depth = a.shape
    a[:] = np.reshape(np.reshape(a, (rows, columns, 1, depth)) @ basis, (rows, columns, depth))
    return np.sum(a)


def limited_diffusion(field, coefficient):
    laplacian = 4.0 * field[1:-1, 1:-1] - (
        field[2:, 1:-1] + field[:-2, 1:-1] + field[1:-1, 2:] + field[1:-1, :-2]
    )
    step = laplacian[1:, 1:-1] - laplacian[:-1, 1:-1]
    east = np.where(step * (field[2:-1, 2:-2] - field[1:-2, 2:-2]) > 0, 0, step)
    step = laplacian[1:-1, 1:] - laplacian[1:-1, :-1]
    north = np.where(step * (field[2:-2, 2:-1] - field[2:-2, 1:-2]) > 0, 0, step)
    out = np.empty_like(coefficient)
    out[:, :, :] = field[2:-2, 2:-2] - coefficient * (east[1:] - east[:-1] + north[:, 1:] - north[:, :-1])
    return np.sum(out)


def column_solves(wind, u):
    """An implicit step of vertical advection: a tridiagonal system in each column, by Thomas's algorithm."""
    rows, columns, levels = u.shape
    upper, rhs = np.ndarray((rows, columns, levels), dtype=u.dtype), np.ndarray((rows, columns, levels))
    above = 0.25 * (wind[1:, :, 1] + wind[:-1, :, 1])
    divided = 1.0 / (3.0 - above)
    upper[:, :, 0] = above * divided
    rhs[:, :, 0] = (3.0 * u[:, :, 0] - above * (u[:, :, 1] - u[:, :, 0])) * divided
    for k in range(1, levels):
        below = -0.25 * (wind[1:, :, k] + wind[:-1, :, k])
        above = 0.25 * (wind[1:, :, k + 1] + wind[:-1, :, k + 1])
        source = 3.0 * u[:, :, k] - below * (u[:, :, k - 1] - u[:, :, k])
        divided = 1.0 / (3.0 - below - above - upper[:, :, k - 1] * below)
        upper[:, :, k] = above * divided
        rhs[:, :, k] = (source - rhs[:, :, k - 1] * below) * divided
    out, level = np.ndarray((rows, columns, levels)), np.ndarray((rows, columns))
    level[:] = rhs[:, :, -1]
    out[:, :, -1] = 3.0 * (level - u[:, :, -1])
    for k in range(levels - 2, -1, -1):
        level[:] = rhs[:, :, k] - upper[:, :, k] * level
        out[:, :, k] = 3.0 * (level - u[:, :, k])
    return np.sum(out)


def _pull(position, mass):
    x, y, z = position[:, 0:1], position[:, 1:2], position[:, 2:3]
    dx, dy, dz = x.T - x, y.T - y, z.T - z
    weight = dx**2 + dy**2 + dz**2 + 0.01
    weight[weight > 0] = weight[weight > 0] ** -1.5
    return np.hstack(((dx * weight) @ mass, (dy * weight) @ mass, (dz * weight) @ mass))


def _energy(position, velocity, mass):
    x, y, z = position[:, 0:1], position[:, 1:2], position[:, 2:3]
    closeness = np.sqrt((x.T - x) ** 2 + (y.T - y) ** 2 + (z.T - z) ** 2)
    closeness[closeness > 0] = 1.0 / closeness[closeness > 0]
    return 0.5 * np.sum(mass * velocity**2) + np.sum(np.triu(-(mass * mass.T) * closeness, 1))


def all_pairs(position, velocity, mass, steps):
    energies = np.ndarray(steps, dtype=np.float64)
    pull = _pull(position, mass)
    for step in range(steps):
        velocity += pull * 0.005
        position += velocity * 0.01
        pull = _pull(position, mass)
        velocity += pull * 0.005
        energies[step] = _energy(position, velocity, mass)
    return np.sum(energies)


def _convolved(images, weights):
    width = weights.shape[0]
    out = np.empty((len(images), images.shape[1] - width + 1, images.shape[2] - width + 1, weights.shape[3]))
    for i in range(out.shape[1]):
        for j in range(out.shape[2]):
            patch = images[:, i : i + width, j : j + width, :, np.newaxis]
            out[:, i, j, :] = np.sum(patch * weights[np.newaxis], axis=(1, 2, 3))
    return out


def _pooled(x):
    out = np.empty([x.shape[0], x.shape[1] // 2, x.shape[2] // 2, x.shape[3]], dtype=x.dtype)
    for i in range(x.shape[1] // 2):
        for j in range(x.shape[2] // 2):
            out[:, i, j, :] = np.max(x[:, 2 * i : 2 * i + 2, 2 * j : 2 * j + 2, :], axis=(1, 2))
    return out


def digit_network(params, images):
    first, second, hidden, last = params
    x = _pooled(np.maximum(_convolved(images, first) + 0.1, 0))
    x = _pooled(np.maximum(_convolved(x, second) + 0.1, 0))
    x = np.reshape(x, (len(images), len(hidden)))
    return np.sum(np.maximum(x @ hidden, 0) @ last)


def radial_profile(intensity, radius, bins):
    counts = np.histogram(radius, bins)[0]
    return np.sum(np.histogram(radius, bins, weights=intensity)[0] / counts)


def great_circles(angles):
    latitude, longitude, to_latitude, to_longitude = angles
    across = np.cos(latitude) * np.cos(to_latitude) * np.sin((to_longitude - longitude) / 2) ** 2
    haversine = np.sin((to_latitude - latitude) / 2) ** 2 + across
    return np.sum(2 * np.arctan2(np.sqrt(haversine), np.sqrt(1 - haversine)))


def log_sum_exp(x):
    top = np.max(x, axis=-1, keepdims=True)
    return np.sum(top + np.log(np.sum(np.exp(x - top), axis=-1, keepdims=True)))


def residuals(x, mixing):
    """Its Jacobian is dense."""
    hidden = np.tanh(mixing @ x)
    return hidden * np.sin(x) + x**2 * np.sum(hidden)
