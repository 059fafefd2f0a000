"""Solvers in code that is compiled whole, against closed forms and differences."""

import logging
import math

import numpy as np
import pytest
import scipy.linalg
from scipy import optimize
from scipy.integrate import IntegrationWarning, dblquad, odeint, quad, solve_ivp
from scipy.interpolate import CubicSpline, interp1d

import s2sad
from s2sad.errors import UnsupportedError
from s2sad.solvers.optimize import brent
from solvers.both_modes import assert_slope, each_case, each_mode, forward, reverse

TIGHT = {"rtol": 1e-10, "atol": 1e-12}
KNOTS = np.linspace(0, 2, 6)
LINE, SPLINE = interp1d(KNOTS, 2 * KNOTS, fill_value="extrapolate"), CubicSpline(KNOTS, KNOTS**2)
CUBIC = interp1d(np.linspace(0, 1, 5), np.linspace(0, 1, 5) ** 2, "cubic")
HELD = interp1d([0.0, 1.0], [3.0, 1.0], bounds_error=False, fill_value=(3.0, 1.0))


@pytest.fixture
def at_once(caplog):
    """Nothing may be dispatched, or run one point at a time."""
    with caplog.at_level(logging.INFO, "s2sad"):
        yield
    notes = [record.getMessage() for record in caplog.get_records("call")]
    assert [note for note in notes if "dispatched" in note or "one point" in note] == []


def final(rate, y0=0.0):
    return odeint(rate, y0, [0, 1], tfirst=True, **TIGHT)[-1, 0]


def switched(t, y, k):
    d = np.zeros(1)
    if t < 0.25:
        d[0] += 2 * k * k
    elif t > 0.5:
        d[0] = k * k
    return d


def checked(t, y, k):
    if y[0] < 0:
        raise ValueError("negative")
    return [k * math.sqrt(y[0])]


def clipped(flows):
    flows[flows < 0] = 0
    return flows.sum()


def doses(k):
    y = np.zeros(1)
    for _ in range(4):
        y = solve_ivp(lambda t, y: -y, (0, math.log(2)), y + 16 / 15 * k * k, **TIGHT).y[:, -1]
    return y[0]


def fitted(k):
    return optimize.curve_fit(lambda x, a, b: a * x + b, KNOTS, k * k * KNOTS + np.cos(KNOTS))[0][0]


def reported(k):
    root, report = optimize.brentq(lambda x: math.sqrt(x) - k, 0.1, 9, full_output=True)
    return (root + report.root) / 2 if report.converged and report.iterations > 1 else 0.0


# Each is k**2 and a constant.
SQUARES = {
    "branches in time": lambda k: odeint(switched, 0, [0, 1], (k,), tfirst=True, **TIGHT)[1, 0],
    "a check": lambda k: final(lambda t, y: checked(t, y, 2 * k), 1.0) - 2 * k,
    "sums of tests": lambda k: final(lambda t, y: k * k * ((t > 0.25) + (t > 0.75))),
    "np.interp": lambda k: final(lambda t, y: np.interp(t, KNOTS, 2 * k * k * KNOTS)),
    "interp1d": lambda k: final(lambda t, y: k * k * LINE(t)),
    "spline": lambda k: quad(lambda x: 3 * SPLINE(k * x), 0, 1)[0],
    "interp1d of what varies": lambda k: quad(lambda x: k * LINE(k * x), 0, 1)[0],
    "a cubic interp1d": lambda k: quad(lambda x: 3 * CUBIC(k * x), 0, 1)[0],
    "interp1d beyond its ends": lambda k: quad(lambda x: k * k * HELD(k + 9 * x + 2), 0, 1)[0],
    "a table": lambda k: final(lambda t, y: 2.5 * k * k * KNOTS[min(int(3 * t), 2)]),
    "a product of states": lambda k: -1 / final(lambda t, y: [k * k * (y @ y)], -1.0),
    "times": lambda k: odeint(lambda y, t: t, 0, [k, 3**0.5 * k], **TIGHT)[1, 0],
    "doses": doses,
    "a mask": lambda k: final(lambda t, y: clipped(t * np.array([2 * k * k, -k]))),
    "limits": lambda k: quad(lambda x: -x, 3**0.5 * k, k)[0],
    "the whole line": lambda k: quad(lambda x: np.exp(-np.pi * (x - 1) ** 2 / k**4), -np.inf, np.inf)[0],
    "a singular end": lambda k: quad(lambda x: (1 - x) ** (1 / k**2 - 1), 0, 1)[0],
    "a wave of no height": lambda k: quad(lambda x: (k * k - 0.7 * 0.7) * (1 + np.cos(60 * np.pi * x)), 0, 1)[
        0
    ],
    "fsolve": lambda k: optimize.fsolve(lambda v: [v[0] - v[1] ** 2, v[1] - k], [1, 1], full_output=True)[0][
        0
    ],
    "a bound": lambda k: optimize.minimize(
        lambda x: x[0] + (x[1] + x[0] - k * k) ** 2, [1, 1], bounds=[(0, 2), (None, 2)]
    ).x[1],
    "curve_fit": fitted,
    "full output": reported,
    "erf": lambda k: quad(
        lambda x: k * k * (math.erf(k * x) + math.erfc(k * x)) * math.gamma(1 + 0 * x), 0, 1
    )[0],
    "nested": lambda k: (
        optimize.root_scalar(
            lambda x: quad(lambda s: 0.5 / s**0.5, 0.01, x)[0] - k + 0.1, bracket=[0.1, 9]
        ).root
    ),
}


