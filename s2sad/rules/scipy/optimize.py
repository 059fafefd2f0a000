"""What in `scipy.optimize` calls no function of the user's. Its solvers are in `s2sad.solvers`."""

from __future__ import annotations

from typing import Any

import numpy as np
import scipy.optimize

from s2sad.rules.define import composite, constant

constant(scipy.optimize.linear_sum_assignment)


@composite(scipy.optimize.rosen)
def rosen(x: Any) -> Any:
    x = np.asarray(x)
    return np.sum(100.0 * (x[1:] - x[:-1] ** 2) ** 2 + (1 - x[:-1]) ** 2, axis=0)


@composite(scipy.optimize.rosen_der)
def rosen_der(x: Any) -> Any:
    x = np.asarray(x) + 0.0
    gap = x[1:] - x[:-1] ** 2
    gradient = np.zeros_like(x)
    gradient[1:] = 200 * gap
    gradient[:-1] -= 400 * x[:-1] * gap + 2 * (1 - x[:-1])
    return gradient
