"""Results have the real function's memory order wherever a program can tell, and `order=` goes by it."""

import numpy as np
import pytest

import s2sad
from s2sad.api.dispatched import dispatched_jvp, dispatched_vjp

GRID = np.arange(1.0, 13.0).reshape(3, 4) ** 1.5 % 7
LAYOUTS = {
    "C": GRID,
    "F": np.asfortranarray(GRID),
    "gaps": np.asfortranarray(np.repeat(GRID, 2, 0))[::2],
    "reversed": GRID[::-1].copy("F")[::-1],
}


def moved(x, step):
    """`x + step`, with the same strides."""
    base = x if x.base is None else x.base
    before = base.copy()
    x += step
    return lambda: base.__setitem__(..., before)


def check(f, x):
    """For a function that is quadratic along a line, central differences are exact."""
    along = np.cos(np.arange(x.size)).reshape(x.shape)
    sides = []
    for step in (1e-3, -1e-3):
        undo = moved(x, step * along)
        sides.append(np.array(f(x)))
        undo()
    slope, undo = (sides[0] - sides[1]) / 2e-3, moved(x, 0)
    value = np.array(f(x))
    undo()
    weights = np.sin(np.arange(1.0, value.size + 1)).reshape(value.shape)
    for found in (s2sad.jvp(f, (x,), (along,)), dispatched_jvp(f, (x,), {}, (along,), "python")):
        np.testing.assert_allclose(found, (value, slope), atol=1e-8)
    for found, pullback in (s2sad.vjp(f, x), dispatched_vjp(f, (x,), {}, (0,), "python")):
        np.testing.assert_allclose(found, value, atol=1e-8)
        assert np.sum(pullback(weights)[0] * along) == pytest.approx(np.sum(weights * slope), abs=1e-8)
    for mode in ("forward", "reverse"):
        np.testing.assert_allclose(np.tensordot(s2sad.jacobian(f, mode=mode)(x), along), slope, atol=1e-8)


def stacked_in_a_loop(x):
    parts = []
    for k in range(len(x)):
        parts.append(x + k)
    return np.stack(parts)


def joined_in_a_loop(x):
    parts = []
    for k in range(len(x)):
        parts.append(x + k)
    return np.hstack(parts)


MAKERS = {
    "pad": lambda x: np.pad(x, 1),
    "sort": lambda x: np.sort(x, axis=0),
    "delete": lambda x: np.delete(x, [0, 2], axis=1),
    "insert": lambda x: np.insert(x, 1, 0.5, axis=0),
    "stack": lambda x: np.stack([x, 2 * x], axis=-1),
    "long stack": lambda x: np.stack([x * k for k in range(14)]),
    "stacked in a loop": stacked_in_a_loop,
    "joined in a loop": joined_in_a_loop,
    "computed from one": lambda x: 2 * np.roll(x, 1, axis=1) + 1,
    "zeros_like": lambda x: np.zeros_like(x, shape=(2, 5)) + x[0, 0],
}


@pytest.mark.parametrize("layout", ["C", "F", "gaps"])
@pytest.mark.parametrize("name", MAKERS)
def test_a_write_through_ravel_reaches_what_it_does_in_numpy(name, layout):
    make = MAKERS[name]

    def f(x):
        y = make(x)
        y.ravel()[1] = x[0, 1] * x[1, 0]
        return y

    check(f, LAYOUTS[layout])


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("order", ["K", "A", "f"])
def test_orders_go_by_the_array_and_not_by_its_tangent(order, layout):
    def f(x):
        reshaped = x.reshape(2, 6, order="A" if order == "K" else order)
        return x.ravel(order) * (x * x).flatten(order)[0] ** 0 + np.ravel(x.T, order=order) + reshaped.ravel()

    check(f, LAYOUTS[layout])


@pytest.mark.parametrize("layout", LAYOUTS)
def test_an_argument_with_gaps_is_copied_by_ravel(layout):
    def f(x):
        x.T.ravel()[1] = 0.0
        return x * 1

    check(f, LAYOUTS[layout])


def test_a_layout_that_cannot_be_seen_costs_nothing():
    assert "laid_out" not in s2sad.grad(lambda x: np.sum(np.pad(x, 1) ** 2)).source(GRID)
