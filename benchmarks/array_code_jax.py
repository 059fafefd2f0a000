"""The programs of `array_code`, as a fluent JAX user would rewrite them."""

import jax
import jax.numpy as jnp
from jax import lax

jax.config.update("jax_enable_x64", True)

STATIC = {"all_pairs": (3,), "radial_profile": (2,)}


def normal_equations(a, x):
    return jnp.sum((a @ x) @ a)


def rank_two_update(a, u, v, y, z):
    a += jnp.outer(u[0], v[0]) + jnp.outer(u[1], v[1])
    x = 1.2 * y @ a + z
    return jnp.sum(1.5 * (a @ x))


def two_operators(matrices, x):
    a, b = matrices
    return jnp.sum(1.5 * (a @ x) + 1.2 * (b @ x))


def covariance(data):
    data -= jnp.mean(data, axis=0)
    return jnp.sum((data.T @ data / (len(data) - 1.0)) ** 2)


def triangular_product(matrices):
    a, b = matrices
    return jnp.sum(1.5 * (b + jnp.tril(a, -1).T @ b))


def change_of_basis(a, basis):
    return jnp.sum(a @ basis)


def limited_diffusion(field, coefficient):
    laplacian = 4.0 * field[1:-1, 1:-1] - (
        field[2:, 1:-1] + field[:-2, 1:-1] + field[1:-1, 2:] + field[1:-1, :-2]
    )
    step = laplacian[1:, 1:-1] - laplacian[:-1, 1:-1]
    east = jnp.where(step * (field[2:-1, 2:-2] - field[1:-2, 2:-2]) > 0, 0, step)
    step = laplacian[1:-1, 1:] - laplacian[1:-1, :-1]
    north = jnp.where(step * (field[2:-2, 2:-1] - field[2:-2, 1:-2]) > 0, 0, step)
    return jnp.sum(field[2:-2, 2:-2] - coefficient * (east[1:] - east[:-1] + north[:, 1:] - north[:, :-1]))


def column_solves(wind, u):
    wind, u = jnp.moveaxis(0.25 * (wind[1:] + wind[:-1]), 2, 0), jnp.moveaxis(u, 2, 0)
    divided = 1.0 / (3.0 - wind[1])
    first = wind[1] * divided, (3.0 * u[0] - wind[1] * (u[1] - u[0])) * divided

    def eliminate(previous, level):
        below, above, before, now = level
        divided = 1.0 / (3.0 - below - above - previous[0] * below)
        found = above * divided, (3.0 * now - below * (before - now) - previous[1] * below) * divided
        return found, previous

    def substitute(level, row):
        level = row[1] - row[0] * level
        return level, level

    (_, last), rows = lax.scan(eliminate, first, (-wind[1:-1], wind[2:], u[:-1], u[1:]))
    _, levels = lax.scan(substitute, last, rows, reverse=True)
    return 3.0 * (jnp.sum(levels) + jnp.sum(last) - jnp.sum(u))


def all_pairs(position, velocity, mass, steps):
    def separations(position):
        return [column[None, :] - column[:, None] for column in position.T]

    def pull(position):
        apart = separations(position)
        weight = lax.rsqrt(sum(each**2 for each in apart) + 0.01) ** 3
        return jnp.hstack([(each * weight) @ mass for each in apart])

    def step(state, _):
        position, velocity, force = state
        velocity += force * 0.005
        position += velocity * 0.01
        force = pull(position)
        velocity += force * 0.005
        squares = sum(each**2 for each in separations(position))
        closeness = jnp.where(squares > 0, lax.rsqrt(jnp.where(squares > 0, squares, 1.0)), 0.0)
        energy = 0.5 * jnp.sum(mass * velocity**2) + jnp.sum(jnp.triu(-(mass * mass.T) * closeness, 1))
        return (position, velocity, force), energy

    return jnp.sum(lax.scan(step, (position, velocity, pull(position)), length=steps)[1])


def digit_network(params, images):
    def layer(x, weights):
        x = lax.conv_general_dilated(x, weights, (1, 1), "VALID", dimension_numbers=("NHWC", "HWIO", "NHWC"))
        count, height, width, channels = x.shape
        return jnp.maximum(x + 0.1, 0).reshape(count, height // 2, 2, width // 2, 2, channels).max((2, 4))

    first, second, hidden, last = params
    x = layer(layer(images, first), second).reshape(len(images), -1)
    return jnp.sum(jnp.maximum(x @ hidden, 0) @ last)


def radial_profile(intensity, radius, bins):
    low, high = radius.min(), radius.max()
    which = jnp.minimum(((radius - low) * (bins / (high - low))).astype(int), bins - 1)
    return jnp.sum(jnp.bincount(which, intensity, length=bins) / jnp.bincount(which, length=bins))


def great_circles(angles):
    latitude, longitude, to_latitude, to_longitude = angles
    across = jnp.cos(latitude) * jnp.cos(to_latitude) * jnp.sin((to_longitude - longitude) / 2) ** 2
    haversine = jnp.sin((to_latitude - latitude) / 2) ** 2 + across
    return jnp.sum(2 * jnp.arctan2(jnp.sqrt(haversine), jnp.sqrt(1 - haversine)))


def log_sum_exp(x):
    return jnp.sum(jax.nn.logsumexp(x, axis=-1))


def residuals(x, mixing):
    hidden = jnp.tanh(mixing @ x)
    return hidden * jnp.sin(x) + x**2 * jnp.sum(hidden)
