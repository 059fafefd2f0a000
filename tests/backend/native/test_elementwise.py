"""Each elementwise primitive that has a native form, against the real function, on awkward numbers.

The registry says which there are. Native code may give up, but what it answers must be the function's answer.
One compilation has every operation that takes some types, each in a branch of its own.
"""

import cmath
import itertools
import math
import operator
import warnings

import numpy as np
import pytest
import scipy.special

from s2sad.backend.native import Plan, RerunInPython
from s2sad.backend.native.loops.numbers import KNOWN
from s2sad.backend.native.operations import by_ufunc, find_handler, refused_by_python
from s2sad.errors import NotStatic
from s2sad.ir.nodes import UNDEFINED, Block, Function, If, Op, Var, type_of
from s2sad.ir.types import BOOL, INT, Array, Scalar
from s2sad.rules import registry
from s2sad.runtime import careful

INF, NAN = math.inf, math.nan
SIZES = [
    0.0,
    5e-324,
    1e-40,
    1e-9,
    0.1,
    0.5,
    1.0,
    1.5,
    2.0,
    2.5,
    3.0,
    7.3,
    40.0,
    200.0,
    710.0,
    1e3,
    3e9,
    2.0**53,
]
REALS = [NAN, *(sign * x for x in [*SIZES, 2.0**63, 1e30, 1e200, 1.7e308, INF] for sign in (1, -1))]
PARTS = [0.0, -0.0, 1e-9, 0.5, 1.0, -1.0, 2.0, -2.5, 1e3, -1e3, 1e200, INF, -INF, NAN]
INTEGERS = [0, 1, 2, 3, 7, 8, 20, 63, 64, 100, 127, 128, 255, 2**31, 2**53 + 1, 2**63 - 1, 2**63, 2**64 - 1]
ON_NUMBERS = [bool, int, float, complex, round, operator.not_, np.round, np.real, np.imag]
ON_NUMBERS += [math.floor, math.ceil, math.trunc, math.gcd, math.isqrt, math.factorial, math.comb]


def array(dtype):
    return Array(np.dtype(dtype), 1)


def dtype_of(type_):
    return type_.dtype if isinstance(type_, Array) else np.dtype(type_.cls)


def awkward(type_, few=False):
    dtype = dtype_of(type_)
    if dtype.kind == "c":
        parts = PARTS[::2] if few else PARTS
        return [complex(*pair) for pair in itertools.product(parts, parts[::2] if few else parts)]
    if dtype.kind in "iu":
        limits = np.iinfo(dtype)
        return sorted({x for n in INTEGERS for x in (n, -n) if limits.min <= x <= limits.max})
    return REALS if dtype.kind == "f" else [False, True]


def made(type_, number):
    if isinstance(type_, Array):
        return np.array([number], type_.dtype)
    return type_.cls(number) if isinstance(type_, Scalar) else type_


def operations(operands, library):
    """Those that native code has for these operands: variables or constants."""
    for rule in registry.all_rules():
        primitive = rule.primitive
        if primitive is None or not (find_handler(primitive) is by_ufunc or rule.function in ON_NUMBERS):
            continue
        is_scipys = getattr(scipy.special, primitive.name, None) is rule.function
        if len(rule.parameters.operands) != len(operands) or is_scipys != (library == "scipy"):
            continue
        if rule.function in (careful.times, careful.over) and len(set(map(type_of, operands))) > 1:
            continue  # They see whether a Python number is zero before it is rounded.
        if is_scipys and primitive.name not in KNOWN and operands[0].type == array(np.float32):
            continue  # Native code calls SciPy's form for doubles, which is the more accurate.
        try:
            op = Op(primitive, operands, {}, [Var(primitive.infer(*operands))])
        except NotStatic:
            continue
        alone = Function("alone", [x for x in operands if isinstance(x, Var)], Block([op], [op.out]))
        if Plan([alone]).obstacle() is None:
            yield op


def compiled(ops, params):
    """A function of `(k, *params)` whose result number k is that of operation k."""
    which, body, equal = Var(INT, "which"), Block(), registry.find(operator.eq).primitive
    for k, op in enumerate(ops):
        test, out = Op(equal, (which, k), {}, [Var(BOOL)]), Var(op.out.type)
        body.body += [test, If(test.out, Block([op], [op.out]), Block([], [UNDEFINED]), [out])]
        body.results.append(out)
    return Plan([Function("each", [which, *params], body)]).compile().run


