"""Arithmetic, on single numbers and on arrays."""

from __future__ import annotations

import functools
import math
import operator
import sys
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from s2sad.backend.native.loops.form.building import apply, cast, kept, negated
from s2sad.backend.native.loops.form.nodes import ZERO, Affine, Apply, Expression, Index, Name
from s2sad.backend.native.loops.form.parser import quote
from s2sad.backend.native.loops.form.types import BOOLEAN, COMPLEX128, FLOAT64, INT64, ArrayType, DType
from s2sad.backend.native.loops.lowering import EXPENSIVE, LoopLowering
from s2sad.backend.native.loops.numbers import (
    CHEAP,
    KNOWN,
    converted,
    literal,
    needs_numpys_loop,
    supported,
    ufunc,
    vectorised,
)
from s2sad.backend.native.loops.values import Formula, View
from s2sad.backend.native.operations.table import lowers
from s2sad.backend.native.runtime.signals import Obstacle
from s2sad.backend.native.runtime.special import exported_name
from s2sad.backend.native.runtime.ufunc_loops import loop_of
from s2sad.ir.nodes import Op, Operand, Role, Var, type_of
from s2sad.ir.primitive import Primitive
from s2sad.ir.types import BOOL, COMPLEX, FLOAT, INT, Array, Scalar, example_of
from s2sad.limits import filtering_warnings
from s2sad.runtime import arrays, careful, schedule
from s2sad.runtime.special_functions import special

_WEAK = {INT: int, FLOAT: float, COMPLEX: complex}
_LARGEST_MULTIPLIED_POWER = 8
_BY_CONSTANT = ("floor_divide", "remainder", "left_shift", "right_shift")
_REAL_AND_COMPLEX = {
    ("add", FLOAT): "complex(x.real + y.real, y.imag)",
    ("add", COMPLEX): "complex(x.real + y.real, x.imag)",
    ("subtract", FLOAT): "complex(x.real - y.real, -y.imag)",
    ("multiply", FLOAT): "complex(x.real * y.real, x.real * y.imag)",
    ("multiply", COMPLEX): "complex(x.real * y.real, x.imag * y.real)",
    ("divide", FLOAT): "complex(copysign((x / y).real, x.real * finite(y.real)), "
    "copysign((x / y).imag, -x.real * finite(y.imag)))",
    ("divide", COMPLEX): "complex(x.real / y.real, x.imag / y.real)",
}
"""By the left operand. From Python 3.14 a real operand has no imaginary part, which could lose a sign."""
Combine = Callable[..., Expression]
"""The formula for an element of a result, from those of the operands."""


def ufunc_name(primitive: Primitive) -> str | None:
    """Only NumPy's, SciPy's and `math`'s functions are trusted to do what their names say."""
    ufunc = primitive.ufunc
    if isinstance(ufunc, np.ufunc) or getattr(ufunc, "__module__", None) == "math":
        return str(ufunc.__name__)
    return None


def mapped(
    low: LoopLowering,
    out: Var,
    operands: Sequence[Operand],
    dtypes: Sequence[DType],
    combine: Combine,
    cost: int = 1,
) -> View | Expression:
    """Apply a formula to numbers, or to the elements of arrays that broadcast together."""
    if isinstance(out.type, Scalar):
        return combine(*(low.number(x, dtype) for x, dtype in zip(operands, dtypes)))
    views = [
        low.array(x) if isinstance(type_of(x), Array) else low.arrays.filled((), dtype, low.number(x, dtype))
        for x, dtype in zip(operands, dtypes)
    ]
    views = together(low, views)

    def element(index: Index) -> Expression:
        value = combine(*(low.arrays.element(x, index, dtype) for x, dtype in zip(views, dtypes)))
        return vectorised(value) if cost > 1 else value

    return low.arrays.elementwise(low.dtype(out), views[0].shape, element, *views, cost=cost)


def together(low: LoopLowering, views: Sequence[View]) -> list[View]:
    shape = low.arrays.common_shape([view.shape for view in views])
    return [spread(low, view, shape) for view in views]


