"""Derivatives that are forced through the dispatcher, and their comparison with finite differences."""

import contextlib
import copy

import numpy as np

from s2sad.api.dispatched import dispatched_jvp, dispatched_vjp
from s2sad.runtime.kinks import KinkTest
from s2sad.runtime.ties import this_thread
from s2sad.taping.operations.kernel_calls import KernelCalls
from s2sad.taping.specialising.sites import Sites, Specialising
from s2sad.testing.vectors import VectorFunction, flatten, unflatten


@contextlib.contextmanager
def kernels(allowed):
    """Without kernels for helpers and loops, each single operation is dispatched."""
    before, KernelCalls.is_enabled = KernelCalls.is_enabled, allowed
    try:
        yield
    finally:
        KernelCalls.is_enabled = before


@contextlib.contextmanager
def guards(outcome):
    """With "pass" everything is specialised at first sight, and with "fail" nothing is."""
    before, Sites.policy = Sites.policy, Specialising.AT_ONCE if outcome == "pass" else Specialising.NEVER
    try:
        yield
    finally:
        Sites.policy = before


class Derivative:
    """`function`'s gradient, or its slope along `tangents`. Dispatched code may call it, to nest sessions."""

    def __init__(self, function, wrt=(0,), tangents=None):
        self.function, self.wrt, self.tangents = function, wrt, tangents

    def __call__(self, *args):
        return self.__dispatched__(None, *args)

    def __dispatched__(self, session, *args):
        if self.tangents is not None:
            return dispatched_jvp(
                self.function, args, {}, dict(zip(self.wrt, self.tangents)), "python", session
            )[1]
        found = dispatched_vjp(self.function, args, {}, self.wrt, "python", session)[1](1.0)
        return found[0] if len(found) == 1 else found


def difference(function, direction, step=2e-4):
    def at(t):
        return function(function.point + t * direction)

    return (8 * (at(step) - at(-step)) - (at(2 * step) - at(-2 * step))) / (12 * step)


def assert_close(got, want, tolerance, what):
    assert np.shape(got) == np.shape(want), what
    scale = np.max(np.abs(want), initial=1.0)
    np.testing.assert_allclose(got, want, rtol=0, atol=tolerance * scale, equal_nan=False, err_msg=what)


def check_first_order(f, args, wrt=(0,), expect=None, tolerance=1e-7):
    plain = VectorFunction(f, args, wrt)
    axes = np.eye(plain.point.size)
    want = flatten(expect) if expect is not None else np.ravel([difference(plain, axis) for axis in axes])
    given = copy.deepcopy(args)
    value, pullback = dispatched_vjp(f, given, {}, wrt, "python")
    assert_close(value, plain.value[0], tolerance / 100, "value in reverse mode")
    for _ in range(2):
        assert_close(flatten(pullback(1.0)), want, tolerance, "gradient")
    direction = np.random.default_rng(0).normal(size=want.size)
    tangents = dict(zip(wrt, unflatten(direction, plain.chosen)))
    value, slope = dispatched_jvp(f, given, {}, tangents, "python")
    assert_close(value, plain.value[0], tolerance / 100, "value in forward mode")
    assert_close(slope, want @ direction, tolerance, "slope")
    np.testing.assert_array_equal(flatten(given), flatten(args), "the arguments were changed")


@contextlib.contextmanager
def passing_kinks():
    """The public functions go on at a kink, and then test it. Here the reference does that."""
    outer, this_thread.kink_test = this_thread.kink_test, KinkTest()
    try:
        yield
    finally:
        this_thread.kink_test = outer


@passing_kinks()
def check_second_order(
    f, args, wrt=(0,), nestings=("forward over reverse", "reverse over reverse", "reverse over forward")
):
    gradient = VectorFunction(Derivative(f, wrt), args, wrt)
    direction = np.random.default_rng(1).normal(size=gradient.point.size)
    want = difference(gradient, direction, 5e-5)
    seeds = unflatten(direction, gradient.chosen)
    for nesting in nestings:
        given = copy.deepcopy(args)
        if nesting == "forward over reverse":
            got = Derivative(Derivative(f, wrt), wrt, seeds)(*given)
        elif nesting == "reverse over forward":
            got = Derivative(Derivative(f, wrt, seeds), wrt)(*given)
        else:
            got = dispatched_vjp(Derivative(f, wrt), given, {}, wrt, "python")[1](
                seeds[0] if len(wrt) == 1 else seeds
            )
        assert_close(flatten(got), want, 1e-6, nesting)
