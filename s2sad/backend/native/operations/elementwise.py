"""Arithmetic, on single numbers and on arrays."""

from __future__ import annotations

import math
import operator
import warnings
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from s2sad.backend.native.loops.affine import ZERO, Affine, Index, grouped, listed
from s2sad.backend.native.loops.lowering import EXPENSIVE, LoopLowering
from s2sad.backend.native.loops.numbers import (
    BOOLEAN,
    CHEAP,
    COMPLEX128,
    FLOAT64,
    INT64,
    KNOWN,
    converted,
    dtype_text,
    literal,
    needs_numpys_loop,
    template,
)
from s2sad.backend.native.loops.values import DType, View
from s2sad.backend.native.operations.table import lowers
from s2sad.backend.native.runtime.signals import Obstacle
from s2sad.backend.native.runtime.special import exported_name
from s2sad.backend.native.runtime.ufunc_loops import loop_of
from s2sad.ir.nodes import Op, Operand, Role, Var, type_of
from s2sad.ir.primitive import Primitive
from s2sad.ir.types import BOOL, COMPLEX, FLOAT, INT, Array, Scalar, example_of
from s2sad.runtime import arrays, careful, schedule, special

_WEAK = {INT: int, FLOAT: float, COMPLEX: complex}
_LARGEST_MULTIPLIED_POWER = 8
_BY_CONSTANT = {"floor_divide": "//", "remainder": "%", "left_shift": "<<", "right_shift": ">>"}
_VECTORISED = {name: f"nt.{name}({{}})" for name in ("exp", "log", "log1p", "tanh", "cosh", "logaddexp")}
_VECTORISED["expit"] = "1.0 / (1.0 + nt.exp(-{}))"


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
    combine: Callable[..., str],
    cost: int = 1,
) -> View | str:
    """Apply a function of texts to numbers, or to the elements of arrays that broadcast together."""
    if isinstance(out.type, Scalar):
        return combine(*(grouped(low.number(x, dtype)) for x, dtype in zip(operands, dtypes)))
    views = [
        low.array(x) if isinstance(type_of(x), Array) else low.arrays.filled((), dtype, low.number(x, dtype))
        for x, dtype in zip(operands, dtypes)
    ]
    views = together(low, views)

    def element(index: Index) -> str:
        return combine(*(grouped(low.arrays.element(x, index, dtype)) for x, dtype in zip(views, dtypes)))

    return low.arrays.formula(low.dtype(out), views[0].shape, element, *views, cost=cost)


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
    text = _formula(low, op, name, dtypes, result)
    cost = 1 if name in CHEAP else EXPENSIVE
    if name in ("power", "float_power"):
        text, cost = _power(op, result, text)
    elif name in _VECTORISED and result.kind == "f" and not is_scalar:
        arguments = ", ".join(converted(f"{{{k}}}", result, FLOAT64) for k in range(len(operands)))
        text = converted(_VECTORISED[name].format(arguments), FLOAT64, result)
    elif (
        name in ("add", "subtract")
        and is_scalar
        and result.kind == "f"
        and op.role is Role.DERIVED
        and low.accumulates(op)
    ):
        text = "nt.sum_of({0}, {1})" if name == "add" else "nt.sum_of({0}, -{1})"
    elif name in ("multiply", "divide") and result.kind in "fc" and _is_careful(low, op, name):
        text = "nt.times({0}, {1})" if name == "multiply" else "nt.over({0}, {1})"
    if is_scalar and op.role is not Role.DERIVED and not isinstance(op.function, np.ufunc):
        text = _as_python_would(low, op, name, text)

    def combine(*texts: str) -> str:
        named = [
            low.code.let(x) if text.count(f"{{{k}}}") > 1 and x[-1] in ")]" else x
            for k, x in enumerate(texts)
        ]
        return converted(text.format(*named, arguments=", ".join(named)), result, low.dtype(op.out))

    value = mapped(low, op.out, operands, dtypes, combine, cost)
    if isinstance(value, str) and text.startswith("nt.finite"):
        return low.code.let(value, needed=True)
    return value


def _formula(low: LoopLowering, op: Op, name: str, dtypes: Sequence[DType], result: DType) -> str:
    if op.function is math.remainder:  # NumPy's function of that name is `%`.
        return "nt.nearest_remainder({0}, {1})"
    last = op.args[-1]
    if name in _BY_CONSTANT and result.kind in "iu" and type(last) is int:
        symbol, is_shift = _BY_CONSTANT[name], name.endswith("shift")
        if 0 < last < (8 * result.itemsize if is_shift else 2**63):
            return f"{dtype_text(result)}({{0}} {symbol} {{1}})"
    compares_signed_with_unsigned = {dtype.kind for dtype in dtypes} == {"i", "u"}
    if needs_numpys_loop(name, dtypes[0]) or compares_signed_with_unsigned:
        return _numpys_loop(low, name, (*dtypes, result))
    return template(name, dtypes[0], result) if name in KNOWN else _special(low, op, dtypes, result)


