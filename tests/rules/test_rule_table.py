"""Every rule in the registry, held against the real function and finite differences of it."""

import contextlib
import copy
import importlib
import logging
import re
import warnings

import numpy as np
import pytest

import s2sad
from fuzz.hosting import native_at_once
from rules import table
from s2sad.api.dispatched import dispatched_jvp, dispatched_vjp
from s2sad.errors import NativeError
from s2sad.ir.primitive import Constant
from s2sad.rules import registry

CASES, REFUSALS = table.load()


def mapped(change, tree):
    if not isinstance(tree, (tuple, list)):
        return change(tree)
    items = [mapped(change, item) for item in tree]
    return type(tree)(*items) if hasattr(tree, "_fields") else type(tree)(items)


def leaves(tree, path=""):
    """Each leaf, under the subscripts that reach it."""
    if not isinstance(tree, (tuple, list)):
        return {path: tree}
    return {key: leaf for k, item in enumerate(tree) for key, leaf in leaves(item, f"{path}[{k}]").items()}


def direction(tree, seed):
    rng = np.random.default_rng(seed)

    def draw(leaf):
        if not table.is_inexact(leaf):
            return None
        real, imaginary = rng.uniform(0.3, 1, (2, *np.shape(leaf))) * rng.choice(
            [-1, 1], (2, *np.shape(leaf))
        )
        drawn = real + 1j * imaginary if np.iscomplexobj(leaf) else real
        return np.asarray(drawn, leaf.dtype) if isinstance(leaf, np.ndarray) else type(leaf)(drawn)

    return mapped(draw, tree)


def pairing(first, second):
    """The directional derivative that a gradient gives, in the convention for complex numbers."""
    second = leaves(second)
    return sum(np.sum(np.real(x * second[path])) for path, x in leaves(first).items() if table.is_inexact(x))


def slope(function, args, along, step):
    def at(t):
        steps = iter(leaves(along).values())
        moved = lambda x, d: np.asarray(x + t * d) if isinstance(x, np.ndarray) else x + t * d
        return function(*mapped(lambda x: moved(x, next(steps)), args))

    return (8 * (at(step) - at(-step)) - (at(2 * step) - at(-2 * step))) / (12 * step)


def assert_alike(found, expected, tolerance=None):
    """The same structure, shapes and dtypes, and with a tolerance the same values."""
    found, expected = leaves(found), leaves(expected)
    assert found.keys() == expected.keys()
    for path, want in expected.items():
        got = found[path]
        if want is not None:
            assert (np.shape(got), np.asarray(got).dtype) == (np.shape(want), np.asarray(want).dtype)
        if want is not None and tolerance is not None:
            assert isinstance(got, np.ndarray) == isinstance(want, np.ndarray)
            np.testing.assert_allclose(got, want, rtol=tolerance, atol=tolerance)


def check_both_modes(case, args, backend, rounding):
    """Gives the derivative along a direction, of the result summed with weights, and both of those."""
    before, expected = copy.deepcopy(args), case.function(*copy.deepcopy(args))
    along, weights = direction(args, 1), direction(expected, 2)
    value, tangent = s2sad.jvp(case.function, args, along, backend=backend)
    assert_alike(value, expected, rounding)
    assert_alike(tangent, weights)
    value, pullback = s2sad.vjp(case.function, *args, backend=backend)
    gradient = pullback(weights)
    assert_alike(value, expected, rounding)
    assert_alike(gradient, along)
    forward = pairing(weights, tangent)
    assert pairing(gradient, along) == pytest.approx(forward, rel=100 * rounding, abs=100 * rounding)
    assert_alike((args, along, weights), (before, direction(args, 1), direction(expected, 2)), 0)
    return forward, along, weights


def check_first_order(case, backend):
    table.skip_if_rough(case)
    found, along, weights = check_both_modes(case, case.args, backend, case.rounding)
    expected = slope(lambda *args: pairing(weights, case.function(*args)), case.args, along, 2e-4)
    assert found == pytest.approx(expected, rel=case.tolerance, abs=case.tolerance)


def check_second_order(case):
    table.skip_if_rough(case)
    weights = leaves(direction(case.function(*copy.deepcopy(case.args)), 2))
    terms = [
        f"np.sum(np.real((y{path} + 1) * np.conjugate(y{path}) * weights[{path!r}]))"
        for path, w in weights.items()
        if w is not None
    ]
    text = f"def program(args):\n    y = function(*args)\n    return 0.0 + {' + '.join(terms) or 0}\n"
    loss = table.defined(text, {"np": np, "function": case.function, "weights": weights})
    first, second = direction(case.args, 3), direction(case.args, 4)
    found = pairing(s2sad.hvp(loss, backend="python")(case.args, first), second)
    expected = slope(lambda *at: slope(lambda *args: loss(args), at, second, 1e-3), case.args, first, 1e-3)
    assert found == pytest.approx(expected, rel=30 * case.tolerance, abs=30 * case.tolerance)


