"""Parts of slopes that have rules of their own, to keep second derivatives accurate.

For example `(1 - x) * (1 + x)` is accurate, but the product rule gives its slope as `(1 - x) - (1 + x)`,
which is 0 at 1e-20. The rule for `one_minus_square` says `-2 * x`.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from s2sad.runtime.careful import over


def one_minus_square(x: Any) -> Any:
    return (1 - x) * (1 + x)


def cosine(adjacent: Any, opposite: Any, hypotenuse: Any) -> Any:
    """The slope of `hypot` in its first argument, and zero at the origin. Its rule needs `opposite`."""
    if type(hypotenuse) is float and 0.0 < hypotenuse < math.inf:
        return adjacent / hypotenuse
    return over(adjacent, hypotenuse)


def logistic(x: Any) -> Any:
    """`1 / (1 + exp(-x))`, the slope of `logaddexp(0, x)`."""
    if isinstance(x, float):
        return type(x)(math.exp(x) if x < -700.0 else 1.0 / (1.0 + math.exp(-x)))
    with np.errstate(over="ignore"):
        return 1 / (1 + np.exp(-x))


def logistic_slope(x: Any) -> Any:
    decay = math.exp(-abs(x)) if type(x) is float else np.exp(-np.abs(x))
    return decay / (1 + decay) ** 2


def power_series(x: Any, coefficients: tuple[float, ...]) -> Any:
    """A polynomial, from its constant term up."""
    total = coefficients[-1] if coefficients[1:] else coefficients[0] + 0 * x
    for coefficient in coefficients[-2::-1]:
        total = total * x + coefficient
    return total
