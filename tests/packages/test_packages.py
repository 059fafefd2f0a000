"""The table in docs/packages.md. A package that is not installed is skipped."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import s2sad
from packages.objectives import PROGRAMS
from s2sad.errors import OpaqueCallError

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore")]


def differences(function, x):
    return np.array([(function(x + h) - function(x - h)) / (2 * h.sum()) for h in np.diag(1e-6 * np.abs(x))])


@pytest.mark.parametrize("mode", ["reverse", "forward"])
@pytest.mark.parametrize("name", PROGRAMS)
def test_gradient(name, mode):
    pytest.importorskip(name.partition("__")[0])
    function, (x,) = PROGRAMS[name]
    want, derivative = differences(function, x), s2sad.value_and_grad(function, mode=mode)
    for _ in range(2):
        value, gradient = derivative(x)
        assert_allclose(value, function(x), rtol=1e-10)
        assert_allclose(gradient, want, rtol=1e-5, atol=1e-7 * np.abs(want).max())


def test_a_compiled_extension_is_refused_with_the_rule_to_write():
    gsw = pytest.importorskip("gsw")
    with pytest.raises(OpaqueCallError, match=r"@s2sad.vjp_rule\("):
        s2sad.grad(lambda salinity: gsw.rho(salinity, 10.0, 100.0))(35.0)
