"""A solver's function prints, logs and draws under a derivative just as it does in the plain call."""

import logging
import random

import numpy as np
import pytest
from scipy import integrate, optimize
from scipy.sparse.linalg import LinearOperator, cg, eigsh, gmres

import s2sad

log = logging.getLogger("user")
rng = np.random.default_rng(0)


def note(x):
    print("called")
    log.warning("called")
    rng.normal(), np.random.rand(), random.random()
    return x


def cubic(x, a):
    return note(x) ** 3 - a


def bowl(x, a):
    return np.sum((note(x) - a**2) ** 2 + 0.1 * x**4)


def decay(t, y, a):
    return -a * note(y)


def halved(t, y, a):
    return note(y)[0] - 0.5


halved.terminal = True


class Cubic:
    def __init__(self, a):
        self.a = a

    def __call__(self, x):
        return cubic(x, self.a)


def operator(a):
    return LinearOperator((4, 4), lambda v: (np.arange(4.0) + a**2) * np.ravel(note(v)), dtype=float)


def stepped(a):
    stepper = integrate.RK45(lambda t, y: decay(t, y, a), 0.0, [1.0], 0.3, rtol=1e-9, atol=1e-9)
    while stepper.status == "running":
        stepper.step()
    return stepper.y[0]


def constrained(a, constraint):
    return optimize.minimize(bowl, [1.0, 0.5], (a,), "SLSQP", constraints=[constraint], tol=1e-14).x[0]


TIGHT = {"rtol": 1e-9, "atol": 1e-11}
PROGRAMS = {
    "brentq": lambda a: optimize.brentq(cubic, 0, 3, (a,)),
    "an object": lambda a: optimize.brentq(Cubic(a), 0, 3),
    "a function in args": lambda a: optimize.brentq(lambda x, f: f(x, a), 0, 3, (cubic,)),
    "fsolve": lambda a: optimize.fsolve(cubic, 1.0, a, xtol=1e-12)[0],
    "minimize": lambda a: optimize.minimize_scalar(bowl, args=(a,), tol=1e-12).fun,
    "a constraint": lambda a: constrained(a, {"type": "eq", "fun": lambda x: note(x)[0] - 2 * x[1]}),
    "a constraint's object": lambda a: constrained(
        a, optimize.NonlinearConstraint(lambda x: note(x)[0] - 2 * x[1], 0, 0)
    ),
    "curve_fit": lambda a: optimize.curve_fit(lambda t, c: c * note(t), [1.0, 2.0], [a, a * a])[0][0],
    "quad": lambda a: integrate.quad(cubic, 0, a, (a,))[0],
    "quad_vec": lambda a: integrate.quad_vec(lambda x: cubic(x, a * a), 0, 1)[0],
    "solve_ivp": lambda a: integrate.solve_ivp(decay, (0, 1), [1.0], args=(a,), **TIGHT).y[0, -1],
    "an event": lambda a: integrate.solve_ivp(decay, (0, 1), [1.0], args=(a,), events=halved, **TIGHT).t[-1],
    "odeint": lambda a: integrate.odeint(decay, [1.0], [0, 1], (a,), tfirst=True, **TIGHT)[-1, 0],
    "a stepper": stepped,
    "nested": lambda a: optimize.brentq(lambda x: integrate.quad(cubic, 0, x, (-a,))[0] - 1, 0, 3),
    "nested and constant": lambda a: optimize.brentq(
        lambda x: x * x - a * integrate.quad(note, 0, 1)[0], 0, 3
    ),
    "cg": lambda a: cg(operator(a), np.ones(4), rtol=1e-12)[0].sum(),
    "gmres": lambda a: gmres(operator(a), np.ones(4), rtol=1e-12)[0].sum(),
    "eigsh": lambda a: eigsh(operator(a), 1, v0=np.ones(4))[0][0],
}


def effects(function, capsys, caplog):
    rng.bit_generator.state = np.random.PCG64(0).state
    np.random.seed(0), random.seed(0), caplog.clear(), capsys.readouterr()
    result = function(1.3)
    lines = capsys.readouterr().out.count("\n"), len(caplog.records)
    return result, (*lines, rng.normal(), np.random.rand(), random.random())


@pytest.mark.parametrize("name", PROGRAMS)
@pytest.mark.parametrize("mode", ["reverse", pytest.param("forward", marks=pytest.mark.slow)])
def test_effects_are_the_plain_calls(name, mode, capsys, caplog):
    program = PROGRAMS[name]
    slope, found = effects(s2sad.grad(program, mode=mode, backend="python"), capsys, caplog)
    assert found == effects(program, capsys, caplog)[1]
    assert slope == pytest.approx((program(1.301) - program(1.299)) / 0.002, rel=1e-3)


@pytest.mark.parametrize("name", ["brentq", "quad", "solve_ivp"])
def test_a_second_derivative(name, capsys, caplog):
    program = PROGRAMS[name]
    curvature, found = effects(s2sad.hessian(program, backend="python"), capsys, caplog)
    assert found == effects(program, capsys, caplog)[1]
    assert curvature == pytest.approx((program(1.31) - 2 * program(1.3) + program(1.29)) / 1e-4, rel=1e-3)


def test_a_jacobian_of_several_runs(capsys, caplog):
    def roots(a):
        return optimize.fsolve(lambda x: print("called") or x**3 - a, np.ones(3))

    roots(point := np.array([1.0, 2.0, 3.0]))
    printed = capsys.readouterr().out
    jacobian = s2sad.jacobian(roots, mode="forward", backend="python")(point)
    assert capsys.readouterr().out == printed
    np.testing.assert_allclose(jacobian, np.diag(point ** (-2 / 3) / 3), atol=1e-8)


def wary(x, a):
    if x > 4:
        print("far")
    return x**3 - a


@pytest.mark.parametrize(
    ("program", "slope"),
    [
        (lambda a, end: optimize.brentq(wary, 0, end, (a,)), lambda end: 1.3 ** (-2 / 3) / 3),
        (lambda a, end: integrate.quad(wary, 0, end, (a,))[0], lambda end: -end),
    ],
    ids=["brentq", "quad"],
)
def test_a_rare_report_is_compiled_whole_until_it_is_made(program, slope, capsys, caplog):
    derivative = s2sad.grad(program, backend="python")
    for end in 3.0, 5.0:
        program(1.3, end)
        printed = capsys.readouterr().out
        with caplog.at_level(logging.INFO, "s2sad"):
            assert derivative(1.3, end) == pytest.approx(slope(end))
        assert capsys.readouterr().out == printed
        assert ("dispatched" in caplog.text) == (end > 4)
