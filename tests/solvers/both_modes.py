"""Derivatives of a function of one number, by each route."""

import pytest

import s2sad


def forward(f):
    return lambda x: s2sad.jvp(f, (x,), (1.0,))[1]


def reverse(f):
    return s2sad.grad(f, mode="reverse")


MODES = [forward, reverse]
each_nesting = pytest.mark.parametrize("outer, inner", [(outer, inner) for outer in MODES for inner in MODES])
each_mode = pytest.mark.parametrize("mode", MODES)


def each_case(cases, quick=None):
    """A test for each named function `f`. If some are named as `quick`, the others are slow."""
    marks = {name: () if quick is None or name in quick else pytest.mark.slow for name in cases}
    return pytest.mark.parametrize(
        "f", [pytest.param(cases[name], id=name, marks=marks[name]) for name in cases]
    )


def assert_slope(f, x, expected, rel=1e-6, abs=0.0):
    """In both modes, after a plain call, and with the plain function's value."""
    plain = f(x)
    value, slope = s2sad.value_and_grad(f, mode="reverse")(x)
    assert value == plain
    assert [slope, forward(f)(x)] == pytest.approx([expected] * 2, rel=rel, abs=abs)
