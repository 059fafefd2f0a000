"""docs/functions.md says what the registry does. `python tests/rules/listing.py` brings it up to date."""

import importlib
import math
import re

import numpy as np
import pytest
from scipy import integrate, interpolate

import s2sad
from rules import arguments, listing
from s2sad.rules import registry


def installed(module, names):
    """Those that this version of the library has."""
    return {name for name in names if hasattr(importlib.import_module(module), name.partition(".")[0])}


def test_the_page_lists_every_rule():
    listed = {module: installed(module, names) for module, names in listing.on_page().items()}
    assert listed == {module: set(names) for module, names in listing.names().items()}


@pytest.mark.slow
def test_the_page_says_which_run_natively():
    page = listing.on_page()
    wrong = [
        f"{module}.{name}"
        for module, names in listing.names().items()
        for name, function in names.items()
        if page[module][name] != listing.runs_natively(function)
    ]
    assert set(wrong) <= {"numpy.linalg.eigvals", "scipy.linalg.sqrtm"}  # Their types vary by version.


@pytest.mark.slow
def test_each_constant_of_a_case_has_the_right_derivative_or_is_listed_as_having_none():
    outcomes = arguments.outcomes()
    assert len(outcomes) > 100
    assert {key: how for key, how in outcomes.items() if how not in ("right", "refused")} == {}
    page = listing.without_derivative_on_page()
    for module, names in listing.names().items():
        for name, function in names.items():
            assert page.get((module, name)) == listing.without_derivative(function), name


X = np.linspace(0, 1, 7)
KNOTS = np.r_[0, 0, 0, 0, 0.3, 0.5, 0.7, 1, 1, 1, 1]
BUILT_FROM_CONSTANTS = {
    "BSpline": lambda t: interpolate.BSpline(t * KNOTS, X, 3)(0.4),
    "splev": lambda t: interpolate.splev(0.4, (t * KNOTS, X, 3)),
    "make_interp_spline": lambda t: interpolate.make_interp_spline(t * X, X)(0.4),
    "UnivariateSpline": lambda t: interpolate.UnivariateSpline(X, t * X)(0.4),
    "InterpolatedUnivariateSpline": lambda t: interpolate.InterpolatedUnivariateSpline(X, t * X)(0.4),
    "LSQUnivariateSpline": lambda t: interpolate.LSQUnivariateSpline(X, t * X, [0.5])(0.4),
    "quad": lambda t: integrate.quad(np.exp, 0, 1, weight="cos", wvar=t)[0],
}


@pytest.mark.slow
def test_the_table_of_other_arguments_with_no_derivative():
    rows = listing.PAGE.read_text("utf-8").partition("| no derivative in |")[2].partition("\n\n")[0]
    names = [name for row in rows.splitlines()[2:] for name in re.findall("`(.*?)`", row.split("|")[1])]
    assert names == list(BUILT_FROM_CONSTANTS)
    for function in BUILT_FROM_CONSTANTS.values():
        assert np.isfinite(function(1.0))
        with pytest.raises(s2sad.DifferentiationError):
            s2sad.grad(function)(1.0)


def test_how_much_is_covered():
    assert listing.count("numpy") >= 300
    assert listing.count("scipy") >= 80
    functions = [function for name, function in vars(math).items() if callable(function) and name[0] != "_"]
    assert [function for function in functions if registry.find(function) is None] == []