def spread(low: LoopLowering, view: View, shape: Index) -> View:
    stretched = low.arrays.stretched(view, shape)
    return (
        low.arrays.stretched(low.repeated(view), shape) if stretched.repeats and view.cost > 1 else stretched
    )


def _operand_dtypes(low: LoopLowering, op: Op) -> tuple[list[DType], DType]:
    """The dtypes in which an operation takes its operands, and gives its result."""
    given = [low.dtype(x) for x in op.args]
    module = getattr(op.function, "__module__", None)
    if module in ("math", "cmath") and op.function is not math.ldexp:
        return [FLOAT64 if module == "math" else COMPLEX128] * len(given), low.dtype(op.out)
    weak = [_WEAK.get(type_of(x), dtype) for x, dtype in zip(op.args, given)]  # type: ignore[arg-type]
    if all(type_of(x) in (BOOL, *_WEAK) for x in op.args):
        weak = [INT64 if dtype == BOOLEAN and op.out.type == INT else dtype for dtype in given]
    try:
        *dtypes, result = op.primitive.ufunc.resolve_dtypes((*weak, None))
    except (TypeError, ValueError):
        raise Obstacle(f"`{op.primitive.name}` has no native form for {', '.join(map(str, given))}") from None
    return [INT64 if op.function is math.ldexp and x.kind == "i" else x for x in dtypes], result


def by_ufunc(low: LoopLowering, op: Op, *operands: Operand) -> Any:
    name, (dtypes, result) = ufunc_name(op.primitive) or "", _operand_dtypes(low, op)
    is_scalar = isinstance(op.out.type, Scalar)
    if is_scalar and result == INT64 == dtypes[0] and (exact := _exactly(low, name, operands)) is not None:
        return exact
    formula, cost = _formula(op, name, dtypes, result), 1 if name in CHEAP else EXPENSIVE
    is_derived = op.role is Role.DERIVED
    if name in ("power", "float_power"):
        formula, cost = _power(op, result, formula)
    elif (
        name in ("add", "subtract")
        and is_scalar
        and result.kind == "f"
        and is_derived
        and low.accumulates(op)
    ):
        formula = quoted("sum_of(x, y)" if name == "add" else "sum_of(x, -y)")
    elif name == "absolute" and dtypes[0].kind == "c" and not is_scalar:
        formula, cost = quoted("hypot(x.real, x.imag)"), EXPENSIVE
    elif name in ("multiply", "divide") and result.kind in "fc" and _is_careful(low, op, name):
        formula = functools.partial(apply, "times" if name == "multiply" else "over")
    raises = (
        is_scalar
        and not is_derived
        and not isinstance(op.function, np.ufunc)
        and _as_python_would(low, op, name)
    )

    def combine(*values: Expression) -> Expression:
        if not raises:
            return converted(formula(*values), low.dtype(op.out))
        if op.function in (math.sin, math.cos):  # With no check between them, the two are one call.
            return formula(low.code.let(apply("finite", *values), needed=True))
        if op.function.__module__ == "cmath":  # It has a table of its own for infinities.
            values = tuple(apply("finite", value) for value in values)
        return low.code.let(converted(apply("finite", formula(*values)), low.dtype(op.out)), needed=True)

    if not is_scalar:  # An obstacle must show now, and not when an element is first asked for.
        formula(*(Name("x", supported(dtype)) for dtype in dtypes))
    value = mapped(low, op.out, operands, dtypes, combine, cost)
    if name == "multiply" and isinstance(value, View) and isinstance(value.origin, Formula):
        value.origin.product = "careful_product" if _is_careful(low, op, name) else "product"
    return value


def quoted(text: str, **constants: Any) -> Combine:
    """A formula in which the operands are `x`, `y` and `z`."""
    return lambda *values: quote(text, **dict(zip("xyz", values)), **constants)


