"""A hand-written conjugate-gradient loop, differentiated through its iterations and by a custom rule.

Going through the iterations keeps every iterate for the reverse sweep. The rule keeps the solution alone,
and makes one more solve: if A(k) x = b and A(k) w = g, the gradients are -w' (dA/dk) x and w.
"""

import os
import time
import tracemalloc

import numpy as np

import s2sad

SIDE = 24 if os.environ.get("S2SAD_EXAMPLE_QUICK") else 128


def apply_operator(absorption, u):
    """(absorption - Laplacian) u, on a grid that is zero beyond its edges."""
    result = (4 + absorption) * u
    result[1:] -= u[:-1]
    result[:-1] -= u[1:]
    result[:, 1:] -= u[:, :-1]
    result[:, :-1] -= u[:, 1:]
    return result


def conjugate_gradient(absorption, b):
    x = np.zeros_like(b)
    residual = direction = b
    size = np.sum(b * b)
    goal = 1e-20 * size
    while size > goal:
        image = apply_operator(absorption, direction)
        step = size / np.sum(direction * image)
        x = x + step * direction
        residual = residual - step * image
        size, previous = np.sum(residual * residual), size
        direction = residual + size / previous * direction
    return x


def solve(absorption, b):
    return conjugate_gradient(absorption, b)


@s2sad.vjp_rule(solve)
def solve_rule(absorption, b):
    x = solve(absorption, b)

    def pullback(cotangent):
        w = solve(absorption, cotangent)  # The operator is symmetric.
        return -w * x, w

    return x, pullback


def misfit(absorption, source, solver):
    return np.mean((solver(absorption, source) - 1) ** 2)


def measured(run):
    """The result, the seconds, and the peak of memory in megabytes, once the code is compiled."""
    run()
    start = time.perf_counter()
    result = run()
    seconds = time.perf_counter() - start
    tracemalloc.start()
    run()
    peak = tracemalloc.get_traced_memory()[1] / 1e6
    tracemalloc.stop()
    return result, seconds, peak


def main():
    rng = np.random.default_rng(0)
    absorption, source = rng.uniform(0.001, 0.02, (SIDE, SIDE)), rng.normal(size=(SIDE, SIDE))
    gradient = s2sad.grad(misfit, backend="python")
    runs = {
        "the function alone": measured(lambda: misfit(absorption, source, solve)),
        "through the iterations": measured(lambda: gradient(absorption, source, conjugate_gradient)),
        "by the rule": measured(lambda: gradient(absorption, source, solve)),
    }
    for name, (_, seconds, peak) in runs.items():
        print(f"{name:24} {1e3 * seconds:8.1f} ms {peak:8.2f} MB")

    (taped, _, taped_peak), (ruled, _, ruled_peak) = runs["through the iterations"], runs["by the rule"]
    difference = np.max(np.abs(taped - ruled)) / np.max(np.abs(ruled))
    print(f"The two gradients differ by {difference:.0e} of their size.")
    assert difference < 1e-6 and ruled_peak < taped_peak


if __name__ == "__main__":
    main()
