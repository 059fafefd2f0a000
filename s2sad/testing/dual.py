"""Dual numbers: forward mode by operator overloading, one scalar at a time."""

from __future__ import annotations

import itertools
import math
import numbers
import operator
from collections.abc import Callable
from typing import Any

import numpy as np

# Far apart, which leaves each room for the duals that are nested on it by hand.
_unused_tags = itertools.count(1 << 20, 1 << 20)


class Dual:
    """`value + tangent * ε`, where ε² = 0, so that arithmetic carries a derivative along.

    >>> x = Dual(3.0, 1.0)
    >>> x * x + 1
    Dual(10.0, 6.0)

    `tangent` is a number, or an array with an entry for each direction. NumPy's elementwise functions take
    duals and object arrays of them. `float()` and `math` refuse them, since they would drop the tangent.

    Duals with equal `tag`s share their ε. By default all duals of plain numbers share one, and a dual whose
    parts are duals gets the next, so `Dual(Dual(x, 1.0), 1.0)` carries a second derivative. Where one
    derivative is taken inside another, use `Dual.derivative`, or give each a `Dual.new_tag()`.
    """

    __slots__ = ("tag", "tangent", "value")
    value: Any
    tangent: Any
    tag: int

    def __init__(self, value: Any, tangent: Any = 1.0, *, tag: int | None = None) -> None:
        if not isinstance(value, (numbers.Real, Dual)):
            raise TypeError(
                f"a Dual's value is one real number, not {type(value).__name__}; "
                "for many values use an object array of duals"
            )
        if isinstance(tangent, (list, tuple)):
            tangent = np.array(tangent) * 1.0
        parts = np.ravel(tangent) if np.asarray(tangent).dtype == object else ()
        inner = max(map(_tag, (value, *parts)))
        if tag is not None and tag <= inner:
            raise ValueError(f"the tag must be greater than {inner}, the tag of the parts")
        self.value = float(value) if isinstance(value, numbers.Integral) else value
        self.tangent = tangent
        self.tag = inner + 1 if tag is None else tag

    @staticmethod
    def new_tag() -> int:
        """A tag for an ε that is independent of all before it."""
        return next(_unused_tags)

    @staticmethod
    def derivative(f: Callable[[Dual], Any], x: Any) -> Any:
        """The derivative of `f` at the number `x`. Calls may be nested, since each has an ε of its own."""
        tag = Dual.new_tag()
        slopes = np.frompyfunc(lambda y: y.tangent if _tag(y) == tag else 0.0, 1, 1)
        result = np.array(f(Dual(x, 1.0, tag=tag)), object)
        return np.array(slopes(result).tolist()) if result.ndim else slopes(result)

    def __repr__(self) -> str:
        return f"Dual({self.value}, {self.tangent})"

    def __add__(self, other: Any) -> Any:
        return _apply("add", self, other)

    def __radd__(self, other: Any) -> Any:
        return _apply("add", other, self)

    def __sub__(self, other: Any) -> Any:
        return _apply("subtract", self, other)

    def __rsub__(self, other: Any) -> Any:
        return _apply("subtract", other, self)

    def __mul__(self, other: Any) -> Any:
        return _apply("multiply", self, other)

    def __rmul__(self, other: Any) -> Any:
        return _apply("multiply", other, self)

    def __truediv__(self, other: Any) -> Any:
        return _apply("divide", self, other)

    def __rtruediv__(self, other: Any) -> Any:
        return _apply("divide", other, self)

    def __pow__(self, other: Any) -> Any:
        return _apply("power", self, other)

    def __rpow__(self, other: Any) -> Any:
        return _apply("power", other, self)

    def __mod__(self, other: Any) -> Any:
        return _apply("remainder", self, other)

    def __rmod__(self, other: Any) -> Any:
        return _apply("remainder", other, self)

    def __floordiv__(self, other: Any) -> Any:
        return primal(self) // primal(other)

    def __rfloordiv__(self, other: Any) -> Any:
        return primal(other) // primal(self)

    def __divmod__(self, other: Any) -> tuple[Any, Any]:
        return self // other, self % other

    def __neg__(self) -> Dual:
        return make(-self.value, -self.tangent, self.tag)

    def __pos__(self) -> Dual:
        return self

    def __abs__(self) -> Any:
        return elementary("fabs", self)

    def __lt__(self, other: Any) -> Any:
        return primal(self) < primal(other)

    def __le__(self, other: Any) -> Any:
        return primal(self) <= primal(other)

    def __gt__(self, other: Any) -> Any:
        return primal(self) > primal(other)

    def __ge__(self, other: Any) -> Any:
        return primal(self) >= primal(other)

    def __eq__(self, other: object) -> Any:
        return primal(self) == primal(other)

    def __ne__(self, other: object) -> Any:
        return primal(self) != primal(other)

    # Unhashable, or a cache would answer one dual with the result for another of the same value.
    __hash__ = None  # type: ignore[assignment]

    def __bool__(self) -> bool:
        return bool(self.value)

    def __int__(self) -> int:
        return int(self.value)

    def __floor__(self) -> int:
        return math.floor(primal(self))  # type: ignore[no-any-return]

    def __ceil__(self) -> int:
        return math.ceil(primal(self))  # type: ignore[no-any-return]

    def __trunc__(self) -> int:
        return int(self)

    def __round__(self, digits: int | None = None) -> Any:
        return round(primal(self), digits)

    def __format__(self, spec: str) -> str:
        return format(self.value, spec) if spec else repr(self)

    def conjugate(self) -> Dual:
        return self

    def __getattr__(self, name: str) -> Callable[..., Any]:
        # On an object array, np.sin calls each element's `sin` method.
        if name not in ELEMENTARY:
            raise AttributeError(f"'Dual' object has no attribute {name!r}")
        return lambda *others: elementary(name, self, *others)

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        boxed = [np.array(item, object) if isinstance(item, Dual) else item for item in inputs]
        return getattr(on_objects(ufunc), method)(*boxed, **options)