def _formula(op: Op, name: str, dtypes: Sequence[DType], result: DType) -> Combine:
    if op.function is math.remainder:  # NumPy's function of that name is `%`.
        return functools.partial(apply, "nearest_remainder")
    if sys.version_info >= (3, 14) and op.out.type == COMPLEX and len(op.args) == 2:
        left, right = (COMPLEX if type_of(x) == COMPLEX else FLOAT for x in op.args)
        if left != right and (name, left) in _REAL_AND_COMPLEX:
            return quoted(_REAL_AND_COMPLEX[name, left])
    last = op.args[-1]
    limit = 8 * result.itemsize if name.endswith("shift") else 2**63
    if name in _BY_CONSTANT and result.kind in "iu" and type(last) is int and 0 < last < limit:
        return functools.partial(apply, name)
    compares_signed_with_unsigned = {dtype.kind for dtype in dtypes} == {"i", "u"}
    if needs_numpys_loop(name, dtypes[0]) or compares_signed_with_unsigned:
        return _numpys_loop(name, (*dtypes, result))
    if name in KNOWN and (name != "gamma" or op.function is math.gamma):  # SciPy's poles vary by version.
        return functools.partial(ufunc, name)
    if any(dtype.kind == "c" for dtype in (*dtypes, result)):
        raise Obstacle(f"`{op.primitive.name}` of complex numbers has no native form")
    return lambda *values: converted(special_function(op.primitive.ufunc, *values), result)


def _numpys_loop(name: str, dtypes: tuple[DType, ...]) -> Combine:
    if loop_of(name, dtypes) is None:
        raise Obstacle(f"`{name}` has no native form for {dtypes[0]}")

    def call(*values: Expression) -> Expression:
        if name == "power" and dtypes[1].kind == "i":  # NumPy would raise.
            values = values[0], apply("natural", values[1])
        return Apply("ufunc", values, supported(dtypes[-1]), (name, *(dtype.name for dtype in dtypes)))

    return call


def special_function(function: Any, *values: Expression) -> Expression:
    """One of SciPy's, in double precision."""
    return apply("special_function", *(cast(x, FLOAT64) for x in values), options=(exported_name(function),))


def _is_careful(low: LoopLowering, op: Op, name: str) -> bool:
    if op.function not in (careful.times, careful.over) and not (low.careful and op.role is Role.DERIVED):
        return False
    operands = op.args if name == "multiply" else op.args[1:]
    return not any(isinstance(x, (int, float)) and 0 < abs(x) < math.inf for x in operands)


