"""Operators, `math`, `cmath`, ufuncs and their methods."""

import cmath
import math
import operator

import numpy as np

from rules.table import Fixed, M, P, T, V, Z, case, is_at_least, program

ROW, COLUMN = np.array([0.45, 1.1, 0.7]), np.array([[0.8], [1.7]])
HOLOMORPHIC = "sin cos tan asin acos atan sinh cosh tanh asinh atanh exp log log10 sqrt"


def named(module, names):
    return [getattr(module, name) for name in names.split() if hasattr(module, name)]


case(named(math, f"{HOLOMORPHIC} exp2 expm1 log2 log1p cbrt degrees radians erf erfc gamma lgamma"), 0.6)
case(named(math, "acosh modf frexp"), 2.7)
case(named(math, "fabs cbrt gamma lgamma modf"), -1.4)
case(named(math, "atan2 hypot copysign fmod remainder nextafter"), -2.3, 0.9)
case(named(math, "pow log copysign"), 2.3, 0.7)
case(math.pow, -1.5, 3)
case(math.ldexp, 0.7, 3)
case(math.hypot, 0.7, -1.1, 0.4)
case(named(math, "dist sumprod"), (0.7, -1.1), [0.4, 0.2])
case(named(math, "fsum prod"), [0.7, -1.1, 0.4])
case(named(math, "fsum prod"), V).but(single=False)
case(named(math, "fma"), 0.7, -1.1, 0.4)
case(named(cmath, f"{HOLOMORPHIC} acosh phase polar"), -0.6 + 0.4j)
case(cmath.log, -0.6 + 0.4j, 2.5)
case(cmath.rect, 1.3, 0.4)
program(
    lambda x: x * math.floor(x) if math.isclose(x, 2.7, rel_tol=0.1) and cmath.isclose(x, x) else 0.0,
    2.6,
    covers=(math.isclose, cmath.isclose),
)

case(named(np, f"{HOLOMORPHIC} acosh exp2 expm1 log2 log1p square reciprocal conjugate abs sign angle"), Z)
case(named(np, "asinh log1p sqrt cbrt degrees radians rad2deg deg2rad reciprocal"), P)
case(named(np, "acosh"), 1 + P)
case(named(np, "fabs abs sign positive negative sinc i0 fix modf frexp real imag real_if_close"), 3 * V)
case((abs, operator.abs, operator.neg, operator.pos), V)
case((np.real, np.imag, np.nan_to_num), Z)
case(np.real_if_close, Z).but(static=False)
case(complex, 0.7, -1.1)
case(complex, 0.7 + 0.2j, 0.4j).but(single=False)
case(np.angle, Z, deg=True)
case(np.sinc, np.array([0.0, 1e-9, 0.6, 0.7]))
case(float, np.float64(0.7))
case([np.dtype(code).type for code in "dgDG"], V).but(single=False)
case(np.float64, 0.7)
case((np.float32, np.complex64), np.zeros(2)).but(rounding=2e-5, tolerance=1e-6, order=1)
program(lambda x: np.float16(1e3 * x), np.zeros(2), covers=np.float16).but(
    rounding=2e-5, tolerance=2e-3, order=1, single=False
)

REDUCIBLE = named(np, "add subtract multiply divide maximum minimum fmax fmin logaddexp logaddexp2 hypot")
BINARY = REDUCIBLE + named(np, "power float_power remainder fmod arctan2 copysign")
case(BINARY + named(np, "nextafter heaviside divmod"), ROW, COLUMN)
case(named(operator, "add sub mul truediv pow mod"), ROW, COLUMN)
case((np.remainder, np.fmod, np.copysign, np.arctan2), V, -0.41)
case((np.maximum, np.minimum), Fixed(0.4), V)
case((np.fmax, np.fmin), ROW, Fixed(np.array([np.nan, 0.2, 0.9])))
case((np.power, np.float_power, np.divide), Z, Z[::-1])
case(np.ldexp, V, np.array([1, -2, 0, 3, 2]))
case(np.heaviside, Fixed(np.array([-1.0, 0.0, 2.0])), ROW)
case((operator.matmul, np.matmul), M, T)
case(np.where, M > 0, ROW, COLUMN)
case((np.clip, np.ndarray.clip), M, -0.5, ROW + 0.05)
case(np.ndarray.clip, V, min=0.4)
if is_at_least(np, "2.1"):
    case(np.clip, V, min=0.4)
case(np.clip, V, None, 1)
case(np.clip, 0.3, 0, 1)
program(
    lambda x: np.nan_to_num(x + np.array([0, np.nan, np.inf, -np.inf, 0]), nan=x[0], posinf=2, neginf=x[1]),
    V,
    covers=np.nan_to_num,
)
program(lambda x: np.add(x, x[0], out=np.sin(x), where=x > 0.4), V, covers=np.add)


def scattering(ufunc):
    def scatter(a, values):
        ufunc.at(a, ([0, 1, 0], [2, 0, 2]), values)
        return a

    return scatter


GRID = np.array([[0.83, 1.91, 0.57], [1.37, 0.64, 1.13]])
for ufunc in BINARY:
    case(ufunc.outer, ROW, COLUMN)
    program(scattering(ufunc), GRID, ROW + 0.03, covers=ufunc.at)
for ufunc in REDUCIBLE:
    case((ufunc.reduce, ufunc.accumulate), GRID, axis=1)
    case(ufunc.reduceat, GRID[0], [0, 2, 1])
case((np.add.reduce, np.maximum.accumulate, np.logaddexp.reduce), M)
case((np.add.reduce, np.logaddexp.reduce), T, axis=(0, 2), keepdims=True)
case((np.minimum.reduce, np.hypot.reduce), M, None, initial=0.5, where=M > 0)
case(np.add.reduceat, M, [0, 1], axis=1)

case(named(np.emath, "sqrt log log2 log10 arcsin arccos arctanh"), np.array([0.3, 0.6]))
case(named(np.emath, "sqrt log log2 log10 arcsin arccos arctanh"), Z)
case(named(np.emath, "sqrt log"), np.array([-0.3, 0.6])).but(static=False)
program(lambda x: (np.emath.sqrt(x - 1), np.emath.sqrt(x)), np.array([0.3, 0.6]), covers=np.emath.sqrt).but(
    static=False
)
program(lambda x: np.sum(x)[..., None] * sum(a * a for a in x.flat), M, covers=np.sum)
