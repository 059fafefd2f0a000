"""Newton-CG with Hessian-vector products: the shape of a soap film, with no Hessian ever formed."""

import os

import numpy as np
from scipy.optimize import minimize

import s2sad

SIDE = 12 if os.environ.get("S2SAD_EXAMPLE_QUICK") else 60


def area(inside, frame):
    """The area of a surface over the unit square, with the frame's heights at its edge."""
    height = frame.copy()
    height[1:-1, 1:-1] = inside.reshape(SIDE - 2, SIDE - 2)
    across, along = (SIDE - 1) * np.diff(height, axis=0), (SIDE - 1) * np.diff(height, axis=1)
    lower = np.sqrt(1 + across[:, :-1] ** 2 + along[:-1] ** 2)
    upper = np.sqrt(1 + across[:, 1:] ** 2 + along[1:] ** 2)
    return np.mean(lower + upper) / 2


# Scherk's surface is a soap film, so it is the answer for its own edge.
x = np.linspace(-0.5, 0.5, SIDE)
scherk = np.log(np.cos(2 * x) / np.cos(2 * x[:, None])) / 2

flat = np.zeros((SIDE - 2) ** 2)
film = minimize(area, flat, (scherk,), "Newton-CG", s2sad.grad(area), hessp=s2sad.hvp(area), tol=1e-9)
error = np.abs(film.x - scherk[1:-1, 1:-1].ravel()).max()
print(f"{flat.size:,} unknowns, {film.nit} Newton steps, {film.nhev} Hessian-vector products")
print(f"area {film.fun:.5f}, distance from Scherk's surface {error:.1e}")
assert error < 1e-3
