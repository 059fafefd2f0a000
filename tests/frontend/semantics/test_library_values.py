"""Dates, settings and tables that a model reads are compiled with it, and read again at each call."""

import logging
import math
import os
import sys
from collections import ChainMap
from datetime import date, datetime, timedelta

import numpy as np
import pandas as pd
import pytest
from scipy import interpolate, sparse
from scipy.sparse.linalg import factorized, splu

import s2sad
from s2sad.cli.export import export
from s2sad.cli.targets import Target
from s2sad.testing import complex_step

START = date(2024, 1, 1)
PAYMENTS = [(START + timedelta(days=30 * k), 100.0 + k) for k in range(40)]


class Settings(dict):
    __getattr__ = dict.__getitem__


class Stages(list):
    def last(self):
        return self[-1]


SETTINGS, STAGES = Settings(dt=0.1, steps=5), Stages([0.5, 2.0])
CURVE, SERIES = np.poly1d([0.1, 0.2, 0.3]), np.polynomial.Chebyshev([0.1, 0.2, 0.3], (0, 3))


def bond(rate):
    return sum(amount * np.exp(-rate * (day - START).days / 365) for day, amount in PAYMENTS)


def working_days(x):
    day, level = START, 0.0
    while day < date(2024, 3, 1):
        level += x * (day.weekday() < 5) * math.sin(day.timetuple().tm_yday) - 0.1 * x * level
        day += timedelta(days=1)
    return level


def hours(x):
    times = [datetime(2024, 1, 1, k, 30) for k in range(20)]
    first, hour = min(times), timedelta(hours=1)
    return sum(x**2 * (t - first).total_seconds() + x * ((t - times[3]) / hour) for t in times)


def settings(x):
    for _ in range(SETTINGS.steps):
        x = x + SETTINGS["dt"] * x * x * SETTINGS.get("gain", STAGES.last()) * len(SETTINGS)
    return x * sum(STAGES) * ("dt" in SETTINGS)


def verbose(x):
    if os.environ.get("S2SAD_TEST_SCALE") or os.getenv("S2SAD_TEST_OTHER", ""):
        sys.stderr.write("scaled\n")
        return 2 * x * x
    return x * x


def polynomials(x):
    return CURVE(x) * SERIES(x)


FRAME = pd.DataFrame({"t": np.linspace(0, 1, 5), "y": np.linspace(1, 2, 5)})
RECORDS = np.array([(0.5, 1), (1.5, 2)], [("mass", float), ("count", int)])
LAYERS = ChainMap({"a": 2.0}, {"a": 1.0, "b": 3.0})
MATRIX = sparse.csc_array([[2.0, 1.0], [0.0, 3.0]])
FACTORS, SOLVE = splu(MATRIX), factorized(MATRIX)


def columns(x):
    t, y = FRAME["t"].to_numpy(), FRAME.y.values
    misfit = sum((y[k] - np.exp(x * t[k])) ** 2 for k in range(len(FRAME)))
    return misfit + x * RECORDS["mass"] @ RECORDS["count"]


def layers(x):
    return x ** LAYERS["a"] * LAYERS.get("b") * ("c" not in LAYERS)


def gauss(x):
    nodes, weights = np.polynomial.legendre.leggauss(5)
    nodes *= 2
    return weights @ np.exp(x * nodes) * np.polynomial.legendre.leggauss(5)[0][0]


def is_right_and_whole(f, caplog, backend="python"):
    with caplog.at_level(logging.INFO, "s2sad"):
        value, slope = s2sad.value_and_grad(f, backend=backend)(0.3)
    assert (value, slope) == pytest.approx((f(0.3), complex_step(f, 0.3)), rel=1e-12)
    return "dispatched" not in caplog.text


@pytest.mark.parametrize(
    "f", [bond, working_days, hours, settings, verbose, polynomials, columns, layers, gauss]
)
def test_it_is_compiled_whole(f, caplog):
    assert is_right_and_whole(f, caplog)


@pytest.mark.slow
@pytest.mark.parametrize("f", [bond, working_days, hours, settings, polynomials])
def test_once_auto_has_gone_native(f, caplog):
    from fuzz.hosting import native_at_once

    with native_at_once():
        assert is_right_and_whole(f, caplog, "auto")


def test_a_change_is_seen_by_the_next_call(caplog, monkeypatch):
    for f in bond, settings, verbose, polynomials, columns, layers:
        s2sad.grad(f, backend="python")(0.3)
    monkeypatch.setitem(globals(), "START", date(2023, 5, 1))
    monkeypatch.setitem(globals(), "CURVE", np.poly1d([1.0, 2.0]))
    monkeypatch.setitem(SETTINGS, "gain", 0.7)
    monkeypatch.setitem(globals(), "FRAME", FRAME.iloc[:3] * 2)
    monkeypatch.setitem(LAYERS.maps[0], "b", 5.0)
    monkeypatch.setenv("S2SAD_TEST_SCALE", "1")
    assert all(is_right_and_whole(f, caplog) for f in (bond, settings, verbose, polynomials, columns, layers))


def test_settings_that_the_call_changes_keep_the_changes():
    own = Settings(count=0, gain=1.0)

    def f(x):
        own["count"] += 1
        own["gain"] = 2 * x
        return own.gain * x

    assert s2sad.grad(f)(0.3) == pytest.approx(1.2)
    assert own == {"count": 1, "gain": 0.6}


def test_settings_can_be_differentiated():
    assert s2sad.grad(lambda given: given.a * given["b"] ** 2)(Settings(a=2.0, b=3.0)) == {"a": 9, "b": 12}


def test_a_duration_that_varies_is_refused():
    with pytest.raises(s2sad.DifferentiationError):
        s2sad.grad(lambda x: timedelta(days=x).total_seconds())(0.3)


@pytest.mark.parametrize("mode", ["forward", "reverse"])
def test_sparse_factors_from_outside(mode, caplog):
    def stepped(u):
        return SOLVE(FACTORS.solve(FACTORS.solve(u), "T"))

    inverse = np.linalg.inv(MATRIX.toarray())
    with caplog.at_level(logging.INFO, "s2sad"):
        found = s2sad.jacobian(stepped, mode=mode, backend="python")(np.ones(2))
    np.testing.assert_allclose(found, inverse @ inverse.T @ inverse)
    assert "dispatched" not in caplog.text


def test_a_column_that_is_differentiated():
    found = s2sad.grad(lambda frame: np.sum(frame["t"].to_numpy() * frame.y.values))(FRAME)
    np.testing.assert_allclose(found, FRAME[["y", "t"]])


def test_a_spline_is_exported():
    table = interpolate.interp1d(np.arange(5.0), np.arange(5.0) ** 3, "cubic")
    name, text = export(Target(lambda x: 1.0 * table(x), "f", 0, (0.3,), {}), "reverse")
    exec(text, module := {})
    assert module[name](1.5) == pytest.approx((1.5**3, 3 * 1.5**2))


@pytest.mark.parametrize("f", [bond, working_days, hours, settings, columns])
def test_it_is_exported(f):
    name, text = export(Target(f, "f", 0, (0.3,), {}), "reverse")
    exec(text, module := {})
    assert module[name](0.3) == pytest.approx((f(0.3), complex_step(f, 0.3)))


def test_a_token_that_is_no_number_goes_to_the_handler(caplog):
    def f(x):
        total = 0.0
        for token in "2.5 x 3 x".split():
            try:
                total += float(token)
            except ValueError:
                total *= x
        return total

    assert is_right_and_whole(f, caplog)
