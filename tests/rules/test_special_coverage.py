"""How much of `scipy.special` and `scipy.stats` has a derivative. With `-s`, the tests print what has none.

Whatever is not refused must agree with finite differences. `slopes/` holds the accuracy.
"""

import warnings

import numpy as np
import pytest

pytest.importorskip("scipy")

from scipy import special, stats
from scipy.stats._distr_params import distcont

import s2sad

pytestmark = pytest.mark.slow
# Each value of these takes a quadrature or a long sum.
COSTLY = {"levy_stable", "studentized_range", "kstwo"}


def difference(function, x, step):
    with warnings.catch_warnings(action="ignore"):
        return (function(x + step) - function(x - step)) / (2 * step)


def outcome(function, x):
    """Whether the slope is right or refused, or None if the function has no slope to speak of here."""
    coarse, fine = difference(function, x, 1e-4), difference(function, x, 2e-5)
    if not np.isfinite(fine) or fine == 0 or abs(coarse - fine) > 1e-5 * abs(fine):
        return None
    try:
        with warnings.catch_warnings(action="ignore"):
            slope = s2sad.grad(function, backend="python")(x)
    except s2sad.DifferentiationError:
        return "refused"
    # Some of SciPy's inverses are found to four digits only.
    return "right" if abs(slope - fine) < 2e-4 * abs(fine) else f"{slope}, for {fine}"


def varying(function, args, position):
    before, after = args[:position], args[position + 1 :]

    def along(x):
        results = function(*before, x, *after)
        total = sum(results) if isinstance(results, tuple) else results
        return np.real(total) + 0.5 * np.imag(total)

    return along


def tally(outcomes):
    lacking = [name for name, found in outcomes.items() if found == "refused"]
    print(f"\n{len(outcomes) - len(lacking)} of {len(outcomes)}. Refused:", *lacking)
    assert {name: found for name, found in outcomes.items() if found not in ("right", "refused")} == {}
    return len(outcomes) - len(lacking)


POINTS = [
    (0.6, 0.3, 0.45, 0.35, 0.7),
    (2.3, 3.4, 0.45, 0.35, 0.7),
    (0.4, 2.3, 1.6, 0.35, 0.7),
    (2.3, 0.4, 0.7, 1.3, 0.7),
    (2.0, 5.0, 0.45, 0.35, 0.7),
    (2.0, 5.0, 0.45, 1.35, 1.7),
]


def test_two_thirds_of_the_smooth_arguments_of_ufuncs():
    ufuncs = {f.__name__: f for f in vars(special).values() if isinstance(f, np.ufunc)}
    outcomes = {}
    for name, function in sorted(ufuncs.items()):
        for k in range(function.nin) if any("l" not in types for types in function.types) else ():
            found = (outcome(varying(function, point[: function.nin], k), point[k]) for point in POINTS)
            if first := next(filter(None, found), None):
                outcomes[f"{name}:{k}"] = first
    assert tally(outcomes) >= 2 / 3 * len(outcomes)


def test_log_densities_in_the_point_and_every_parameter():
    outcomes = {}
    for name, shapes in dict(distcont).items():
        if name not in COSTLY:
            family = getattr(stats, name)
            args = (float(family.ppf(0.37, *shapes, 0.1, 1.2)), *map(float, shapes), 0.1, 1.2)
            found = {outcome(varying(family.logpdf, args, k), x) for k, x in enumerate(args)}
            outcomes[name] = min(found - {None, "right"}, default="right")
    assert tally(outcomes) >= len(outcomes) - 5