def narrowed(args):
    """Arrays in single precision. Python's numbers stay, unless there is nothing else."""
    has_arrays = any(isinstance(leaf, np.ndarray) for leaf in leaves(args).values())

    def narrow(x):
        cls = np.complex64 if np.iscomplexobj(x) else np.float32
        return x.astype(cls) if isinstance(x, np.ndarray) else x if has_arrays else cls(x)

    return mapped(narrow, args)


def each(cases, *, sparing=False):
    """With `sparing`, only the first case of each formula is quick. Composites hold no formula."""
    reached, marked = set(), []
    for case in cases:
        rules = filter(None, map(registry.find, case.covers))
        formulas = {rule.function for rule in rules if rule.primitive}
        is_slow = case.is_slow or (sparing and formulas <= reached)
        marked.append(pytest.param(case, id=case.name, marks=[pytest.mark.slow] * is_slow))
        reached |= formulas
    return pytest.mark.parametrize("case", marked)


@contextlib.contextmanager
def only_the_plain_calls_warnings(case, args):
    with warnings.catch_warnings(record=True, action="always") as complaints:
        case.function(*copy.deepcopy(args))
    with warnings.catch_warnings(action="error"):
        for complaint in complaints:
            warnings.simplefilter("ignore", complaint.category)
        yield


@pytest.fixture
def no_new_warnings(case):
    with only_the_plain_calls_warnings(case, case.args):
        yield


@each(CASES)
def test_first_order(case, no_new_warnings, caplog):
    with caplog.at_level(logging.INFO, "s2sad"):
        check_first_order(case, "python")
    assert not case.static or "dispatched" not in caplog.text


@each([case for case in CASES if case.single], sparing=True)
def test_single_precision(case):
    with only_the_plain_calls_warnings(case, narrowed(case.args)):
        check_both_modes(case, narrowed(case.args), "python", 2e-5)


@each([case for case in CASES if case.order == 2], sparing=True)
def test_second_order(case, no_new_warnings):
    check_second_order(case)


@pytest.mark.slow
@each(CASES)
def test_native_code(case):
    pytest.importorskip("numba")
    try:
        check_first_order(case, "numba")
    except NativeError:
        with native_at_once():
            check_first_order(case, "auto")


@pytest.mark.slow
@each(CASES)
def test_dispatched(case, no_new_warnings, monkeypatch):
    def jvp(function, args, tangents, backend):
        return dispatched_jvp(function, args, {}, tangents, backend)

    def vjp(function, *args, backend):
        return dispatched_vjp(function, args, {}, range(len(args)), backend)

    monkeypatch.setattr(s2sad, "jvp", jvp)
    monkeypatch.setattr(s2sad, "vjp", vjp)
    check_first_order(case, "python")


@pytest.mark.slow
@each([case for case in CASES if not any(map(np.iscomplexobj, case.args))])
@pytest.mark.parametrize("mode", ["forward", "reverse"])
def test_many_directions(case, mode):
    table.skip_if_rough(case)
    path, result = next(iter(leaves(case.function(*copy.deepcopy(case.args))).items()))
    if not table.is_inexact(result):
        return
    first = table.defined(
        f"def program(*args):\n    return np.real(function(*args){path})\n",
        {"np": np, "function": case.function},
    )
    along, positions = direction(case.args, 1), tuple(range(len(case.args)))
    blocks = s2sad.jacobian(first, positions, mode=mode, backend="python")(*case.args)
    found = sum(np.tensordot(block, d, np.ndim(d)) for block, d in zip(blocks, along))
    np.testing.assert_allclose(found, slope(first, case.args, along, 2e-4), case.tolerance, case.tolerance)


@each(REFUSALS)
def test_unhandled_option_is_refused(case):
    case.function(*copy.deepcopy(case.args))
    with pytest.raises(s2sad.DifferentiationError):
        s2sad.jvp(case.function, case.args, direction(case.args, 1))
    with pytest.raises(s2sad.DifferentiationError):
        s2sad.vjp(case.function, *case.args)


def needs_a_case(rule):
    is_ours = str(getattr(rule.function, "__module__", "")).startswith("s2sad")
    is_private = re.match("_[a-z]", getattr(rule.function, "__name__", ""))
    if rule.constant or rule.custom or is_ours or is_private:
        return False  # Helpers are reached through the functions that use them.
    if rule.primitive and not rule.composite and rule.primitive.derivative in (None, Constant()):
        return False
    return bool(rule.primitive or rule.composite)


def test_every_rule_has_a_case():
    for library in registry._FAMILIES:
        importlib.import_module(library)
    covered = {function for case in CASES for function in case.covers}
    lacking = [rule.function for rule in registry.all_rules() if needs_a_case(rule)]
    assert ", ".join(table.name_of(function) for function in lacking if function not in covered) == ""