def _numpys_loop(low: LoopLowering, name: str, dtypes: tuple[DType, ...]) -> str:
    if loop_of(name, dtypes) is None:
        raise Obstacle(f"`{name}` has no native form for {dtypes[0]}")
    definition = f"nt.ufunc{(name, *(dtype.name for dtype in dtypes))}"
    fields = [f"{{{k}}}" for k in range(len(dtypes) - 1)]
    if name == "power" and dtypes[1].kind == "i":  # NumPy would raise.
        fields[1] = "nt.natural({1})"
    return f"{low.arrays.type_named(definition, name)}({listed(fields)})"


def _special(low: LoopLowering, op: Op, dtypes: Sequence[DType], result: DType) -> str:
    if any(dtype.kind == "c" for dtype in (*dtypes, result)):
        raise Obstacle(f"`{op.primitive.name}` of complex numbers has no native form")
    definition = f"nt.special_function({exported_name(op.primitive.ufunc)!r})"
    arguments = listed(converted(f"{{{k}}}", dtype, FLOAT64) for k, dtype in enumerate(dtypes))
    return converted(f"{low.arrays.type_named(definition, op.primitive.name)}({arguments})", FLOAT64, result)


def _is_careful(low: LoopLowering, op: Op, name: str) -> bool:
    if op.function not in (careful.times, careful.over) and not (low.careful and op.role is Role.DERIVED):
        return False
    operands = op.args if name == "multiply" else op.args[1:]
    return not any(isinstance(x, (int, float)) and 0 < abs(x) < math.inf for x in operands)


def _power(op: Op, result: DType, general: str) -> tuple[str, int]:
    exponent = op.args[1]
    if op.out.type == COMPLEX and op.role is not Role.DERIVED:
        return "nt.python_power({0}, {1})", EXPENSIVE
    if isinstance(exponent, (int, float, np.integer, np.floating)) and (
        result.kind != "c" or exponent in (1, 2)
    ):
        if exponent in range(_LARGEST_MULTIPLIED_POWER + 1):
            product = " * ".join(["{0}"] * int(exponent)) or literal(1, result)
            return converted(product, INT64 if result.kind in "iu" else result, result), int(exponent) // 2
        if result.kind == "f" and exponent == 0.5:
            if op.function is np.power or (
                op.function is not np.float_power and isinstance(op.out.type, Array)
            ):
                return "np.sqrt({0})", EXPENSIVE
            zero, infinity = literal(0, result), literal(math.inf, result)  # As C's `pow` gives them.
            return f"nt.choose({{0}} == -np.inf, {infinity}, np.sqrt({{0}}) + {zero})", EXPENSIVE
        if result.kind == "f" and exponent in range(-_LARGEST_MULTIPLIED_POWER, 0):
            return f"{literal(1, result)} / ({' * '.join(['{0}'] * int(-exponent))})", EXPENSIVE
    return general, EXPENSIVE


def _as_python_would(low: LoopLowering, op: Op, name: str, text: str) -> str:
    """Python's own numbers raise where NumPy's give an infinity or a NaN."""
    if op.function is math.remainder:
        return f"nt.finite({text})"
    if op.out.type == BOOL and {type_of(x) for x in op.args} == {INT, FLOAT}:
        low.small(op.args[type_of(op.args[1]) == INT])  # Python compares exactly, and rounds no integer.
    if (
        name in ("divide", "floor_divide", "remainder")
        and not isinstance(op.args[1], Var)
        and op.args[1] != 0
    ):
        return text
    if name in ("divide", "floor_divide", "remainder") and all(map(low.may_be_python, op.args)):
        low.code.check(low.number(op.args[1], BOOLEAN))
    module = getattr(op.function, "__module__", None)
    if module == "cmath" and op.out.type != BOOL:  # It has a table of its own for infinities.
        return f"nt.finite({text.format('nt.finite({0})', arguments='{arguments}')})"
    if module == "math":
        raises = op.out.type != BOOL and name not in ("fabs", "copysign", "tanh", "arctan", "hypot")
    else:
        is_complex = COMPLEX in map(type_of, op.args) and name in ("divide", "absolute")
        raises = (is_complex or name == "power") and op.out.type in (FLOAT, COMPLEX)
    return f"nt.finite({text})" if raises else text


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
        with code.outside(code.depth_of(f"{a} {b}")):
            return integers.bounded(f"nt.small_product({a}, {b})", needed=True)
    elif name in ("floor_divide", "remainder"):
        text = f"{grouped(a)} {'//' if name == 'floor_divide' else '%'} {grouped(b)}"
        if (b.constant or 0) > 0 and integers.can_combine(a):
            return integers.size(text) if integers.is_natural(a) else integers.bounded(text)
        code.check(f"({b} != 0) & (({b} != -1) | ({a} >= {1 - 2**63}))")
        return integers.named(text)
    elif name == "absolute":
        return integers.named(f"max({b}, nt.exact_subtract(0, {b}))", needed=True)
    elif name == "left_shift":
        return integers.named(f"nt.exact_multiply({a}, nt.exact_power(2, {b}))", needed=True)
    elif name == "right_shift":
        return integers.named(f"{grouped(a)} >> min(nt.natural({b}), 63)", needed=True)
    elif name in ("multiply", "power"):
        return integers.named(f"nt.exact_{name}({a}, {b})", needed=True)
    else:
        return None
    return (
        result if integers.can_combine(result) else integers.named(f"nt.exact_{name}({a}, {b})", needed=True)
    )


