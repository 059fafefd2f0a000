"""The error of finite differences against the step, beside the complex step and a generated derivative.

A large step suffers from curvature and a small one from rounding, so differences lose a third of the digits
at best. The complex step subtracts nothing, but needs an analytic function. Writes step_sizes.png.
"""

import numpy as np
from matplotlib.figure import Figure

import s2sad
from s2sad.testing import complex_step, finite_difference

POINT = 1.5


def f(x):
    return np.exp(x) / np.sqrt(np.sin(x) ** 3 + np.cos(x) ** 3)


def exact_slope(x):
    sine, cosine = np.sin(x), np.cos(x)
    return f(x) * (1 - 1.5 * sine * cosine * (sine - cosine) / (sine**3 + cosine**3))


def main():
    steps = np.logspace(-1, -15, 29)
    slopes = {
        "forward difference": [(f(POINT + step) - f(POINT)) / step for step in steps],
        "central difference": [finite_difference(f, POINT, step=step) for step in steps],
        "complex step": [complex_step(f, POINT, step=step) for step in steps],
        "s2sad": [s2sad.grad(f)(POINT)] * len(steps),
    }
    axes = Figure(layout="constrained").subplots()
    best = {}
    for method, found in slopes.items():
        errors = np.abs(np.array(found) / exact_slope(POINT) - 1)
        best[method] = errors.min()
        axes.loglog(steps, np.maximum(errors, np.finfo(float).eps / 2), label=method)
        print(f"{method:>20}: error {errors.min():.1e} at best, {errors[-1]:.1e} at the smallest step")
    axes.set(xlabel="step", ylabel="relative error (at least half an ulp)")
    axes.legend()
    axes.figure.savefig("step_sizes.png")
    assert best["s2sad"] < 1e-15 < best["central difference"] < best["forward difference"]


if __name__ == "__main__":
    main()
