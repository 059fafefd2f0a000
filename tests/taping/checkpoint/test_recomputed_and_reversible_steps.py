"""`checkpoint` and `reversible` in dispatched code, as methods, and pickled."""

import copy
import inspect
import pickle
import threading

import numpy as np
import pytest
from long_programs import Rod, dispatch

import s2sad
from s2sad.testing import finite_difference

X = np.array([0.3, 0.9, 0.5, 0.7, 0.2, 0.8])
V = np.array([1.0, -0.5, 0.25, 2.0, -1.5, 0.75])


def check_both_orders(f, *rest):
    gradient = s2sad.grad(f, backend="python")
    want = finite_difference(f, X, *rest)
    _, pullback = s2sad.vjp(lambda x: f(x, *rest), X, backend="python")
    for scale in (1.0, 3.0):
        np.testing.assert_allclose(pullback(scale)[0], scale * want, rtol=1e-6, atol=1e-8)
    want = finite_difference(lambda x: gradient(x, *rest) @ V, X)
    np.testing.assert_allclose(s2sad.hvp(f, backend="python")(X, V, *rest), want, rtol=1e-6, atol=1e-7)
    twice = s2sad.grad(lambda x: gradient(x, *rest) @ V, backend="python")
    np.testing.assert_allclose(twice(X), want, rtol=1e-6, atol=1e-7)


class Beam(Rod):
    @s2sad.checkpoint
    def advance(self, steps=10):
        for _ in range(steps):
            self.step()
        return {"tip": self.u[-2], "rest": self.u[1:]}


def by_a_method(x, n):
    beam = Beam(x)
    ends = [beam.advance(steps=10) for _ in range(n)]
    return sum(end["tip"] * end["rest"][0] for end in ends) + beam.peaks[3] * beam.t


@s2sad.checkpoint
def layers(u, w):
    for _ in range(10):
        u = np.sin(u * w) + 0.1
    return u


def as_a_kernel(x, n):
    u = x
    for _ in range(n):
        dispatch()
        u = layers(u, w=x)
    return u @ u


def closures_within_closures(x, n):
    rng, u = np.random.default_rng(0), x

    def noisy(u):
        dispatch()
        for _ in range(5):
            u = np.sin(u * x + 0.1 * rng.normal())
        return u

    twice = s2sad.checkpoint(lambda u: s2sad.checkpoint(noisy)(noisy(u)))
    for _ in range(n):
        u = twice(u)
    return u @ u * rng.normal()


@pytest.mark.parametrize("f", [by_a_method, as_a_kernel, closures_within_closures])
def test_checkpoint_stores_only_inputs(f, warnings_logged, peak_of):
    check_both_orders(f, 2)
    assert peak_of(f, 6) - peak_of(f, 2) < 4 * 4  # The trace of one call is at least ten vectors.
    assert not warnings_logged()


def test_a_checkpointed_call_prints_once(capsys, reversals):
    @s2sad.checkpoint
    def cube(x):
        dispatch()
        print("cubing")
        return x**3

    assert s2sad.grad(lambda x: cube(cube(x)), mode="reverse")(1.1) == pytest.approx(9 * 1.1**8)
    assert (capsys.readouterr().out, reversals) == ("cubing\n" * 2, [1, 1])


def leapfrog(state, k, dt=0.1):
    dispatch()
    q = state["q"] + dt * state["p"]
    return {"q": q, "p": state["p"] - dt * k * np.sin(q), "trips": state["trips"] + 1}


def leapfrog_back(state, k, dt=0.1):
    p = state["p"] + dt * k * np.sin(state["q"])
    return {"q": state["q"] - dt * p, "p": p, "trips": state["trips"] - 1}


by_dict = s2sad.reversible(leapfrog, leapfrog_back)


class Pendulums:
    def __init__(self, x):
        self.q, self.p, self.k, self.t = x.copy(), np.cos(x), x, 0.0

    def forwards(self, dt):
        self.q += dt * self.p
        self.p = self.p - dt * self.k * np.sin(self.q + self.t)
        self.t += dt

    def backwards(self, dt):
        self.t -= dt
        self.p = self.p + dt * self.k * np.sin(self.q + self.t)
        self.q -= dt * self.p

    def shear(self, q, p):
        return q + 0.1 * p, p - 0.1 * self.k * np.sin(q + 0.1 * p)

    def unshear(self, q, p):
        p = p + 0.1 * self.k * np.sin(q)
        return q - 0.1 * p, p

    in_place = s2sad.reversible(forwards, backwards)
    sheared = s2sad.reversible(shear, unshear)


def state_in_a_dict(x, n):
    state, energies = {"q": x, "p": np.zeros_like(x), "trips": 0}, []
    while state["trips"] < n:
        state = by_dict(state, x, dt=0.1 + 1e-4 * state["trips"])
        energies.append(state["p"][0] ** 2)
    return sum(energies) + state["q"] @ state["p"]


