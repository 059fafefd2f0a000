"""Fourier transforms, convolution, interpolation, polynomials and random draws in NumPy."""

import numpy as np
from numpy import fft
from numpy.polynomial import chebyshev, hermite, hermite_e, laguerre, legendre, polynomial

from rules.table import Fixed, M, P, S, T, V, Z, case, program, refused

case((fft.fft, fft.rfft, fft.ihfft), V)
case((fft.ifft, fft.irfft, fft.hfft), Z)
case((fft.fft, fft.rfft, fft.irfft), M, 4, 0, "ortho")
case((fft.ifft, fft.rfft, fft.irfft), V, n=3, norm="forward")
case((fft.fft2, fft.ifft2, fft.rfft2, fft.irfft2), M)
case((fft.fftn, fft.ifftn, fft.rfftn, fft.irfftn), T, (2, 4), (2, 0))
case((fft.fftshift, fft.ifftshift), M)
case((fft.fftfreq, fft.rfftfreq), 5, 0.3).but(single=False)

for mode in ("full", "same", "valid"):
    case((np.convolve, np.correlate), P[:2], V, mode)
case((np.convolve, np.correlate), V, Z[:2], mode="same")
case(np.interp, V, np.sort(P), P**2, left=0.4)
case(np.interp, 0.5, Fixed(np.sort(P)), P + 1j)
case(np.interp, V, P, P**2, period=1.1)

case(np.polyval, P, M)
case(np.polyval, [1.5, 0, -2.0], 0.3)
case((np.polyadd, np.polysub), P, V)
case(np.polymul, P, [0, 1, 2]).but(static=False)
refused(np.polymul, [0.0, 1.0], P)
case(np.polyder, V, 2)
case(np.polyint, P, 2, [0.5, 1.5])
case(np.poly, P)
case(np.roots, P).but(static=False)
case(np.roots, np.array([1.0, -3.0, 2.0])).but(static=False)
case(np.polyfit, V, np.exp(V), 2, w=V**2)
refused(np.polyfit, V, np.exp(V), 2, cov=True)
LINE = np.poly1d([2.0, -1.0, 0.5])
program(lambda x: LINE(x), V, covers=np.poly1d.__call__).but(static=False)

for module, prefix, cls in [
    (polynomial, "poly", polynomial.Polynomial),
    (chebyshev, "cheb", chebyshev.Chebyshev),
    (legendre, "leg", legendre.Legendre),
    (laguerre, "lag", laguerre.Laguerre),
    (hermite, "herm", hermite.Hermite),
    (hermite_e, "herme", hermite_e.HermiteE),
]:
    names = ("val", "val2d", "grid2d", "vander", "fit", "der", "int")
    functions = tuple(getattr(module, prefix + name) for name in names)

    def series(x, c, functions=functions):
        value, value_2d, grid, basis, fit, derivative, integral = functions
        fitted = fit(x, value(x, c[0]) ** 2, 2)
        return value_2d(x, x * x, c), grid(x, x, c), basis(x, 3), fitted, derivative(c), integral(c[0], 2)

    def instance(x, c, cls=cls):
        return cls(c, domain=[x[0], 2], window=x[1:3] * [-1, 1])(x)

    program(series, P, S / 3, covers=functions).but(single=False)
    program(instance, P, V, covers=(cls, cls.__call__)).but(single=False, static=False)

NAMES = (
    "normal",
    "lognormal",
    "uniform",
    "exponential",
    "gamma",
    "rayleigh",
    "laplace",
    "logistic",
    "gumbel",
)


def draws(source, a, b):
    return (
        source.normal(a, b),
        source.normal(scale=b, size=(2, 1)),
        source.lognormal(a, sigma=b),
        source.uniform(-a, b, (2, 4)),
        source.exponential(b),
        source.gamma(2.5, a),
        source.rayleigh(a),
        source.laplace(a, b),
        source.logistic(b, b, 2),
        source.gumbel(b, b),
        source.multivariate_normal(a[:3], b * S @ S.T, 2),
    )


def reordered(source, a):
    table = np.outer(a, a * a)
    source.shuffle(table)
    return table, source.permutation(a), source.choice(a, 3), source.choice(a)


def from_generator(a, b):
    source = np.random.default_rng(0)
    return draws(source, a, b), reordered(source, a)


def from_legacy_state(a, b):
    return draws(np.random.RandomState(0), a, b)


def from_global_state(a, b):
    np.random.seed(0)
    return draws(np.random, a, b), reordered(np.random, a)


for function, source in [
    (from_generator, np.random.Generator),
    (from_legacy_state, np.random.RandomState),
    (from_global_state, np.random),
]:
    covered = [getattr(source, name) for name in (*NAMES, "multivariate_normal")]
    program(function, P, 0.7, covers=covered).but(static=False, single=False)
