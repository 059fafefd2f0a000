"""Random numbers, each the very one that Python would have drawn.

A `Generator` is the address of its bit generator, which NumPy's own C functions take. `random.Random` and
`RandomState` are both a Mersenne Twister (Matsumoto and Nishimura, 1998), in the block that
`callbacks/streams.py` fills: 624 words, the position, whether a normal deviate is in hand, and that deviate.
"""

from __future__ import annotations

import ctypes
import functools
import math
from typing import Any

import numpy as np

from s2sad.backend.native.loops.form.types import FLOAT64, INT64, ArrayType, Type
from s2sad.backend.native.routines.library import External, helper, nt, routine, small_routine
from s2sad.backend.native.runtime.addresses import in_library

_WORDS, _SHIFT = 624, 397
_POSITION, _HAS_SPARE, _SPARE = 624, 625, 313
_UINT32S, _FLOATS = ArrayType(np.dtype(np.uint32), 1), ArrayType(FLOAT64, 1)
_TWO_PI = 2 * math.pi


@functools.cache
def distributions() -> ctypes.CDLL:
    """The library that NumPy's guide to extending its generators points to."""
    return ctypes.CDLL(np.random._generator.__file__)


def _numpy(name: str, result: Type = FLOAT64) -> External:
    return External(f"random_{name}", result, lambda: in_library(distributions(), f"random_{name}"))


_uniform, _normal, _exponential = map(_numpy, ("standard_uniform", "standard_normal", "standard_exponential"))
_gamma, _beta, _binomial = _numpy("standard_gamma"), _numpy("beta"), _numpy("binomial", INT64)
_poisson, _bounded = _numpy("poisson", INT64), _numpy("bounded_uint64", INT64)


@helper
def generator_random(state: int) -> Any:
    return _uniform(state)


@helper
def generator_normal(state: int) -> Any:
    return _normal(state)


@helper
def generator_exponential(state: int) -> Any:
    return _exponential(state)


@helper
def generator_gamma(state: int, shape: float) -> Any:
    nt.insist(shape > 0.0)
    return _gamma(state, shape)


@helper
def generator_beta(state: int, a: float, b: float) -> Any:
    nt.insist((a > 0.0) & (b > 0.0))
    return _beta(state, a, b)


@helper
def generator_poisson(state: int, mean: float) -> Any:
    nt.insist((mean >= 0.0) & (mean < 1e18))
    return _poisson(state, mean)


@small_routine
def generator_binomial(state: int, trials: int, chance: float) -> Any:
    nt.insist((trials >= 0) & (chance >= 0.0) & (chance <= 1.0))
    workspace = nt.stack_words(32)
    nt.words(workspace)[0] = 0  # It holds nothing from an earlier draw.
    return _binomial(state, chance, trials, workspace)


@helper
def generator_integer(state: int, low: int, high: int) -> Any:
    nt.insist((low < high) & (high - low > 0))
    return _bounded(state, low, high - low - 1, 0, 0)


@small_routine
def twist(state: int) -> None:
    words = nt.retyped(nt.words(state), _UINT32S)
    for k in range(_WORDS):
        y = (np.int64(words[k]) & 0x80000000) | (np.int64(words[(k + 1) % _WORDS]) & 0x7FFFFFFF)
        words[k] = np.uint32(np.int64(words[(k + _SHIFT) % _WORDS]) ^ (y >> 1) ^ (-(y & 1) & 0x9908B0DF))
    words[_POSITION] = np.uint32(0)


@routine
def twister_word(state: int) -> Any:
    words = nt.retyped(nt.words(state), _UINT32S)
    if np.int64(words[_POSITION]) >= _WORDS:
        nt.twist(state)
    position = np.int64(words[_POSITION])
    words[_POSITION] = np.uint32(position + 1)
    y = np.int64(words[position])
    y ^= y >> 11
    y ^= (y << 7) & 0x9D2C5680
    y ^= (y << 15) & 0xEFC60000
    return y ^ (y >> 18)


@routine
def twister_random(state: int) -> Any:
    high = nt.twister_word(state) >> 5
    low = nt.twister_word(state) >> 6
    return np.float64((high << 26) + low) / 2.0**53


@routine
def standard_bits(state: int, count: int) -> Any:
    nt.insist((count >= 0) & (count < 64))
    bits = 0
    if count > 32:
        bits = nt.twister_word(state)
        bits |= (nt.twister_word(state) >> (64 - count)) << 32
    elif count > 0:
        bits = nt.twister_word(state) >> (32 - count)
    return bits


@routine
def standard_below(state: int, count: int) -> Any:
    nt.insist(count > 0)
    drawn = count
    while drawn >= count:
        drawn = nt.standard_bits(state, 64 - nt.leading_zeros(count))
    return drawn


@routine
def standard_gauss(state: int, mean: float, spread: float) -> Any:
    """By Box and Muller's method, which gives two at a time."""
    words, floats = nt.retyped(nt.words(state), _UINT32S), nt.retyped(nt.words(state), _FLOATS)
    deviate = floats[_SPARE]
    if np.int64(words[_HAS_SPARE]) == 0:
        angle = nt.twister_random(state) * _TWO_PI
        radius = nt.sqrt(-2.0 * nt.log(1.0 - nt.twister_random(state)))
        deviate, floats[_SPARE] = nt.cos(angle) * radius, nt.sin(angle) * radius
    words[_HAS_SPARE] = np.uint32(1 - np.int64(words[_HAS_SPARE]))
    return mean + deviate * spread


@routine
def legacy_normal(state: int) -> Any:
    """By Marsaglia's polar method, which gives two at a time."""
    words, floats = nt.retyped(nt.words(state), _UINT32S), nt.retyped(nt.words(state), _FLOATS)
    deviate = floats[_SPARE]
    floats[_SPARE] = 0.0
    if np.int64(words[_HAS_SPARE]) == 0:
        x, y, square = 0.0, 0.0, 0.0
        while (square >= 1.0) | (square == 0.0):
            x = 2.0 * nt.twister_random(state) - 1.0
            y = 2.0 * nt.twister_random(state) - 1.0
            square = x * x + y * y
        scale = nt.sqrt(-2.0 * nt.log(square) / square)
        deviate, floats[_SPARE] = scale * y, scale * x
    words[_HAS_SPARE] = np.uint32(1 - np.int64(words[_HAS_SPARE]))
    return deviate


@helper
def legacy_exponential(state: int) -> Any:
    return -nt.log(1.0 - nt.twister_random(state))


@routine
def legacy_integer(state: int, low: int, high: int) -> Any:
    largest = high - low - 1
    nt.insist((low < high) & (largest >= 0) & (largest < 2**62))
    drawn = 0
    if largest > 0:
        mask, drawn = (1 << (64 - nt.leading_zeros(largest))) - 1, largest + 1
        while drawn > largest:
            drawn = nt.twister_word(state)
            if largest >= 2**32:
                drawn = (drawn << 32) | nt.twister_word(state)
            drawn &= mask
    return low + drawn
