"""Conversions, and the arithmetic of real numbers. Floating-point operations are never rearranged."""

from __future__ import annotations

import numpy as np

from s2sad.backend.native.llvm.builder import Builder, Value, kinds_of, pack, truth, zero
from s2sad.backend.native.llvm.intrinsics import Site, intrinsic
from s2sad.backend.native.loops.form.nodes import Apply
from s2sad.backend.native.loops.form.types import BOOLEAN, FLOAT64, INT64, DType
from s2sad.backend.native.runtime.signals import Status, status_of

# Each has a spelling for floats, for signed integers, and for unsigned ones and booleans.
_INSTRUCTIONS = {
    "add": ("fadd", "add", "add"),
    "subtract": ("fsub", "sub", "sub"),
    "multiply": ("fmul", "mul", "mul"),
    "divide": ("fdiv", "", ""),
    "sum_of": ("fadd reassoc nsz", "add", "add"),  # It may be regrouped, as NumPy's sums are.
    "left_shift": ("", "shl", "shl"),
    "right_shift": ("", "ashr", "lshr"),
    "bitwise_and": ("", "and", "and"),
    "bitwise_or": ("", "or", "or"),
    "bitwise_xor": ("", "xor", "xor"),
    "equal": ("fcmp oeq", "icmp eq", "icmp eq"),
    "not_equal": ("fcmp une", "icmp ne", "icmp ne"),
    "less": ("fcmp olt", "icmp slt", "icmp ult"),
    "less_equal": ("fcmp ole", "icmp sle", "icmp ule"),
    "greater": ("fcmp ogt", "icmp sgt", "icmp ugt"),
    "greater_equal": ("fcmp oge", "icmp sge", "icmp uge"),
}
_SAME_IN_LLVM = "sqrt fabs floor ceil trunc rint copysign fma fmuladd sin cos exp exp2 log log2 log10"
_SAME_IN_LIBM = "expm1 log1p tan sinh cosh tanh hypot erf erfc lgamma fmod"
_BY_LLVM = {name: name for name in _SAME_IN_LLVM.split()}
_BY_LLVM |= {"power": "pow", "float_power": "pow", "multiply_add": "fmuladd"}
_BY_LIBM = {name: name for name in _SAME_IN_LIBM.split()}
_BY_LIBM |= {f"arc{name}": f"a{name}" for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh", "tan2")}
_BY_LIBM |= {"gamma": "tgamma", "nearest_remainder": "remainder"}
PURE = "nounwind willreturn nosync memory(none)"


def _column(dtype: DType) -> int:
    return "fi".find(dtype.kind) % 3


def binary(builder: Builder, operation: str, a: Value, b: Value) -> Value:
    if not (instruction := _INSTRUCTIONS[operation][_column(a.type)]):
        raise TypeError(f"there is no `{operation}` of {a.type}")
    result = builder.op(f"{instruction} {builder.kind(a.type)} {a.only}, {b.only}")
    return Value(BOOLEAN if "cmp" in instruction else a.type, (result,))


def built_in(builder: Builder, name: str, *args: Value, flag: str = "") -> Value:
    """One of LLVM's own functions, whose operands and result have one type."""
    dtype = args[0].type
    kind = builder.kind(dtype)
    suffix = f"f{8 * dtype.itemsize}" if dtype.kind == "f" else kind
    operands = [f"{kind} {arg.only}" for arg in args] + [f"i1 {flag}"] * bool(flag)
    return Value(dtype, (builder.call(f"llvm.{name}.{suffix}", kind, operands, ""),))


def select(builder: Builder, test: Value, a: Value, b: Value) -> Value:
    choices = zip(kinds_of(a.type), a.parts, b.parts)
    parts = (builder.op(f"select i1 {test.only}, {kind} {x}, {kind} {y}") for kind, x, y in choices)
    return Value(a.type, tuple(parts))


def converted(builder: Builder, value: Value, target: DType) -> Value:
    source = value.type
    if source == target:
        return value
    if "c" in (source.kind, target.kind):
        given, wanted = (np.finfo(x).dtype if x.kind == "c" else x for x in (source, target))
        parts = [converted(builder, Value(given, (part,)), wanted).only for part in value.parts]
        return Value(target, (*parts, "0.0")[: len(kinds_of(target))])
    if target == BOOLEAN:
        return binary(builder, "not_equal", value, builder.constant(0, source))
    if source.kind == "f":
        widens = target.itemsize > source.itemsize
        instruction = {"i": "fptosi", "u": "fptoui"}.get(target.kind, "fpext" if widens else "fptrunc")
    elif target.kind == "f":
        instruction = "sitofp" if source.kind == "i" else "uitofp"
    elif source == BOOLEAN or target.itemsize > source.itemsize:
        instruction = "sext" if source.kind == "i" else "zext"
    else:
        instruction = "trunc" if target.itemsize < source.itemsize else "bitcast"
    return _cast_by(builder, instruction, value, target)


def _cast_by(builder: Builder, instruction: str, value: Value, target: DType) -> Value:
    text = f"{instruction} {builder.kind(value.type)} {value.only} to {builder.kind(target)}"
    return Value(target, (builder.op(text),))


@intrinsic("cast")
def _cast(site: Site, node: Apply, x: Value) -> Value:
    return converted(site.builder, x, np.dtype(node.type))  # type: ignore[arg-type]


@intrinsic("bits", "from_bits")
def _reinterpret(site: Site, node: Apply, x: Value) -> Value:
    return _cast_by(site.builder, "bitcast", x, np.dtype(node.type))  # type: ignore[arg-type]


@intrinsic(*_INSTRUCTIONS)
def _binary(site: Site, node: Apply, a: Value, b: Value) -> Value:
    return binary(site.builder, node.operation, a, b)


@intrinsic("negative")
def _negative(site: Site, node: Apply, x: Value) -> Value:
    builder = site.builder
    if x.type.kind == "f":
        return Value(x.type, (builder.op(f"fneg {builder.kind(x.type)} {x.only}"),))
    return binary(builder, "subtract", builder.constant(0, x.type), x)


@intrinsic("invert")
def _invert(site: Site, node: Apply, x: Value) -> Value:
    return binary(site.builder, "bitwise_xor", x, site.builder.constant(-1, x.type))


@intrinsic("absolute")
def _absolute(site: Site, node: Apply, x: Value) -> Value:
    if x.type.kind == "f":
        return built_in(site.builder, "fabs", x)
    return built_in(site.builder, "abs", x, flag="false") if x.type.kind == "i" else x


@intrinsic("floor_divide", "remainder")
def _division(site: Site, node: Apply, a: Value, b: Value) -> Value:
    """Of integers. The instructions round towards zero, where Python rounds down."""
    builder, kind, divisor = site.builder, site.builder.kind(a.type), b.constant or 0
    is_quotient = node.operation == "floor_divide"
    if divisor > 0 and divisor.bit_count() == 1:
        operation, by = (
            ("right_shift", divisor.bit_length() - 1) if is_quotient else ("bitwise_and", divisor - 1)
        )
        return binary(builder, operation, a, builder.constant(by, a.type))
    if a.type.kind != "i":
        return Value(a.type, (builder.op(f"{'udiv' if is_quotient else 'urem'} {kind} {a.only}, {b.only}"),))
    quotient, rest = (builder.op(f"{name} {kind} {a.only}, {b.only}") for name in ("sdiv", "srem"))
    is_off = builder.op(f"icmp slt {kind} {rest}, 0")
    if divisor <= 0:
        is_negative = builder.op(f"icmp slt {kind} {b.only}, 0")
        is_off = builder.op(
            f"select i1 {is_negative}, i1 {builder.op(f'icmp sgt {kind} {rest}, 0')}, i1 {is_off}"
        )
    correction = builder.op(f"select i1 {is_off}, {kind} {-1 if is_quotient else b.only}, {kind} 0")
    return Value(a.type, (builder.op(f"add {kind} {quotient if is_quotient else rest}, {correction}"),))


@intrinsic("maximum", "minimum", "max", "min", "fmax", "fmin")
def _extreme(site: Site, node: Apply, a: Value, b: Value) -> Value:
    """With a NaN, `maximum` gives it, `fmax` gives the other number, and `max` gives its first operand."""
    builder, name = site.builder, node.operation
    end = "max" if "max" in name else "min"
    if a.type.kind != "f":
        return built_in(builder, f"{'s' if a.type.kind == 'i' else 'u'}{end}", a, b)
    if name.endswith("imum"):
        return built_in(builder, name, a, b)
    replaces = binary(builder, "greater" if end == "max" else "less", b, a)
    if name != end:
        replaces = binary(builder, "bitwise_or", replaces, binary(builder, "not_equal", a, a))
    return select(builder, replaces, b, a)


@intrinsic("choose")
def _choose(site: Site, node: Apply, test: Value, a: Value, b: Value) -> Value:
    return select(site.builder, test, a, b)


@intrinsic(*_BY_LLVM)
def _by_llvm(site: Site, node: Apply, *args: Value) -> Value:
    return built_in(site.builder, _BY_LLVM[node.operation], *args)


@intrinsic(*_BY_LIBM)
def _by_libm(site: Site, node: Apply, *args: Value) -> Value:
    """In double precision, since not every C library has these for floats."""
    builder = site.builder
    operands = [f"double {converted(builder, arg, FLOAT64).only}" for arg in args]
    result = builder.call(_BY_LIBM[node.operation], "double", operands, PURE)
    return converted(builder, Value(FLOAT64, (result,)), args[0].type)


@intrinsic("ldexp")
def _ldexp(site: Site, node: Apply, x: Value, exponent: Value) -> Value:
    builder = site.builder
    wide, narrow = converted(builder, x, FLOAT64), converted(builder, exponent, np.dtype(np.int32))
    result = builder.call("ldexp", "double", [f"double {wide.only}", f"i32 signext {narrow.only}"], PURE)
    return converted(builder, Value(FLOAT64, (result,)), x.type)


@intrinsic("polynomial")
def _polynomial(site: Site, node: Apply, x: Value, coefficients: Value) -> Value:
    """The constant term comes first. Odd and even powers are summed apart, which halves the wait."""
    builder, items = site.builder, coefficients.items
    square, sums = binary(builder, "multiply", x, x), []
    for total, *rest in (items[1::2][::-1], items[::2][::-1]):
        for coefficient in rest:
            total = built_in(builder, "fmuladd", total, square, coefficient)
        sums.append(total)
    return built_in(builder, "fmuladd", sums[0], x, sums[1])


@intrinsic("leading_zeros")
def _leading_zeros(site: Site, node: Apply, x: Value) -> Value:
    return built_in(site.builder, "ctlz", x, flag="false")


@intrinsic("overflowing_add", "overflowing_subtract", "overflowing_multiply")
def _overflowing(site: Site, node: Apply, a: Value, b: Value) -> Value:
    """The result, and whether it has wrapped."""
    builder, name = site.builder, f"llvm.s{node.operation.partition('_')[2][:3]}.with.overflow.i64"
    both = builder.call(name, "{i64, i1}", [f"i64 {a.only}", f"i64 {b.only}"], "")
    result, wrapped = (builder.op(f"extractvalue {{i64, i1}} {both}, {k}") for k in range(2))
    return pack([Value(INT64, (result,)), truth(wrapped)])


@intrinsic("complex")
def _complex(site: Site, node: Apply, real: Value, imag: Value) -> Value:
    return Value(node.type, (real.only, imag.only))


@intrinsic("real", "conjugate")
def _real(site: Site, node: Apply, x: Value) -> Value:
    return Value(node.type, x.parts[:1])


@intrinsic("imag")
def _imag(site: Site, node: Apply, x: Value) -> Value:
    return Value(node.type, x.parts[1:]) if x.type.kind == "c" else zero(node.type)


@intrinsic("field")
def _field(site: Site, node: Apply, whole: Value) -> Value:
    return whole.items[node.options[0]]  # type: ignore[call-overload,no-any-return]


@intrinsic("insist")
def _insist(site: Site, node: Apply, test: Value) -> None:
    site.builder.insist(test.only, status_of(str(node.options[0])) if node.options else Status.GAVE_UP.value)


@intrinsic("note_large_angle")
def _note_large_angle(site: Site, node: Apply, test: Value) -> None:
    """A check on every trip would keep the loop from being vectorised, so `check_angles` follows it."""
    builder, flag = site.builder, site.builder.flag("angles")
    builder.store(
        binary(builder, "bitwise_or", builder.load(INT64, flag), converted(builder, test, INT64)), flag
    )
    builder.has_unchecked_angles = True


def check_angles(builder: Builder) -> None:
    if builder.has_unchecked_angles:
        builder.has_unchecked_angles, noted = False, builder.load(INT64, builder.flag("angles"))
        builder.insist(builder.op(f"icmp eq i64 {noted.only}, 0"), status_of("angles"))


@intrinsic("fail_unless")
def _fail_unless(site: Site, node: Apply, test: Value, status: Value) -> None:
    site.builder.insist(test.only, status.only)
