"""Each workload with its family and its arguments."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from benchmarks import array_code, kernels, workloads


class Workload(NamedTuple):
    function: Callable
    family: str
    arguments: Callable[[], tuple]
    hundredth: Callable[[], tuple] | None = None
    """Arguments for about a hundredth of the work, for autograd where it would take minutes."""

    @property
    def name(self):
        return self.function.__name__


def normal(*shape):
    return np.random.default_rng(shape).normal(size=shape)


def uniform(*shape):
    return np.random.default_rng(shape).random(shape)


def separate(rows):
    return tuple(row.copy() for row in rows)


def lattice(side):
    grid = np.indices((side,) * 3).reshape(3, -1).T * 1.15
    return np.ascontiguousarray(grid + 0.03 * normal(side**3, 3))


def positive_definite(n):
    m = normal(n, n)
    return m @ m.T / n + np.eye(n)


def stochastic(rows, columns):
    weights = np.exp(normal(rows, columns))
    return weights / weights.sum(axis=1, keepdims=True)


def network():
    params = 0.05 * normal(256, 128), normal(128), 0.05 * normal(128, 10), normal(10)
    return params, normal(512, 256), np.eye(10)[np.arange(512) % 10]


SPRING, GARCH = np.array([1.0, 0.3, 0.05]), np.array([0.1, 0.1, 0.8])

_ALL = [
    Workload(workloads.babylonian, "loops", lambda: (49.0, 10)),
    Workload(workloads.rosenbrock, "loops", lambda: (normal(100_000),), lambda: (normal(1000),)),
    Workload(workloads.oscillator, "loops", lambda: (SPRING, 50_000, 1e-3), lambda: (SPRING, 500, 1e-3)),
    Workload(workloads.lennard_jones, "loops", lambda: (lattice(8), 3.0), lambda: (lattice(8)[::10], 3.0)),
    Workload(workloads.gauss_seidel, "loops", lambda: (normal(100, 100), 20)),
    Workload(workloads.cholesky_logdet, "loops", lambda: (positive_definite(100),)),
    Workload(workloads.time_warp, "loops", lambda: (normal(400), normal(401))),
    Workload(workloads.heat, "steps", lambda: (0.1 + 0.01 * normal(200, 200), normal(200, 200), 100)),
    Workload(
        workloads.kalman,
        "steps",
        lambda: (0.8 * np.eye(4) + 0.05 * normal(4, 4), normal(2, 4), normal(1000, 2)),
    ),
    Workload(
        workloads.logistic,
        "arrays",
        lambda: (0.1 * normal(100), normal(10_000, 100), 1.0 * (normal(10_000) > 0)),
    ),
    Workload(workloads.mlp, "arrays", network),
    Workload(
        workloads.mixture,
        "arrays",
        lambda: ((normal(20, 10), 0.1 * normal(20, 10), normal(20)), normal(5000, 10)),
    ),
    Workload(
        kernels.wave,
        "kernels",
        lambda: (0.7 + 0.01 * normal(1000), np.exp(-(np.linspace(-20, 20, 1000) ** 2)), 1000),
    ),
    Workload(kernels.tridiagonal, "kernels", lambda: (4.0 + 0.1 * normal(50_000), -1.0, normal(50_000))),
    Workload(kernels.gram_schmidt, "kernels", lambda: (normal(100, 150),)),
    Workload(
        kernels.n_body, "kernels", lambda: (normal(41, 2)[1:], normal(40, 2), np.full(40, 0.025), 50, 0.01)
    ),
    Workload(kernels.garch, "kernels", lambda: (GARCH, normal(100_000)), lambda: (GARCH, normal(1000))),
    Workload(
        kernels.hidden_markov,
        "kernels",
        lambda: (stochastic(8, 8), stochastic(8, 5), np.argmax(normal(5000, 5), axis=1)),
    ),
]
_ARRAY_CODE = {
    array_code.normal_equations: lambda: (uniform(1000, 1200), uniform(1200)),
    array_code.rank_two_update: lambda: (
        uniform(1000, 1000),
        *separate(uniform(2, 2, 1000)),
        *separate(uniform(2, 1000)),
    ),
    array_code.two_operators: lambda: (separate(uniform(2, 1000, 1000)), uniform(1000)),
    array_code.covariance: lambda: (uniform(300, 250),),
    array_code.triangular_product: lambda: ((uniform(65, 65), uniform(65, 80)),),
    array_code.change_of_basis: lambda: (uniform(60, 60, 128), uniform(128, 128)),
    array_code.limited_diffusion: lambda: (uniform(68, 68, 60), uniform(64, 64, 60)),
    array_code.column_solves: lambda: (uniform(61, 60, 41), uniform(60, 60, 40)),
    array_code.all_pairs: lambda: (*separate(normal(2, 25, 3)), np.full((25, 1), 0.04), 40),
    array_code.digit_network: lambda: (
        (normal(5, 5, 1, 6), 0.1 * normal(5, 5, 6, 16), 0.1 * normal(256, 120), normal(120, 10)),
        uniform(4, 28, 28, 1),
    ),
    array_code.radial_profile: lambda: (*separate(uniform(2, 400_000)), 1000),
    array_code.great_circles: lambda: (separate(uniform(4, 100_000)),),
    array_code.log_sum_exp: lambda: (normal(2000, 256),),
}
_ALL += [Workload(function, "array_code", arguments) for function, arguments in _ARRAY_CODE.items()]
WORKLOADS = {workload.name: workload for workload in _ALL}
