"""Fit a predator-prey model to noisy counts, through SciPy's `solve_ivp` and through a hand-written RK4.

The first gradient comes from the adjoint equation, and is right to the solver's tolerance. The second is the
exact derivative of the RK4 loop, compiled like any other code.
"""

import os
import time

import numpy as np
from scipy.integrate import solve_ivp
from scipy.optimize import minimize

import s2sad

TIMES = np.linspace(0, 8, 5 if os.environ.get("S2SAD_EXAMPLE_QUICK") else 17)
START = np.array([1.0, 0.5])
TRUE_RATES = np.array([1.0, 0.8, 0.9, 0.6])


def growth(t, y, rates):
    prey, predators = y
    return np.array([prey * (rates[0] - rates[1] * predators), predators * (rates[3] * prey - rates[2])])


def by_solve_ivp(rates):
    return solve_ivp(growth, (0, TIMES[-1]), START, "DOP853", TIMES, args=(rates,), rtol=1e-8, atol=1e-8).y


def by_rk4(rates, steps=320):
    states = np.empty((2, len(TIMES)))
    states[:, 0] = y = START
    t, h = 0.0, TIMES[-1] / steps
    for column in range(1, len(TIMES)):
        for _ in range(steps // (len(TIMES) - 1)):
            k1 = growth(t, y, rates)
            k2 = growth(t + h / 2, y + h / 2 * k1, rates)
            k3 = growth(t + h / 2, y + h / 2 * k2, rates)
            k4 = growth(t + h, y + h * k3, rates)
            t, y = t + h, y + h / 6 * (k1 + 2 * k2 + 2 * k3 + k4)
        states[:, column] = y
    return states


def misfit(rates, counts, simulate):
    return np.sum((simulate(rates) - counts) ** 2)


def main():
    counts = by_solve_ivp(TRUE_RATES) + np.random.default_rng(0).normal(0, 0.01, (2, len(TIMES)))
    guess, value_and_grad = np.array([1.1, 0.9, 0.85, 0.65]), s2sad.value_and_grad(misfit)
    gradients = []
    print(f"{'true rates':14}", TRUE_RATES)
    for simulate in (by_solve_ivp, by_rk4):
        gradients.append(value_and_grad(guess, counts, simulate)[1])
        start = time.perf_counter()
        fit = minimize(value_and_grad, guess, (counts, simulate), "L-BFGS-B", jac=True, bounds=[(0.3, 2)] * 4)
        each = 1e3 * (time.perf_counter() - start) / fit.nfev
        print(f"{simulate.__name__:14}", fit.x.round(3), f"after {fit.nfev} gradients of {each:.0f} ms")
        assert np.allclose(fit.x, TRUE_RATES, atol=0.05)

    difference = np.max(np.abs(gradients[0] - gradients[1])) / np.max(np.abs(gradients[1]))
    print(f"At the first guess, the two gradients differ by {difference:.0e} of their size.")
    assert difference < 1e-5


if __name__ == "__main__":
    main()