@each_case(
    SQUARES, quick=["branches in time", "np.interp", "spline", "times", "limits", "a bound", "curve_fit"]
)
def test_compiled_whole(f, at_once):
    assert_slope(f, 0.7, 1.4, rel=1e-7)


def looping(t, y, k):
    total = 0.0
    while total < t:
        total += 0.5
    return [k * k * total / 0.75]


@each_case(
    {
        "a loop that the time ends": lambda k: final(lambda t, y: looping(t, y, k)),
        "an index that would fail": lambda k: final(
            lambda t, y: k * k * (KNOTS[5 + int(4 * t)] if t < 0.25 else 2 / 3)
        ),
        "a solver in the rate": lambda k: final(lambda t, y: optimize.brentq(lambda x: x**0.5 - k, 0, 9)),
        "dblquad": lambda k: dblquad(lambda y, x, c: c * x, 0, k, 0, lambda x: 1 / k, (2 * k,))[0],
        "many parameters": lambda k: quad(lambda x, w: 3 * x * x * (w @ w) / 300, 0, 1, (k * np.ones(300),))[
            0
        ],
        "a span that varies": lambda k: solve_ivp(lambda t, y: -y, (0, k * k), [1.0]).t[-1],
        "the covariance": lambda k: optimize.curve_fit(lambda x, a: a + 0 * x, [0, 1], [2 + k, 2 - k])[1][
            0, 0
        ],
    },
    quick=["an index that would fail", "a span that varies"],
)
def test_the_ways_out(f):
    assert_slope(f, 0.7, 1.4, rel=1e-6)


@pytest.mark.parametrize("n", [20, pytest.param(60, marks=pytest.mark.slow)])
@pytest.mark.parametrize("shape", ["chain", "ring", pytest.param("full", marks=pytest.mark.slow)])
def test_a_large_linear_system(shape, n):
    a = np.eye(n, k=1) + 2 * np.eye(n, k=-1) - 3 * np.eye(n)
    a += {"chain": 0, "ring": np.eye(n, k=n - 1), "full": np.cos(np.arange(n * n)).reshape(n, n) / n}[shape]
    y0, weights = np.sin(np.arange(n)), np.arange(n) / n

    def observed(k, y0):
        return weights @ odeint(lambda y, t: k * (a @ y), y0, [0, 0.5, 1], rtol=1e-8, atol=1e-10)[2]

    row = weights @ scipy.linalg.expm(0.7 * a)
    by_k, by_y0 = s2sad.grad(observed, (0, 1))(0.7, y0)
    np.testing.assert_allclose([by_k, *by_y0], [row @ a @ y0, *row], rtol=1e-6, atol=1e-7)
    assert s2sad.jvp(observed, (0.7, y0), (1.0, y0))[1] == pytest.approx(row @ a @ y0 + row @ y0, rel=1e-6)


@pytest.mark.slow
def test_a_coupling_that_the_first_pattern_missed():
    def last(k):
        def rate(y, t):
            d = -y
            d[-1] += y[0] * (0.9 < t < 0.95)
            return d

        return odeint(rate, k * np.eye(20)[0], np.linspace(0, 1, 41), hmax=0.02, **TIGHT)[-1, -1]

    assert_slope(last, 0.7, 0.05 / math.e)


