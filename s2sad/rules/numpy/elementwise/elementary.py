"""The elementary functions. One formula serves the `math`, `cmath` and NumPy spellings of each."""

from __future__ import annotations

import cmath
import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from s2sad.errors import NotStatic
from s2sad.ir.nodes import Operand, type_of
from s2sad.ir.primitive import Formula
from s2sad.ir.types import COMPLEX, FLOAT, Type, kind_of, ndim_of
from s2sad.rules.core.arithmetic import choose
from s2sad.rules.define import by_example, elementwise
from s2sad.rules.symbolic import apply, is_complex
from s2sad.runtime import kinks
from s2sad.runtime.special_functions import slopes

_LN2, _LN10 = math.log(2), math.log(10)


def of_scalars(result: Type) -> Callable[..., Type]:
    """The type rule of a function that takes single numbers only."""

    def infer(*operands: Operand, **options: Any) -> Type:
        if any(ndim_of(type_) or kind_of(type_) == "O" for type_ in map(type_of, operands)):
            raise NotStatic("a function of single numbers is given something else")
        return result

    return infer


class _Library:
    """A module's functions as a formula calls them, so that the derivative of `math.sin` is `math.cos`."""

    def __init__(self, module: Any) -> None:
        self.functions = dict(vars(module))  # As they are now: a test may patch one later.

    def __getattr__(self, name: str) -> Callable[..., Any]:
        return functools.partial(apply, self.functions[name])


_LIBRARIES = {module: _Library(module) for module in (np, math, cmath)}


def _one_minus_square(x: Any) -> Any:
    return apply(slopes.one_minus_square, x)


def _cosine(adjacent: Any, opposite: Any, hypotenuse: Any) -> Any:
    return apply(slopes.cosine, adjacent, opposite, hypotenuse)


def _root(m: Any, square: Any, from_result: Callable[[Any], Any], y: Any) -> Any:
    """The square root under the slope of an inverse function, such as `sqrt(1 - x * x) = cos(asin(x))`.

    On a branch cut, only the result `y` tells which of the two complex roots it is.
    """
    root = m.sqrt(square)
    if not is_complex(y):
        return root
    estimate = from_result(y)  # It is accurate unless it is small, and does not overflow as the square does.
    is_opposite = np.real(root * np.conjugate(estimate)) < 0
    return choose(np.absolute(estimate) > 2, estimate, choose(is_opposite, -root, root))


def _asinh(m: Any, x: Any, y: Any) -> Any:
    return 1 / (_root(m, _one_minus_square(1j * x), m.cosh, y) if is_complex(y) else m.hypot(x, 1.0))


def _acosh(m: Any, x: Any, y: Any) -> Any:
    return 1 / (
        _root(m, -_one_minus_square(x), m.sinh, y) if is_complex(y) else m.sqrt(x - 1) * m.sqrt(x + 1)
    )


def _atan2(m: Any, along: Any, a: Any, b: Any) -> Any:
    radius = m.hypot(a, b)  # Its square might overflow.
    return along / radius / radius


_PARTIALS: dict[str, tuple[Formula, ...]] = {
    "sin": (lambda m, x, y: m.cos(x),),
    "cos": (lambda m, x, y: -m.sin(x),),
    "tan": (lambda m, x, y: 1 / m.cos(x) ** 2 if is_complex(y) else 1 + y * y,),
    "asin": (lambda m, x, y: 1 / _root(m, _one_minus_square(x), m.cos, y),),
    "acos": (lambda m, x, y: -1 / _root(m, _one_minus_square(x), m.sin, y),),
    "atan": (lambda m, x, y: 1 / (_one_minus_square(1j * x) if is_complex(y) else 1 + x * x),),
    "sinh": (lambda m, x, y: m.cosh(x),),
    "cosh": (lambda m, x, y: m.sinh(x),),
    "tanh": (lambda m, x, y: 1 / m.cosh(x) ** 2,),  # `1 - y * y` would be 0 from 19 on.
    "asinh": (_asinh,),
    "acosh": (_acosh,),
    "atanh": (lambda m, x, y: 1 / _one_minus_square(x),),
    "exp": (lambda m, x, y: y,),
    "exp2": (lambda m, x, y: _LN2 * y,),
    "expm1": (lambda m, x, y: m.exp(x),),
    "log": (lambda m, x, y: 1 / x,),
    "log2": (lambda m, x, y: 1 / _LN2 / x,),
    "log10": (lambda m, x, y: 1 / _LN10 / x,),
    "log1p": (lambda m, x, y: 1 / (1 + x),),
    "sqrt": (lambda m, x, y: 0.5 / y,),
    "cbrt": (lambda m, x, y: 1 / (3 * y * y),),
    "degrees": (lambda m, x, y: 180 / math.pi,),
    "radians": (lambda m, x, y: math.pi / 180,),
    "fabs": (lambda m, x, y: np.sign(x),),
    "hypot": (lambda m, a, b, y: _cosine(a, b, y), lambda m, a, b, y: _cosine(b, a, y)),
    "atan2": (lambda m, a, b, y: _atan2(m, b, a, b), lambda m, a, b, y: -_atan2(m, a, a, b)),
    "copysign": (lambda m, a, b, y: np.sign(a) * np.sign(y), lambda m, a, b, y: 0),
    "nextafter": (lambda m, a, b, y: 1, lambda m, a, b, y: 0),
    "fmod": (lambda m, a, b, y: 1, lambda m, a, b, y: np.rint((y - a) / b)),
}


def _define(function: Any, module: Any, formulas: tuple[Formula, ...], **properties: Any) -> None:
    partials = [functools.partial(formula, _LIBRARIES[module]) for formula in formulas]
    elementwise(function, *partials, **properties)


for _name, _formulas in _PARTIALS.items():
    _ufunc = getattr(np, _name)
    _define(_ufunc, np, _formulas)
    for _module, _type in ((math, FLOAT), (cmath, COMPLEX)):
        if hasattr(_module, _name):
            _define(getattr(_module, _name), _module, _formulas, ufunc=_ufunc, infer=of_scalars(_type))

_define(np.rad2deg, np, _PARTIALS["degrees"])
_define(np.deg2rad, np, _PARTIALS["radians"])


def _series_slope(x: Any, y: Any, coefficients: tuple[float, ...]) -> Any:
    lowered = tuple(k * coefficient for k, coefficient in enumerate(coefficients))[1:]
    return apply(slopes.power_series, x, coefficients=lowered) if lowered else 0


elementwise(kinks.kink, lambda x, y: 1)
elementwise(kinks.off_kinks, lambda x, y: 1)
elementwise(slopes.one_minus_square, lambda x, y: -2 * x)
# The first two partials include the hypotenuse's change.
elementwise(
    slopes.cosine,
    lambda a, b, r, y: _cosine(b, a, r) ** 2 / r,
    lambda a, b, r, y: -(y * _cosine(b, a, r)) / r,
    lambda a, b, r, y: 0,
)
elementwise(
    slopes.power_series, _series_slope, parameters="x | coefficients", infer=by_example(slopes.power_series)
)
elementwise(slopes.logistic, lambda x, y: apply(slopes.logistic_slope, x))
elementwise(slopes.logistic_slope, lambda x, y: -np.tanh(0.5 * x) * y)