def object_in_place(x, n):
    system = Pendulums(x)
    for i in range(n):
        dispatch()
        system.in_place(0.1 + 1e-4 * i)
    return system.q @ system.p


def bound_methods(x, n):
    system = Pendulums(x)
    step = s2sad.reversible(system.forwards, system.backwards)
    for _ in range(n):
        dispatch()
        step(0.1)
    return system.q @ system.p


def method_with_a_kick_half_way(x, n):
    system, q, p = Pendulums(x), x[::-1], x * x
    for i in range(n):
        dispatch()
        q, p = system.sheared(q, p)
        if i == n // 2:
            p *= 0.5 + x
    return q @ p


def within_a_checkpointed_loop(x, n):
    system = Pendulums(x)
    for _ in s2sad.checkpointed(range(n // 2), 2):
        dispatch()
        system.in_place(0.1)
        system.in_place(0.05)
    return system.q @ system.p


STEPPED = [state_in_a_dict, object_in_place, bound_methods, method_with_a_kick_half_way]


@pytest.mark.parametrize("f", [*STEPPED, pytest.param(within_a_checkpointed_loop, marks=pytest.mark.slow)])
def test_reversible_stores_no_state(f, warnings_logged, peak_of):
    check_both_orders(f, 4)
    assert peak_of(f, 48) - peak_of(f, 24) < 10  # The trace of one step is at least two vectors.
    assert not warnings_logged()


def test_methods_in_code_that_is_lowered_whole(warnings_logged, peak_of):
    def f(x, n):
        system, q, p = Pendulums(x), x, x * x
        for _ in range(n):
            q, p = system.sheared(q, p)
        return q @ p

    check_both_orders(f, 6)
    assert "session" not in s2sad.grad(f).source(X, 6)
    assert peak_of(f, 60) < 30
    assert not warnings_logged()


def damped(x, n, step):
    for _ in range(n):
        dispatch()
        x = step(x)
    return x @ x


def test_an_inverse_that_drifts_raises():
    halve = s2sad.reversible(lambda u: 0.5 * u + 1, lambda u: 2 * (u - 1))
    np.testing.assert_allclose(s2sad.grad(damped)(X, 4, halve), 2 * (2 + (X - 2) / 16) / 16)
    with pytest.raises(s2sad.DifferentiationError, match=r"(?s)drifted.*x = step\(x\).*checkpointed"):
        s2sad.grad(damped)(X, 80, halve)


def test_an_inverse_of_another_shape_raises():
    with pytest.raises(s2sad.DifferentiationError, match="does not give back"):
        s2sad.grad(damped)(X, 4, s2sad.reversible(np.sin, lambda u: (u, u)))


def test_a_step_that_hides_a_value_is_refused():
    def f(x):
        hidden = threading.local()
        step = s2sad.reversible(lambda u: setattr(hidden, "last", u * u) or 2 * u, lambda u: u / 2)
        return damped(x, 4, step) * hidden.last[0]

    with pytest.raises(s2sad.DifferentiationError, match="cannot be found again"):
        s2sad.grad(f)(X)


def test_a_step_with_other_state_is_stored_with_a_warning(warnings_logged):
    def f(x):
        seen = []
        step = s2sad.reversible(lambda u: seen.append(u[0]) or 2 * u, lambda u: u / 2)
        return damped(x, 4, step) * sum(seen)

    np.testing.assert_allclose(s2sad.grad(f)(X), finite_difference(f, X), rtol=1e-6)
    assert len(warnings_logged()) == 1


@pytest.mark.parametrize("duplicate", [lambda x: pickle.loads(pickle.dumps(x)), copy.deepcopy])
def test_wrappers_pickle(duplicate):
    np.testing.assert_array_equal(duplicate(layers)(X, X), layers(X, X))
    double = duplicate(s2sad.reversible(lambda u: 2 * u, lambda u: u / 2))
    np.testing.assert_allclose(s2sad.grad(damped)(X, 3, double), 128 * X)
    for f in (by_a_method, object_in_place):
        np.testing.assert_allclose(duplicate(s2sad.grad(f))(X, 3), finite_difference(f, X, 3), rtol=1e-6)
    assert duplicate(Beam(X).advance)(2)["tip"] == Beam(X).advance(2)["tip"]


def test_wrappers_look_like_their_functions():
    assert (layers.__name__, by_dict.__name__) == ("layers", "leapfrog")
    assert list(inspect.signature(Beam(X).advance).parameters) == ["steps"]
    np.testing.assert_allclose(
        s2sad.jvp(layers, (X, X), (V, None))[1],
        finite_difference(lambda t: layers(X + t * V, X), 0.0),
        rtol=1e-6,
    )