numbers.Number.register(Dual)


def make(value: Any, tangent: Any, tag: int) -> Dual:
    """A dual from parts that are known to be sound."""
    dual = object.__new__(Dual)
    dual.value, dual.tangent, dual.tag = value, tangent, tag
    return dual


def primal(x: Any) -> Any:
    """`x` with every ε set to zero."""
    while isinstance(x, Dual):
        x = x.value
    return x


def _tag(x: Any) -> int:
    return x.tag if isinstance(x, Dual) else 0


def _scaled(slope: Any, tangent: Any) -> Any:
    """`slope * tangent`, except that a direction in which nothing moves stays still at any slope."""
    if math.isfinite(primal(slope)):
        return slope * tangent
    if isinstance(tangent, np.ndarray):
        return np.array([_scaled(slope, entry) for entry in tangent.flat]).reshape(tangent.shape)
    return 0.0 if not isinstance(tangent, Dual) and tangent == 0 else slope * tangent


def _apply(name: str, left: Any, right: Any) -> Any:
    if isinstance(left, _OPERANDS) and isinstance(right, _OPERANDS):
        return elementary(name, left, right)
    return NotImplemented


_OPERANDS = (Dual, float, int, np.floating, np.integer, np.bool_)


def elementary(name: str, *operands: Any) -> Any:
    """Apply one of `ELEMENTARY` to numbers or duals: the chain rule, on the newest ε among them."""
    function, *slopes = ELEMENTARY[name]
    tag = max(map(_tag, operands))
    if not tag:
        return function(*operands)
    values = [operand.value if _tag(operand) == tag else operand for operand in operands]
    result = elementary(name, *values)
    if isinstance(result, complex):
        raise ValueError(f"{name}{tuple(values)} is complex, and a Dual is real")
    tangent = None
    for slope, operand in zip(slopes, operands, strict=True):
        if _tag(operand) == tag:
            term = _scaled(slope(result, *values), operand.tangent)
            tangent = term if tangent is None else tangent + term
    return make(result, tangent, tag)


def on_objects(ufunc: np.ufunc) -> Any:
    """A ufunc that does for any mixture of numbers and duals what `ufunc` does for numbers."""
    name = ufunc.__name__
    if name in _STEPWISE:
        return np.frompyfunc(lambda *operands: ufunc(*map(primal, operands)), ufunc.nin, 1)
    if name in ELEMENTARY and name not in _OPERATORS:
        return np.frompyfunc(lambda *operands: elementary(name, *operands), ufunc.nin, 1)
    return ufunc


def _over(top: Any, bottom: Any) -> Any:
    """Division that gives infinity at zero, as a slope may be infinite where the value is not."""
    if bottom == 0 and not isinstance(bottom, Dual):
        return top * math.copysign(math.inf, bottom)
    return top / bottom


def _power_slope(_: Any, base: Any, exponent: Any) -> Any:
    if not isinstance(exponent, Dual) and exponent == 0:
        return 0.0
    return exponent * (base ** (exponent - 1) if exponent >= 1 else _over(1.0, base ** (1 - exponent)))


def _share(mine: Any, other: Any) -> float:
    """An operand's part in a maximum: ties are shared."""
    return 1.0 if mine > other else 0.5 if mine == other else 0.0