def refused_by_python(op: Op) -> bool:
    """Whether a function of Python's raises on these types whatever the values, as `math.sin(1j)` does."""
    types = list(map(type_of, op.args))
    is_pythons = getattr(op.function, "__module__", None) == "math" or op.function in (int, float, round)
    if not is_pythons or not all(isinstance(x, Scalar) for x in types):
        return False
    try:
        with warnings.catch_warnings(action="ignore"):
            op.function(*map(example_of, types))
    except (TypeError, ValueError) as error:
        return isinstance(error, TypeError)
    return False


def give_up(low: LoopLowering, op: Op, *operands: Operand) -> list[str]:
    low.code.check("False")
    return [literal(0, low.dtype(out)) for out in op.outs]


@lowers(np.where, arrays.select)
def _choice(low: LoopLowering, op: Op, *operands: Operand) -> Any:
    dtype = low.dtype(op.out)
    return mapped(low, op.out, operands, (BOOLEAN, dtype, dtype), "nt.choose({}, {}, {})".format)


def _single(low: LoopLowering, x: Operand, dtype: DType) -> str:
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
def _negation(low: LoopLowering, op: Op, x: Operand) -> str:
    return f"{grouped(_single(low, x, BOOLEAN))} ^ True"


@lowers(math.floor, math.ceil, round)
def _rounding(low: LoopLowering, op: Op, x: Operand) -> Any:
    if low.dtype(x).kind in "biu":
        return low.integer(x) if type_of(x) == INT else low.small(x)  # NumPy's may go by way of a float.
    name = "rint" if op.function is round else op.primitive.name
    return low.code.let(f"nt.truncated(np.{name}({low.number(x, FLOAT64)}))", needed=True)


@lowers(complex)
def _complex(low: LoopLowering, op: Op, *parts: Operand) -> str:
    if any(low.dtype(x).kind == "c" for x in parts[: 2 * (len(parts) - 1)]):
        raise Obstacle("the parts of a complex number are complex")
    return f"complex({', '.join(low.number(x, FLOAT64 if len(parts) > 1 else COMPLEX128) for x in parts)})"


@lowers(math.gcd)
def _divisor(low: LoopLowering, op: Op, a: Operand, b: Operand) -> str:
    return f"math.gcd({low.small(a)}, {low.small(b)})"


@lowers(schedule.trip_count, schedule.default_snapshots, schedule.steps_to_snapshot)
def _schedule(low: LoopLowering, op: Op, *operands: Operand) -> str:
    return f"nt.{op.primitive.name}({', '.join(str(low.small(x)) for x in operands)})"


@lowers(special.polygamma)
def _polygamma(low: LoopLowering, op: Op, x: Operand, order: int = 0) -> str:
    return f"nt.polygamma({low.number(x, FLOAT64)}, {order})"


@lowers(math.factorial, math.comb, math.isqrt)
def _counting(low: LoopLowering, op: Op, *operands: Operand) -> str:
    return low.code.let(f"nt.{op.primitive.name}{listed(map(low.small, operands))}", needed=True)


@lowers(np.round, np.around)
def _nearest(low: LoopLowering, op: Op, x: Operand, decimals: int = 0) -> Any:
    dtype = low.dtype(op.out)
    if dtype.kind != "f" or not 0 <= decimals < 23:
        raise Obstacle("this rounding has no native form")
    scale = literal(10**decimals, dtype)
    return mapped(low, op.out, [x], [dtype], lambda text: f"np.rint({text} * {scale}) / {scale}", EXPENSIVE)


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
        region, dtype = low.regions.of(op.out), low.dtype(op.out)
        kind = low.arrays.array_type(dtype, view.ndim, region, gapped=True)
        text = f"nt.keep(nt.part({low.arrays.window(view)}, {int(op.function is np.imag)}, {kind}), {kind})"
        return low.arrays.described(low.code.own(text, "part"), dtype, view.ndim, region, gapped=True)
    return mapped(low, op.out, [x], [low.dtype(x)], lambda text: f"{text}.{op.primitive.name}", cost=0)
