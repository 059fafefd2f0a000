"""Derivatives of a function of one number, by each route."""

import pytest

import s2sad


def forward(f):
    return lambda x: s2sad.jvp(f, (x,), (1.0,))[1]


def reverse(f):
    return s2sad.grad(f, mode="reverse")


MODES = [forward, reverse]
each_nesting = pytest.mark.parametrize("outer, inner", [(outer, inner) for outer in MODES for inner in MODES])