def _weight(mine: Any, other: Any) -> Any:
    """The share of `exp(mine)` in `exp(mine) + exp(other)`."""
    return np.exp(-np.logaddexp(0.0, other - mine))


_OPERATORS = {"add", "subtract", "multiply", "divide", "power", "remainder"}
_STEPWISE = {"sign", "floor", "ceil", "trunc", "rint", "isnan", "isinf", "isfinite", "signbit"}
_ERF_AT_ZERO = 2 / math.sqrt(math.pi)

# By ufunc name: the function, then its slope along each operand, given the result and the operands.
ELEMENTARY: dict[str, tuple[Callable[..., Any], ...]] = {
    "add": (operator.add, lambda r, a, b: 1.0, lambda r, a, b: 1.0),
    "subtract": (operator.sub, lambda r, a, b: 1.0, lambda r, a, b: -1.0),
    "multiply": (operator.mul, lambda r, a, b: b, lambda r, a, b: a),
    "divide": (operator.truediv, lambda r, a, b: _over(1.0, b), lambda r, a, b: _over(-r, b)),
    "power": (operator.pow, _power_slope, lambda r, a, b: r * np.log(np.float64(1) * a) if a != 0 else 0.0),
    "remainder": (operator.mod, lambda r, a, b: 1.0, lambda r, a, b: -(a // b)),
    "fmod": (np.fmod, lambda r, a, b: 1.0, lambda r, a, b: round((r - a) / b)),
    "copysign": (np.copysign, lambda r, a, b: np.sign(r) * np.sign(a), lambda r, a, b: 0.0),
    "maximum": (np.maximum, lambda r, a, b: _share(a, b), lambda r, a, b: _share(b, a)),
    "minimum": (np.minimum, lambda r, a, b: _share(b, a), lambda r, a, b: _share(a, b)),
    "hypot": (np.hypot, lambda r, a, b: a / r if r else 0.0, lambda r, a, b: b / r if r else 0.0),
    "arctan2": (
        np.arctan2,
        lambda r, a, b: _over(_over(b, np.hypot(a, b)), np.hypot(a, b)),
        lambda r, a, b: _over(_over(a, np.hypot(a, b)), -np.hypot(a, b)),
    ),
    "logaddexp": (np.logaddexp, lambda r, a, b: _weight(a, b), lambda r, a, b: _weight(b, a)),
    "fabs": (abs, lambda r, x: np.sign(x)),
    "sqrt": (np.sqrt, lambda r, x: _over(0.5, r)),
    "cbrt": (np.cbrt, lambda r, x: _over(1 / 3, r * r)),
    "exp": (np.exp, lambda r, x: r),
    "exp2": (np.exp2, lambda r, x: r * math.log(2)),
    "expm1": (np.expm1, lambda r, x: np.exp(x)),
    "log": (np.log, lambda r, x: _over(1.0, x)),
    "log2": (np.log2, lambda r, x: _over(math.log2(math.e), x)),
    "log10": (np.log10, lambda r, x: _over(math.log10(math.e), x)),
    "log1p": (np.log1p, lambda r, x: _over(1.0, x + 1)),
    "sin": (np.sin, lambda r, x: np.cos(x)),
    "cos": (np.cos, lambda r, x: -np.sin(x)),
    "tan": (np.tan, lambda r, x: np.cos(x) ** -2),
    "arcsin": (np.arcsin, lambda r, x: _over(1.0, np.sqrt((1 - x) * (1 + x)))),
    "arccos": (np.arccos, lambda r, x: _over(-1.0, np.sqrt((1 - x) * (1 + x)))),
    "arctan": (np.arctan, lambda r, x: np.hypot(1.0, x) ** -2),
    "sinh": (np.sinh, lambda r, x: np.cosh(x)),
    "cosh": (np.cosh, lambda r, x: np.sinh(x)),
    "tanh": (np.tanh, lambda r, x: np.cosh(x) ** -2),
    "arcsinh": (np.arcsinh, lambda r, x: 1 / np.cosh(r)),
    "arccosh": (np.arccosh, lambda r, x: _over(1.0, np.sinh(r))),
    "arctanh": (np.arctanh, lambda r, x: np.cosh(r) ** 2),
    "radians": (np.radians, lambda r, x: math.pi / 180),
    "deg2rad": (np.radians, lambda r, x: math.pi / 180),
    "degrees": (np.degrees, lambda r, x: 180 / math.pi),
    "rad2deg": (np.degrees, lambda r, x: 180 / math.pi),
    "erf": (math.erf, lambda r, x: _ERF_AT_ZERO * np.exp(-x * x)),
    "erfc": (math.erfc, lambda r, x: -_ERF_AT_ZERO * np.exp(-x * x)),
}