def test_a_tangent_that_swings_while_the_state_rests():
    def swing(v):
        return solve_ivp(lambda t, y: [y[1], -100 * np.sin(y[0])], (0, 5), [0.0, v]).y[0, -1]

    assert_slope(swing, 0.0, math.sin(50) / 10, rel=1e-5)


def test_a_forcing_too_faint_for_the_solver_to_resolve():
    def level(p):
        return solve_ivp(lambda t, y: [p[0] * y[0] + p[1] * np.cos(300 * t)], (0, 1), [1.0]).y[0, -1]

    expected = (300 * math.sin(300) + math.cos(300) - 1 / math.e) / (1 + 300**2)
    assert s2sad.grad(level)(np.array([-1, 1e-10]))[1] == pytest.approx(expected, rel=1e-5)


def test_stiff_kinetics_by_bdf():
    def left(k):
        def rate(t, y):
            first, second = -k * y[0] + 1e4 * y[1] * y[2], 3e7 * y[1] ** 2
            return [first, -first - second, second]

        return solve_ivp(rate, (0, 40), [1, 0, 0], "BDF", rtol=1e-7, atol=1e-12).y[0, -1]

    assert_slope(left, 0.04, (left(0.0401) - left(0.0399)) / 2e-4, rel=1e-4)


def test_a_jacobian_in_each_mode():
    def states(p):
        return odeint(lambda y, t: -p[1] * y, p[0], KNOTS, **TIGHT)[:, 0]

    expected = np.exp(-0.5 * KNOTS)[:, None] * np.column_stack([np.ones(6), -2 * KNOTS])
    for mode in ("forward", "reverse"):
        np.testing.assert_allclose(s2sad.jacobian(states, mode=mode)(np.array([2, 0.5])), expected, atol=1e-8)


@each_case(
    {
        "len": lambda result: len(result),
        "in": lambda result: "nfev" in result,
        "get": lambda result: result.get("nfev", 0),
        "getattr": lambda result: getattr(result, "nfev", 0),
        "isinstance": lambda result: isinstance(result, optimize.OptimizeResult),
    }
)
def test_a_result_has_all_its_fields(f):
    def scaled(k):
        return k * f(optimize.root(lambda x: x - k, [0.0]))

    assert s2sad.value_and_grad(scaled)(2.0) == (scaled(2.0), scaled(1.0))


def test_the_search_takes_the_steps_of_brentq():
    if not brent.is_scipys():
        pytest.skip("this SciPy rounds otherwise, so it is called itself")
    for a, b, c in np.random.default_rng(0).uniform(0.1, 9, (300, 3)).tolist():
        for f in (lambda x: math.sin(a * x) + b * (x - c) ** 3, lambda x: min(max(a * (x - c), -1), b)):
            assert brent.search(f, 99.0, -9.0, 10**-b, 1e-15, 100) == optimize.brentq(
                f, 99, -9, (), 10**-b, 1e-15
            )


def test_brentq_keeps_its_exceptions_and_its_ends():
    with pytest.raises(ValueError, match="different signs"):
        reverse(cube_root)(-1.0)
    with pytest.raises(RuntimeError, match="converge"):
        reverse(lambda p: optimize.brentq(lambda x: x**3 - p, 0, 5, maxiter=3))(2.0)
    assert_slope(cube_root, 125.0, 1 / 75)


def cube_root(p):
    return optimize.brentq(lambda x: x**3 - p, 0, 5)


def dispatched(p):
    return next(iter(map(cube_root, {p})))


@pytest.mark.parametrize("f", [cube_root, dispatched])
def test_second_order_is_not_lost_in_compiled_code(f):
    reverse(f)(2.0)
    found = [
        s2sad.hessian(f)(2.0),
        s2sad.hvp(f)(2.0, 1.0),
        reverse(reverse(f))(2.0),
        reverse(forward(f))(2.0),
    ]
    assert found == pytest.approx([-2 / 9 * 2 ** (-5 / 3)] * 4)


def first_root(k, signs):
    total = 0.0
    for sign in signs:
        try:
            total += optimize.brentq(lambda x: x * x - sign * k**4, 0, 9)
        except ValueError:
            total += k
    return total


@pytest.mark.parametrize("signs, slope", [([1.0, 1.0], 2.8), ([1.0, -1.0], 2.4)])
def test_a_handler_catches_what_the_solver_raises(signs, slope):
    assert_slope(lambda k: first_root(k, signs), 0.7, slope)