def is_same(found, expected):
    found, expected = np.asarray(found), np.asarray(expected)
    if found.dtype != expected.dtype or found.dtype.kind not in "fc":
        return found.dtype == expected.dtype and np.array_equal(found, expected)
    limits, a, b = np.finfo(found.dtype), complex(found.item()), complex(expected.item())
    if found.dtype.kind == "c" and not cmath.isfinite(b):  # Which part is NaN varies with the processor.
        return not cmath.isfinite(a)
    tolerance = 64 * float(limits.eps) * max(abs(b.real), abs(b.imag)) + float(limits.tiny)
    return all(
        math.copysign(1, x) == math.copysign(1, y)
        if x == y
        else (x != x and y != y) or (math.isfinite(y) and abs(x - y) <= tolerance)
        for x, y in [(a.real, b.real), (a.imag, b.imag)]
    )


def is_unspecified(op, args, answer, expected):
    """The sign of a zero that is a derivative, and what varies with the processor or NumPy's version."""
    if op.function in (np.maximum, np.minimum, np.fmax, np.fmin, careful.times, careful.over):
        return np.all(answer == 0) and np.all(expected == 0)
    if op.primitive.ufunc in (np.power, np.float_power) and isinstance(expected, (np.ndarray, np.generic)):
        has_shortcut = args[1] == 0.5 or (args[1] == 2 and np.iscomplexobj(expected))
        return has_shortcut and (args[0] == 0 or args[0] == -INF)
    return False


def disagreements(types, library):
    operands = tuple(Var(x) if isinstance(x, (Array, Scalar)) else x for x in types)
    ops, params = list(operations(operands, library)), [x for x in operands if isinstance(x, Var)]
    run, found = compiled(ops, params), {}
    choices = [awkward(x.type, few=len(params) > 1) if isinstance(x, Var) else [x] for x in operands]
    points = [(numbers, list(map(made, types, numbers))) for numbers in itertools.product(*choices)]
    for k, op in enumerate(ops):
        answers, name = 0, f"{getattr(op.function, '__module__', '')}.{op.primitive.name}"
        for numbers, args in points:
            if library == "scipy" and op.primitive.name not in KNOWN and any(abs(x) > 40 for x in numbers):
                continue  # It is SciPy's own code, some of which takes hours out there.
            try:
                answer = run(k, *(x for x, operand in zip(args, operands) if isinstance(operand, Var)))[k]
            except RerunInPython:
                continue
            answers += 1
            try:
                expected = op.function(*args)
            except (ArithmeticError, ValueError, TypeError) as error:
                expected = repr(error)
            if not is_same(answer, expected) and not is_unspecified(op, args, answer, expected):
                found.setdefault(name, []).append(f"{numbers}: {answer}, not {expected}")
        if not answers and len(params) == len(operands) and not refused_by_python(op):
            found[name] = ["it always gives up"]
    return [f"{name}, {len(cases)} times: {cases[0]}; {cases[-1]}" for name, cases in found.items()]


def case(*types, library="numpy", quick=False):
    name = "-".join([*map(str, types), library])
    return pytest.param(types, library, id=name, marks=() if quick else pytest.mark.slow)


PYTHONS = [Scalar(cls) for cls in (float, int, complex, bool)]
DTYPES = [
    np.float64,
    np.float32,
    np.complex128,
    np.complex64,
    np.int64,
    np.int8,
    np.uint8,
    np.uint64,
    np.bool_,
]
QUICK = [Scalar(float), array(np.int8), array(np.complex128)]
MIXED = [
    *itertools.permutations(PYTHONS[:3], 2),
    (array(np.float32), Scalar(float)),
    (Scalar(float), array(np.float32)),
    (array(np.float32), array(np.int64)),
    (array(np.uint8), Scalar(int)),
    (Scalar(int), array(np.int8)),
    (array(np.uint8), array(np.int8)),
    (array(np.int64), array(np.uint64)),
    (array(np.complex128), array(np.float64)),
    (Scalar(np.float64), Scalar(int)),
    (Scalar(np.float32), Scalar(float)),
    (Scalar(np.int32), Scalar(int)),
]
CASES = [
    *(
        case(*[type_] * count, quick=type_ in QUICK)
        for type_ in [*PYTHONS, *map(array, DTYPES), *map(Scalar, DTYPES)]
        for count in (1, 2)
    ),
    *(case(*types) for types in MIXED),
    *(
        case(type_, x)
        for type_ in (*PYTHONS[:3], array(float), array(np.int8))
        for x in (0, 2, -1, 0.5, 7, -3)
    ),
    *(case(*[array(dtype)] * count, library="scipy") for dtype in DTYPES[:2] for count in (1, 2)),
]


@pytest.mark.parametrize(("types", "library"), CASES)
def test_native_code_gives_the_function_s_answer_or_gives_up(types, library):
    with np.errstate(all="ignore"), warnings.catch_warnings(action="ignore"):
        found = disagreements(types, library)
    assert not found, "\n".join(found)
