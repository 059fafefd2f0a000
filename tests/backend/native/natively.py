"""Runs a plain function through the native back end alone, with no Python behind it."""

import copy

import numpy as np

from s2sad.autodiff.layouts import with_library_layouts
from s2sad.backend.native import Plan
from s2sad.frontend.entry import lower_call
from s2sad.frontend.program import Program


def lowered(function, *args):
    program = lower_call(function, args, {}, lambda path, value: False, mode="forward")
    assert isinstance(program, Program), program.reason
    return program


class Compiled:
    def __init__(self, function, *examples):
        self.function = function
        self.program = lowered(function, *examples)
        self.native = Plan([with_library_layouts(self.program.function)]).compile()

    def __call__(self, *args):
        return self.program.rebuild(self.native.run(*self.program.bind(self.function, args, {})))

    def check(self, *args):
        """The results, and what becomes of the arguments, are Python's."""
        theirs = copy.deepcopy(args)
        assert_same(self(*args), self.function(*theirs))
        assert_same(args, theirs)
        return self


def check(function, *args):
    return Compiled(function, *args).check(*args)


def assert_same(found, expected, path="result"):
    if isinstance(expected, (tuple, list)):
        assert type(found) is type(expected) and len(found) == len(expected), path
        for k, pair in enumerate(zip(found, expected)):
            assert_same(*pair, f"{path}[{k}]")
        return
    found, expected = np.asarray(found), np.asarray(expected)
    assert (found.dtype, found.shape) == (expected.dtype, expected.shape), path
    if expected.dtype.kind in "fc":
        tolerance = 500 * np.finfo(expected.dtype).eps
        np.testing.assert_allclose(found, expected, rtol=tolerance, atol=tolerance, err_msg=path)
    else:
        np.testing.assert_array_equal(found, expected, err_msg=path)


def normal(*shape):
    return np.random.default_rng(shape).normal(size=shape)
