"""Find a rod's conductivity, cell by cell, from temperatures measured as it cools. `tools/demo` runs this.

The model is plain loops that write to arrays in place. Its gradient is generated, and compiled natively.
"""

import os
import time
import timeit

import numpy as np
from scipy.optimize import minimize

from s2sad import differentiate


def cool(u, conductivity, steps):
    for _ in range(steps):
        inflow = 0.0
        for i in range(len(u) - 1):
            outflow = conductivity[i] * (u[i] - u[i + 1])
            u[i] += inflow - outflow
            inflow = outflow
        u[-1] += inflow


@differentiate(backend="native")
def misfit(conductivity, measured, steps):
    u = measured[0].copy()
    total = 0.0
    for reading in measured[1:]:
        cool(u, conductivity, steps)
        total += np.sum((u - reading) ** 2)
    return total


def measure(conductivity, steps, noise):
    u = np.cos(np.linspace(0, 5 * np.pi, len(conductivity) + 1)) + np.linspace(-3, 3, len(conductivity) + 1)
    readings = [u.copy()]
    for _ in range(20):
        cool(u, conductivity, steps)
        readings.append(u + np.random.default_rng(len(readings)).normal(0, noise, len(u)))
    return np.array(readings)


def milliseconds(function, *args):
    return 1000 * min(timeit.repeat(lambda: function(*args), number=1, repeat=5))


def main():
    cells, steps = (20, 5) if os.environ.get("S2SAD_EXAMPLE_QUICK") else (60, 25)
    truth = 0.2 + 0.15 * np.exp(-(np.linspace(-4, 3, cells) ** 2))
    guess, data = np.full(cells, 0.1), (measure(truth, steps, noise=1e-4), steps)

    print("The gradient that s2sad writes, in its Python form:\n")
    print(differentiate(misfit, backend="python").source(guess, *data))

    start = time.perf_counter()
    misfit.value_and_grad(guess, *data)
    print(f"First native call, with compilation or from the disk cache: {time.perf_counter() - start:.1f} s")

    start, before = time.perf_counter(), misfit(guess, *data)
    bounds, options = [(0.01, 0.45)] * cells, {"ftol": 1e-13, "gtol": 1e-9}
    fit = minimize(misfit.value_and_grad, guess, data, jac=True, bounds=bounds, options=options)
    print(f"L-BFGS took {fit.nfev} gradients and {time.perf_counter() - start:.2f} s")
    error = np.max(np.abs(fit.x / truth - 1))
    print(f"The misfit fell from {before:.3g} to {fit.fun:.3g}; all {cells} values are within {error:.2%}\n")
    assert error < 0.02

    plain = milliseconds(misfit, guess, *data)
    in_python = differentiate(misfit, backend="python").value_and_grad
    for title, taken in {
        "the function alone, in Python": plain,
        f"finite differences, as {cells + 1} such calls": (cells + 1) * plain,
        "value and gradient, in Python": milliseconds(in_python, guess, *data),
        "value and gradient, native": milliseconds(misfit.value_and_grad, guess, *data),
    }.items():
        print(f"{title:<40}{taken:10.2f} ms")


if __name__ == "__main__":
    main()
