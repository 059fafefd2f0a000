"""Exports and graphs of functions that call SciPy's solvers."""

import importlib.util
import math
import subprocess
import sys

import numpy as np
import pytest
from scipy import integrate, interpolate, optimize

from s2sad.cli.export import export
from s2sad.cli.graph import graph
from s2sad.cli.targets import Target

TIMES = np.linspace(0, 2, 6)
FORCING = interpolate.CubicSpline(np.linspace(-1, 4, 9), np.cos(np.linspace(-1, 4, 9)))
TIGHT = {"rtol": 1e-10, "atol": 1e-12}


def by_odeint(p):
    def flat(y, t):  # The solver's own code has a function of this name.
        return [p[0] * y[0] - y[0] * y[1], y[0] * y[1] - p[1] * y[1]]

    return np.sum(integrate.odeint(flat, [1.0, p[1]], TIMES, **TIGHT) ** 2)


def by_solve_ivp(p):
    run = integrate.solve_ivp(lambda t, y: p[0] * FORCING(t) - y**2, (0, 2), [p[1]], t_eval=TIMES, **TIGHT)
    return run.y.sum()


def by_quad(p):
    return integrate.quad(lambda x: math.exp(-p[0] * x * x), 0, p[1])[0]


def to_infinity(p):
    return integrate.quad(lambda x: math.exp(-p[0] * x) / (p[1] + math.sqrt(x)), 0, np.inf)[0]


def by_dblquad(p):
    return integrate.dblquad(lambda y, x: math.sin(p[0] * x + y), 0, 1, 0, lambda x: p[1] * x)[0]


def by_brentq(p):
    return sum(optimize.brentq(lambda x: x**3 + p[0] * x - k * p[1], 0, 5, xtol=1e-14) for k in (1, 2))


def by_newton(p):
    return optimize.newton(lambda x: math.exp(p[0] * x) + x - 3 * p[1], 1.0, tol=1e-13)


def by_fsolve(p):
    return optimize.fsolve(lambda x: [x[0] ** 3 + x[1] - p[0], x[1] - p[1] * x[0]], [1, 1], xtol=1e-12).sum()


def by_least_squares(p):
    data = np.sin(p[0] * TIMES) * p[1]
    return optimize.least_squares(lambda x: x[0] * TIMES - data, [1.0], lambda x: TIMES[:, None]).x[0]


def by_minimize(p):
    def cost(x):
        return (x[0] - p[0]) ** 2 + (x[1] - x[0] * p[1]) ** 2

    def slopes(x):
        return np.array([2 * (x[0] - p[0]) - 2 * p[1] * (x[1] - x[0] * p[1]), 2 * (x[1] - x[0] * p[1])])

    return optimize.minimize(cost, [0.2, 0.2], jac=slopes, bounds=[(0, 0.5), (0, 9)], tol=1e-14).x.sum()


def exported(f, tmp_path, *args, mode="reverse"):
    name, text = export(Target(f, f.__name__, 0, args, {}), mode)
    (path := tmp_path / "out.py").write_text(text)
    assert "import s2sad" not in text and "from s2sad" not in text
    if importlib.util.find_spec("ruff"):
        lint = [sys.executable, "-m", "ruff", "check", "--isolated", "--no-cache", "--select", "F", path]
        subprocess.run(lint, check=True)
    specification = importlib.util.spec_from_file_location("out", path)
    specification.loader.exec_module(module := importlib.util.module_from_spec(specification))
    return getattr(module, name)


SLOW = [by_solve_ivp, by_quad, to_infinity, by_dblquad, by_newton, by_fsolve, by_least_squares, by_minimize]


@pytest.mark.parametrize("mode", ["reverse", pytest.param("forward", marks=pytest.mark.slow)])
@pytest.mark.parametrize(
    "f", [by_odeint, by_brentq, *(pytest.param(f, marks=pytest.mark.slow) for f in SLOW)]
)
def test_against_differences(f, mode, tmp_path):
    function, p, v = exported(f, tmp_path, np.ones(2), mode=mode), np.array([0.8, 1.3]), np.array([1.0, -2.0])
    value, found = function(p, v) if mode == "forward" else function(p)
    slope = (f(p + 1e-4 * v) - f(p - 1e-4 * v)) / 2e-4
    assert value == pytest.approx(f(p), rel=1e-13)
    assert (found if mode == "forward" else found @ v) == pytest.approx(slope, rel=2e-6)
    assert graph(Target(f, "f", 0, (p,), {})).startswith("digraph")


@pytest.mark.slow
def test_it_refuses_what_s2sad_would(tmp_path):
    def switched(p):
        return integrate.quad(lambda x: x if x < p else 0.0, 0, 2)[0]

    with pytest.raises(ValueError, match=r"test_export_of_solvers.py:\d+: .*jump"):
        exported(switched, tmp_path, 1.0)(0.7)
