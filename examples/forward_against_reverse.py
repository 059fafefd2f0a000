"""The cost of a gradient in each mode, as the number of inputs grows.

Forward mode carries one tangent for each input, so its cost grows with their number. Reverse mode costs a
small multiple of the function, however many there are. Writes forward_against_reverse.png.
"""

import os
import timeit

import numpy as np
from matplotlib.figure import Figure

import s2sad

SIZES = (4, 16, 64) if os.environ.get("S2SAD_EXAMPLE_QUICK") else (4, 16, 64, 256, 1024, 4096)


def rosenbrock(x):
    return np.sum(100 * (x[1:] - x[:-1] ** 2) ** 2 + (1 - x[:-1]) ** 2)


def seconds(function, x):
    return min(timeit.repeat(lambda: function(x), number=3, repeat=5)) / 3


def main():
    gradients = {mode: s2sad.grad(rosenbrock, mode=mode, backend="python") for mode in ("forward", "reverse")}
    costs = {mode: [] for mode in gradients}
    print(f"{'inputs':>7} {'forward':>9} {'reverse':>9}   (times the function)")
    for size in SIZES:
        x = np.linspace(-1, 1, size)
        np.testing.assert_allclose(gradients["forward"](x), gradients["reverse"](x), rtol=1e-12, atol=1e-12)
        for mode, gradient in gradients.items():
            costs[mode].append(seconds(gradient, x) / seconds(rosenbrock, x))
        print(f"{size:7} {costs['forward'][-1]:9.1f} {costs['reverse'][-1]:9.1f}")

    axes = Figure(layout="constrained").subplots()
    for mode, cost in costs.items():
        axes.loglog(SIZES, cost, "o-", label=f"{mode} mode")
    axes.set(xlabel="inputs", ylabel="time of the gradient / time of the function")
    axes.legend()
    axes.figure.savefig("forward_against_reverse.png")


if __name__ == "__main__":
    main()
