"""The functions from which the stored samples were made."""

import dataclasses
import functools
import math

import numpy as np

import s2sad

WEIGHTS = np.array([1.0, 2.0, 3.0])


def cubes(x):
    return WEIGHTS @ x**3


def squares(x):
    return WEIGHTS * x * x


def powers(x, steps=3):
    total = 0.0
    for i in range(len(x)):
        for _ in range(steps):
            total += math.exp(x[i])
    return total


@s2sad.differentiate(mode="forward", backend="python")
def decorated(x):
    return cubes(x) + np.sum(s2sad.stop_gradient(x))


def ruled(x):
    return float(np.sum(x))


@s2sad.vjp_rule(ruled)
def ruled_rule(x):
    return ruled(x), lambda g: (g * WEIGHTS,)


def doubled(x):
    return 2 * x


def halved(x):
    return x / 2


KEPT, UNDONE = s2sad.checkpoint(cubes), s2sad.reversible(doubled, halved)


def recomputed(x):
    for _ in s2sad.checkpointed(range(2)):
        x = x * 1.0
    for _ in range(2):
        x = UNDONE(x)
    return KEPT(x / 4)


@dataclasses.dataclass
class Model:
    scale: float

    @functools.cached_property
    def weights(self):
        return self.scale * WEIGHTS

    def loss(self, x):
        return self.weights @ x**3


class Joined(Model):
    """It holds its own derivative, so it is pickled as any instance is, and its class must be importable."""

    def __init__(self):
        super().__init__(1.0)
        self.gradient = s2sad.grad(self.loss)


def derivatives():
    return {
        "grad": s2sad.grad(cubes),
        "value_and_grad": s2sad.value_and_grad(cubes, "x", mode="forward"),
        "jacobian": s2sad.jacobian(squares, backend="python"),
        "sparse": s2sad.jacobian(squares, sparsity="auto"),
        "hessian": s2sad.hessian(cubes),
        "nested": s2sad.jacobian(s2sad.grad(cubes)),
        "hvp": s2sad.hvp(cubes),
        "numba": s2sad.grad(powers, backend="numba"),
        "decorated": decorated,
        "attribute": decorated.grad,
        "rule": s2sad.grad(lambda x: ruled(x)),
        "recomputed": s2sad.grad(recomputed),
        "method": s2sad.grad(Model(1.0).loss),
        "ufunc": s2sad.jacobian(np.exp),
    }
