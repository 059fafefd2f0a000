"""Every case in cases/, in both modes, against finite differences and, where they apply, dual numbers."""

import copy

import numpy as np
import pytest

import s2sad
from conformance.case import load
from fuzz.hosting import native_at_once
from s2sad.testing.dual_run import dual_jacobian
from s2sad.testing.vectors import NotApplicable, VectorFunction, flatten, leaves, unflatten

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")

# Numba takes seconds for each case, so the others run only with `-m slow`.
NATIVE_SAMPLE = {"babylonian", "leaves_both_loops_by_return", "broadcasting", "row_view_is_written"}
NATIVE_SECOND_ORDER_SAMPLE = {"array_filled_by_element"}


def cases(*suites, backend="python", sample=None, keep=lambda case: True):
    return [
        pytest.param(
            case,
            backend,
            id=f"{suite}-{case.name}-{backend}",
            marks=() if sample is None or case.name in sample else pytest.mark.slow,
        )
        for suite in suites
        for case in load(suite)
        if keep(case)
    ]


def central_difference(function, point, direction, step):
    def at(t):
        return function(point + t * direction)

    return (8 * (at(step) - at(-step)) - (at(2 * step) - at(-2 * step))) / (12 * step)


def assert_close(got, want, tolerance, what):
    scale = np.max(np.abs(want), initial=1.0)
    assert np.shape(got) == np.shape(want), what
    np.testing.assert_allclose(got, want, rtol=0, atol=tolerance * scale, equal_nan=False, err_msg=what)


def random_seeds(function):
    direction = np.random.default_rng(0).normal(size=function.point.size)
    seeds = unflatten(direction, function.chosen)
    if is_single(function):
        seeds = tuple(seed.astype(np.float32) for seed in seeds)
    return direction, seeds


def is_single(function):
    return any(np.asarray(leaf).dtype == np.float32 for leaf in leaves(function.chosen))


@pytest.mark.parametrize(
    ("case", "backend"),
    cases("core", "language", "pitfalls", "library", "edges")
    + cases("core", backend="numba", sample=NATIVE_SAMPLE),
)
def test_first_order(case, backend):
    function = VectorFunction(case.function, case.args, case.wrt)
    exact, differenced = (1e-5, 1e-5) if is_single(function) else (1e-10, 1e-7)
    if case.expect is not None:
        want = flatten(case.expect)
    else:
        axes = np.eye(function.point.size)
        want = np.ravel([central_difference(function, function.point, axis, 2e-4) for axis in axes])

    args = copy.deepcopy(case.args)
    value_and_grad = s2sad.value_and_grad(case.function, case.wrt, backend=backend)
    for call in ("first call", "second call"):
        value, gradient = value_and_grad(*args)
        assert_close(value, function.value[0], exact, f"value, {call}")
        assert_close(flatten(gradient), want, differenced, f"gradient, {call}")
        assert [np.shape(g) for g in leaves(gradient)] == [np.shape(x) for x in leaves(function.chosen)]
        assert not is_single(function) or all(g.dtype == np.float32 for g in leaves(gradient))
        np.testing.assert_array_equal(flatten(args), flatten(case.args), "the call changed its arguments")

    direction, seeds = random_seeds(function)
    tangents = tuple(dict(zip(case.wrt, seeds)).get(i) for i in range(len(args)))
    value, slope = s2sad.jvp(case.function, args, tangents, backend=backend)
    assert_close(value, function.value[0], exact, "value, forward mode")
    assert_close(slope, flatten(gradient) @ direction, exact, "slope, forward mode")


@pytest.mark.parametrize(
    ("case", "backend"), cases("language", "pitfalls", "library", "edges", backend="auto", sample=())
)
def test_once_auto_has_gone_native(case, backend):
    pytest.importorskip("numba")
    with native_at_once():
        test_first_order(case, backend)


def has_second_order(case):
    return case.wrt == (0,) and case.expect is None


@pytest.mark.parametrize(
    ("case", "backend"),
    cases("core", "language", "pitfalls", "library", keep=has_second_order)
    + cases("core", backend="numba", sample=NATIVE_SECOND_ORDER_SAMPLE, keep=has_second_order),
)
def test_second_order(case, backend):
    value_and_grad = s2sad.value_and_grad(case.function, case.wrt, backend="python")
    gradient = VectorFunction(lambda *args: value_and_grad(*args)[1], case.args, case.wrt)
    direction, (seed,) = random_seeds(gradient)
    x, *rest = copy.deepcopy(case.args)
    product = s2sad.hvp(case.function, backend=backend)(x, seed, *rest)
    want = central_difference(gradient, gradient.point, direction, 5e-5)
    assert_close(flatten(product), want, 1e-6, "Hessian-vector product")


@pytest.mark.parametrize("mode", ["forward", "reverse"])
@pytest.mark.parametrize(("case", "backend"), cases("core"))
def test_core_matches_dual_numbers(case, backend, mode):
    (want,) = dual_jacobian(VectorFunction(case.function, case.args, case.wrt))
    gradient = s2sad.grad(case.function, case.wrt, mode=mode, backend=backend)(*copy.deepcopy(case.args))
    assert_close(flatten(gradient), want, 1e-12, "gradient")


def test_dual_numbers_are_right_on_every_case_that_they_take():
    taken = 0
    suites = ("core", "language", "pitfalls", "library")
    all_cases = [case for suite in suites for case in load(suite)]
    for case in all_cases:
        function = VectorFunction(case.function, case.args, case.wrt)
        try:
            (gradient,) = dual_jacobian(function)
        except NotApplicable:
            continue
        taken += 1
        direction, _ = random_seeds(function)
        (want,) = central_difference(function, function.point, direction, 1e-4)
        assert_close(gradient @ direction, want, 1e-7, case.name)
    assert taken > len(all_cases) / 2
