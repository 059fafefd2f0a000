"""What a warm call of each kind adds to the generated code that it runs."""

from dataclasses import dataclass
from functools import partial
from unittest import mock

import numpy as np

import s2sad
from benchmarks.report import figure
from benchmarks.timing import best_times
from s2sad.compiler import cache
from s2sad.compiler.executable import Executable

X, V = np.array([0.5, 1.0, 2.0]), np.ones(3)


def product(x, y):
    return x * y


def field(x):
    return x * x[0]


def ends(x):
    return x[:2] * x[2]


def energy(x):
    return x[0] * x[1] * x[2]


@dataclass
class Spring:
    stiffness: float
    rest: np.ndarray

    @s2sad.differentiate(backend="python")
    def energy(self, x):
        return self.stiffness * x * x


def load(model):
    return model["spring"].stiffness * model["spring"].rest[0] + model["masses"][0] * model["masses"][1]


def loads(p):
    return {"sum": p["a"] + p["b"], "product": p["a"] * p["b"]}


def calls():
    spring, python = Spring(2.0, X), {"backend": "python"}
    model, pair = {"spring": spring, "masses": [1.0, 2.0], "name": "rig"}, {"a": 1.0, "b": 2.0}
    cotangent = {"sum": 1.0, "product": 1.0}
    return {
        "value_and_grad": partial(s2sad.value_and_grad(product, **python), 2.0, 3.0),
        "grad of containers": partial(s2sad.grad(load, **python), model),
        "grad, forward": partial(s2sad.grad(energy, mode="forward", **python), X),
        "grad of a method": lambda: spring.energy.grad(2.0),
        "jvp": partial(s2sad.jvp, field, (X,), (V,), **python),
        "jvp of containers": partial(s2sad.jvp, loads, (pair,), (pair,), **python),
        "vjp and its pullback": lambda: s2sad.vjp(field, X, backend="python")[1](V),
        "vjp of containers, and its pullback": lambda: s2sad.vjp(loads, pair, backend="python")[1](cotangent),
        "jacobian, forward": partial(s2sad.jacobian(field, **python), X),
        "jacobian, reverse": partial(s2sad.jacobian(ends, **python), X),
        "jacobian of containers": partial(s2sad.jacobian(loads, **python), pair),
        "hessian": partial(s2sad.hessian(energy, **python), X),
        "hessian of a method": lambda: spring.energy.hessian(2.0),
        "hvp": partial(s2sad.hvp(energy, **python), X, V),
    }


def generated_code(name):
    """Calls of the generated functions that a warm call runs, with the same inputs and nothing round them."""
    runs = []

    def noting_runs(executable):
        code = executable._spelled(executable.careful)
        return lambda *inputs: runs.append(partial(code, *inputs)) or code(*inputs)

    with (
        mock.patch.object(cache, "_variants", {}),
        mock.patch.object(Executable, "_python_run", noting_runs),
        mock.patch.object(Spring, "energy", s2sad.differentiate(Spring.energy, backend="python")),
    ):
        call = calls()[name]
        call(), runs.clear(), call()
    return runs


def overhead(seconds):
    for name in calls():
        runs = generated_code(name)
        times = best_times({"whole": calls()[name], **dict(enumerate(runs))}, seconds / 4)
        added = times.pop("whole") - sum(times.values())
        yield f"a warm call beyond its generated code, {name}: {figure(1e6 * added)} µs"