def test_a_rate_with_effects_is_not_run_at_each_node(capsys):
    scratch = np.zeros(1)

    def rate(t, y, k):
        scratch[0] = -k * y[0]
        if t == 0:
            print("start")
        return scratch

    def f(k):
        return odeint(rate, 1.0, [0, 1], (k,), tfirst=True, **TIGHT)[1, 0]

    f(0.7)
    plain = capsys.readouterr().out
    assert reverse(f)(0.7) == pytest.approx(-math.exp(-0.7))
    assert capsys.readouterr().out in (plain, plain + "start\n")  # What it stores is found by a replay.


class Tank:
    calls = 0

    def rate(self, y, t):
        self.calls += 1
        self.outflow = self.leak * y[0]
        return [-self.outflow]

    def level(self, leak):
        self.leak = leak
        return odeint(self.rate, odeint(self.rate, 1.0, [0, 1], **TIGHT)[1], [0, 1], **TIGHT)[1, 0]


def test_a_rate_that_assigns_to_its_object():
    plain, tank = Tank(), Tank()
    plain.level(0.7)
    assert reverse(tank.level)(0.7) == pytest.approx(-2 * math.exp(-1.4))
    assert vars(tank) == vars(plain)
    assert forward(tank.level)(0.7) == pytest.approx(-2 * math.exp(-1.4))


class Reaction:
    def __init__(self, source, share):
        self.source, self.share = source, share


NETWORK = [Reaction(j % 2, 0.1) for j in range(20)]


def network(y, t, k, reactions):
    d = np.zeros(2)
    for each in reactions:
        d[each.source] -= k * each.share * y[each.source]
    return d


@pytest.mark.slow
@each_case(
    {
        "constant": lambda k: odeint(network, [1, 1], [0, 1], (k, NETWORK), **TIGHT)[1, 0],
        "made here": lambda k: odeint(
            network, [1, 1], [0, 1], (1.0, [Reaction(0, k / 20) for _ in range(20)]), **TIGHT
        )[1, 0],
        "dispatched": lambda k: odeint(
            network, [1, 1], [0, 1], (1.0, [Reaction(0, j / 20) for j in [*{k}] * 20]), **TIGHT
        )[1, 0],
    }
)
def test_a_rate_that_walks_a_list_of_objects(f):
    assert_slope(f, 0.7, -math.exp(-0.7))


@each_mode
def test_a_constant_solve_may_fail(mode):
    def f(p):
        return (
            p * optimize.root(lambda x: x * x + 1, 1.0).status + p * quad(lambda x: 1 / x, 0, 1, limit=3)[1]
        )

    with pytest.warns(IntegrationWarning):
        assert mode(f)(2.0) == f(1.0)


@each_mode
def test_an_exception_and_a_refusal_keep_their_kinds(mode):
    with pytest.raises(ValueError, match="negative"):
        mode(lambda k: final(lambda t, y: checked(t, y, k), -1.0))(1.0)
    with pytest.raises(UnsupportedError, match="at a place that varies"):
        mode(lambda k: final(lambda t, y: math.floor(3 * k * t)))(1.1)


def test_the_reverse_sweep_sees_arrays_as_the_solve_did():
    def f(k):
        weights = np.ones(2)
        root = optimize.brentq(lambda x: x * weights[0] - k, 0, 9) + quad(lambda x: k * weights[1], 0, 1)[0]
        weights[:] = 5
        return root

    assert_slope(f, 0.7, 2.0)


def test_the_reverse_sweep_sees_lists_as_the_solve_did():
    def f(k):
        powers, scales, total = [], [], 0.0
        for j in range(20):
            powers.append(j % 3)
            scales.append(k / 20)
            total += quad(lambda x: sum((n + 1) * s * x**n for n, s in zip(powers, scales)), 0, 1)[0]
            powers[0] += 1
        return total

    assert_slope(f, 0.7, 10.5)


@pytest.mark.slow
def test_native_code_calls_the_solver_back(at_once):
    def f(p):
        total = 0.0
        for k in range(1, 40):
            total += doses(k * p[0]) / k**2 + quad(lambda x: p[1] ** 2, 0, 1)[0]
        return total

    gradient = s2sad.grad(f)
    for _ in range(12):
        np.testing.assert_allclose(gradient(np.array([0.7, 0.2])), [39 * 1.4, 39 * 0.4], rtol=1e-7)
