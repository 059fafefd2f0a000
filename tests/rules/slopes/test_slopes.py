"""Every elementwise and special function's slopes against mpmath. `tools/check-slopes` is the long form."""

import cmath
import math
import os

import numpy as np
import pytest

pytest.importorskip("mpmath")
pytest.importorskip("scipy")

from scipy import special, stats

import s2sad
from rules import listing
from rules.slopes import comparing, distributions, elementary, parameters  # noqa: F401  They register the references.
from s2sad.rules import registry

POINTS, _, SEED = os.environ.get("S2SAD_SLOPES", "").partition(":")
IS_LONG = bool(POINTS)
COUNT, SEED = int(POINTS or 4), int(SEED or 0)
FIRST = [(), ("forward",), ("reverse",)]
SECOND = [("reverse", "forward")] + [("forward", "forward"), ("reverse", "reverse")] * IS_LONG
# mpmath takes seconds over these.
COSTLY = {"k0", "k1", "k0e", "k1e", "kn", "kv", "kve", "yn", "yv", "y0", "y1", "hankel1", "hankel2", "hyperu"}
COSTLY |= {"gammainc", "jv", "iv", "ive", "gammainccinv", "stdtrit", "zeta", "hyp0f1"}


def is_corner(reference):
    """Whether it repeats a function in a corner of its range, or is of a lesser function."""
    return reference.name.endswith(("large", "in a corner", "seldom used"))


def each(references, quick=lambda reference: True):
    def is_quick(reference):
        if len(reference.varied) > 2 and reference.function is not special.softmax:
            return False
        is_costly = reference.function.__name__ in COSTLY or is_corner(reference)
        return quick(reference) and not is_costly

    marked = [pytest.param(r, id=r.name, marks=[] if is_quick(r) else [pytest.mark.slow]) for r in references]
    return pytest.mark.parametrize("reference", marked)


def is_distribution(reference):
    return hasattr(getattr(reference.function, "__self__", None), "rvs")


def check(reference, dtypes, routes, count=COUNT, **options):
    compared, wrong = comparing.compare(reference, dtypes, routes, count, SEED, **options)
    assert not wrong, f"{len(wrong)} of {compared}:\n" + "\n".join(wrong[:20])
    return compared


@each(
    comparing.REFERENCES,
    lambda r: (
        not is_distribution(r) or (r.function.__name__ in ("logpdf", "logsf", "pmf") and r.name[:3] != "gen")
    ),
)
def test_double_precision(reference):
    assert (
        check(reference, comparing.dtypes_of(reference), FIRST + SECOND) > 0
        or reference.function in parameters.SEARCHED
    )


IN_ARRAYS = [r for r in comparing.REFERENCES if r.takes_arrays and not is_distribution(r)]


@each(IN_ARRAYS, lambda r: r.name.startswith("numpy") or r.function in (special.expit, special.betaln))
def test_single_precision(reference):
    check(reference, comparing.dtypes_of(reference, single=True), FIRST[1:] + SECOND * IS_LONG)


@each(
    [r for r in IN_ARRAYS if len(r.domains) > 1 and r.call is r.function and not is_corner(r)],
    lambda r: r.function in (np.power, np.arctan2, special.jv, special.xlogy, special.eval_chebyt),
)
@pytest.mark.parametrize("narrow", [np.uint8, np.float32])
def test_a_narrow_constant_beside_doubles(reference, narrow):
    wide = comparing.dtypes_of(reference)
    for position, dtype in enumerate(wide):
        varied = tuple(k for k in reference.varied if k != position)
        if varied and dtype in (np.float64, np.int64 if narrow is np.uint8 else None):
            check(reference, (*wide[:position], narrow, *wide[position + 1 :]), FIRST[2:], varied=varied)


WITH_HELPERS = (
    "numpy.arcsin numpy.hypot numpy.logaddexp numpy.tanh scipy.expit scipy.dawsn scipy.gammaln scipy.betaln"
)


@pytest.mark.slow
@each([r for r in comparing.REFERENCES if r.name in WITH_HELPERS.split() or r.function is special.beta])
def test_native_code(reference):
    pytest.importorskip("numba")
    assert check(reference, comparing.dtypes_of(reference), FIRST[1:2] + SECOND[:1], 40, backend="numba") > 0


def needs_a_reference(rule):
    function = rule.function
    if not listing.carries_derivative(rule):
        return False
    name = getattr(function, "__name__", "_")
    if name.startswith("_") or str(getattr(function, "__module__", "")).startswith("s2sad"):
        return False  # Helpers are reached through the functions that use them.
    if isinstance(getattr(function, "__self__", None), (stats.rv_continuous, stats.rv_discrete)):
        return bool(rule.composite)
    if any(getattr(module, name, None) is function for module in (math, cmath, special)):
        return name != "isclose"
    is_elementwise_ufunc = isinstance(function, np.ufunc) and function.signature is None
    return is_elementwise_ufunc or bool(rule.primitive and rule.primitive.ufunc)


def test_every_elementwise_and_special_function_has_a_reference():
    covered = {reference.function for reference in comparing.REFERENCES}
    lacking = [r.function for r in registry.all_rules() if needs_a_reference(r) and r.function not in covered]
    assert [comparing.name_of(function) for function in lacking] == []


@pytest.mark.slow
def test_voigt_profile_outside_its_domain_is_scipys():
    def profile(x, sigma, gamma):
        return special.voigt_profile(x, sigma, gamma)

    values = [0.0, 1.0, -1.0, 20.0, np.inf, -np.inf, np.nan]
    grid = np.array(np.meshgrid(values, values, values))
    with np.errstate(all="ignore"):
        value, _ = s2sad.jvp(profile, tuple(grid), (np.ones_like(grid[0]), None, None))
    np.testing.assert_allclose(value, profile(*grid), rtol=1e-12)