def _power(op: Op, result: DType, general: Combine) -> tuple[Combine, int]:
    exponent = op.args[1]
    if op.out.type == COMPLEX and op.role is not Role.DERIVED:
        return functools.partial(apply, "python_power"), EXPENSIVE
    if not isinstance(exponent, (int, float, np.integer, np.floating)) or (
        result.kind == "c" and exponent not in (1, 2)
    ):
        return general, EXPENSIVE
    if exponent in range(_LARGEST_MULTIPLIED_POWER + 1):
        count = int(exponent)
        multiply = functools.partial(ufunc, "multiply")
        return lambda x, _: functools.reduce(multiply, [x] * count or [literal(1, result)]), count // 2
    if result.kind == "f" and exponent == 0.5:
        if op.function is np.power or (op.function is not np.float_power and isinstance(op.out.type, Array)):
            return quoted("sqrt(x)"), EXPENSIVE
        return quoted("choose(x == -np.inf, np.inf, sqrt(x) + 0)"), EXPENSIVE  # As C's `pow` gives them.
    halves = 2 * float(exponent)
    if (
        result.kind == "f"
        and isinstance(op.out.type, Array)
        and halves % 2 == 1
        and abs(halves) < 2 * _LARGEST_MULTIPLIED_POWER
    ):
        size = (
            "choose(x == -np.inf, np.inf, x**n * sqrt(x) + 0)"
            if abs(halves) > 1
            else "choose(x == -np.inf, np.inf, sqrt(x) + 0)"
        )
        return quoted(size if halves > 0 else f"1 / {size}", n=int(abs(halves)) // 2), EXPENSIVE
    if result.kind == "f" and exponent in range(-_LARGEST_MULTIPLIED_POWER, 0):
        return quoted("1 / x**n", n=int(-exponent)), EXPENSIVE
    return general, EXPENSIVE


def _as_python_would(low: LoopLowering, op: Op, name: str) -> bool:
    """Check the operands of Python's own numbers. Says whether it raises for an infinite or NaN result."""
    if op.function is math.remainder:
        return True
    if op.out.type == BOOL and {type_of(x) for x in op.args} == {INT, FLOAT}:
        low.small(op.args[type_of(op.args[1]) == INT])  # Python compares exactly, and rounds no integer.
    if name in ("divide", "floor_divide", "remainder"):
        if not isinstance(op.args[1], Var) and op.args[1] != 0:
            return False
        if all(map(low.may_be_python, op.args)):
            low.code.check(low.number(op.args[1], BOOLEAN))
    module = getattr(op.function, "__module__", None)
    if module == "cmath":
        return op.out.type != BOOL
    if module == "math":
        return op.out.type != BOOL and name not in ("fabs", "copysign", "tanh", "arctan", "hypot")
    is_complex = COMPLEX in map(type_of, op.args) and name in ("divide", "absolute")
    return (is_complex or name == "power") and op.out.type in (FLOAT, COMPLEX)


def _exactly(low: LoopLowering, name: str, operands: Sequence[Operand]) -> Affine | None:
    """Integer arithmetic, which gives up rather than overflow."""
    integers, code = low.integers, low.code
    a, b = (ZERO, *map(low.integer, operands))[-2:]
    name = {"negative": "subtract", "positive": "add"}.get(name, name)
    if name == "square" or (name == "power" and b.constant == 2):
        name, a, b = "multiply", *[b if name == "square" else a] * 2
    if name in ("add", "subtract"):
        result = a + b if name == "add" else a - b
    elif name == "multiply" and (a.constant is not None or b.constant is not None):
        result = integers.product(a, b)
    elif name == "multiply" and "integers" in low.guesses:
        with code.outside(code.depth_of(a, b)):
            return integers.bounded(apply("small_product", a, b), needed=True)
    elif name in ("floor_divide", "remainder"):
        value = apply(name, a, b)
        if (b.constant or 0) > 0 and integers.can_combine(a):
            return integers.size(value) if integers.is_natural(a) else integers.bounded(value)
        code.check(quote("(b != 0) & ((b != -1) | (a >= 1 - 2**63))", a=a, b=b))
        return integers.named(value)
    elif name == "absolute":
        return integers.named(quote("max(b, exact_subtract(0, b))", b=b), needed=True)
    elif name == "left_shift":
        return integers.named(quote("exact_multiply(a, exact_power(2, b))", a=a, b=b), needed=True)
    elif name == "right_shift":
        return integers.named(quote("a >> min(natural(b), 63)", a=a, b=b), needed=True)
    elif name in ("multiply", "power"):
        return integers.named(apply(f"exact_{name}", a, b), needed=True)
    else:
        return None
    return (
        result if integers.can_combine(result) else integers.named(apply(f"exact_{name}", a, b), needed=True)
    )


def refused_by_python(op: Op) -> bool:
    """Whether a function of Python's raises on these types whatever the values, as `math.sin(1j)` does."""
    is_pythons = getattr(op.function, "__module__", None) == "math" or op.function in (int, float, round)
    return is_pythons and _refuses(op.function, *map(type_of, op.args))


@functools.cache
def _refuses(function: Any, *types: Any) -> bool:
    if not all(isinstance(x, Scalar) for x in types):
        return False
    try:
        with filtering_warnings("ignore"):
            function(*map(example_of, types))
    except (TypeError, ValueError) as error:
        return isinstance(error, TypeError)
    return False


def give_up(low: LoopLowering, op: Op, *operands: Operand) -> list[Expression]:
    low.code.check(False)
    return [literal(0, low.dtype(out)) for out in op.outs]


@lowers(np.where, arrays.select)
def _choice(low: LoopLowering, op: Op, *operands: Operand) -> Any:
    dtype = low.dtype(op.out)
    return mapped(low, op.out, operands, (BOOLEAN, dtype, dtype), functools.partial(apply, "choose"))


def _single(low: LoopLowering, x: Operand, dtype: DType) -> Expression:
    if getattr(type_of(x), "ndim", 0) == 0:
        return low.number(x, dtype)
    if dtype != BOOLEAN:
        raise Obstacle("an array is used as a single number")
    return low.code.let(low.arrays.element(low.arrays.stretched(low.array(x), ()), (), dtype))


@lowers(bool, int, float, math.trunc)
def _conversion(low: LoopLowering, op: Op, x: Operand) -> Any:
    if op.out.type == INT and low.dtype(x).kind in "biu":
        return low.integer(x)
    return low.code.let(_single(low, x, low.dtype(op.out)), needed=op.out.type == INT)


@lowers(operator.not_)
def _negation(low: LoopLowering, op: Op, x: Operand) -> Expression:
    return negated(_single(low, x, BOOLEAN))


@lowers(math.floor, math.ceil, round)
def _rounding(low: LoopLowering, op: Op, x: Operand) -> Any:
    if low.dtype(x).kind in "biu":
        return low.integer(x) if type_of(x) == INT else low.small(x)  # NumPy's may go by way of a float.
    name = "rint" if op.function is round else op.primitive.name
    return low.code.let(apply("truncated", apply(name, low.number(x, FLOAT64))), needed=True)


@lowers(complex)
def _complex(low: LoopLowering, op: Op, *parts: Operand) -> Expression:
    if any(low.dtype(x).kind == "c" for x in parts[: 2 * (len(parts) - 1)]):
        raise Obstacle("the parts of a complex number are complex")
    if len(parts) < 2:
        return low.number(parts[0] if parts else 0, COMPLEX128)
    return apply("complex", *(low.number(x, FLOAT64) for x in parts))


@lowers(math.gcd)
def _divisor(low: LoopLowering, op: Op, a: Operand, b: Operand) -> Expression:
    return apply("gcd", low.small(a), low.small(b))


@lowers(schedule.trip_count, schedule.default_snapshots, schedule.steps_to_snapshot)
def _schedule(low: LoopLowering, op: Op, *operands: Operand) -> Expression:
    return apply(op.primitive.name, *map(low.small, operands))


@lowers(special.polygamma)
def _polygamma(low: LoopLowering, op: Op, x: Operand, order: int = 0) -> Expression:
    return apply("polygamma", low.number(x, FLOAT64), order)


@lowers(math.factorial, math.comb, math.isqrt)
def _counting(low: LoopLowering, op: Op, *operands: Operand) -> Expression:
    return low.code.let(apply(op.primitive.name, *map(low.small, operands)), needed=True)


@lowers(np.round, np.around)
def _nearest(low: LoopLowering, op: Op, x: Operand, decimals: int = 0) -> Any:
    dtype = low.dtype(op.out)
    if dtype.kind != "f" or not 0 <= decimals < 23:
        raise Obstacle("this rounding has no native form")
    scale = literal(10**decimals, dtype)
    return mapped(low, op.out, [x], [dtype], quoted("rint(x * scale) / scale", scale=scale), EXPENSIVE)


@lowers(np.real, np.imag)
def _part(low: LoopLowering, op: Op, x: Operand) -> Any:
    if low.dtype(x).kind != "c":
        view = low.array(x)
        return (
            view
            if op.function is np.real
            else low.arrays.filled(view.shape, view.dtype, literal(0, view.dtype))
        )
    if isinstance(op.out.type, Array) and low.regions.is_written(op.out):
        view = low.arrays.in_memory(low.array(x))
        type_ = ArrayType(low.dtype(op.out), view.ndim, low.regions.of(op.out), gapped=True)
        part = Apply("part", (low.arrays.window(view), Affine.of(op.function is np.imag)), type_)
        return low.arrays.described(low.code.own(kept(part, type_), "part"))
    return mapped(low, op.out, [x], [low.dtype(x)], functools.partial(apply, op.primitive.name), cost=0)
