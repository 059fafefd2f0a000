"""Newton's method on a boundary-value problem, with a sparse Jacobian whose pattern s2sad finds.

Bratu's problem: u'' + exp(u) = 0 on (0, 1), with u = 0 at both ends.
"""

import os

import numpy as np
from scipy.optimize import brentq
from scipy.sparse.linalg import spsolve

import s2sad

POINTS = 1_000 if os.environ.get("S2SAD_EXAMPLE_QUICK") else 100_000


def residual(u):
    spacing = 1 / (len(u) + 1)
    r = spacing**2 * np.exp(u) - 2 * u
    r[1:] += u[:-1]
    r[:-1] += u[1:]
    return r


def exact(x):
    theta = brentq(lambda t: t - np.sqrt(2) * np.cosh(t / 4), 0, 3)
    return -2 * np.log(np.cosh((x - 0.5) * theta / 2) / np.cosh(theta / 4))


jacobian = s2sad.jacobian(residual, sparsity="auto")
u = np.zeros(POINTS)
for iteration in range(1, 5):
    matrix = jacobian(u)
    step = spsolve(matrix, residual(u))
    u -= step
    print(f"step {iteration}: largest change {np.abs(step).max():.1e}")

error = np.abs(u - exact(np.linspace(0, 1, POINTS + 2)[1:-1])).max()
print(f"{POINTS:,} unknowns, {matrix.nnz:,} entries in the Jacobian, error {error:.1e}")
assert error < 1e-6
