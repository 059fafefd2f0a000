"""Random scripts of operations, on compiled containers and on the real ones with dual numbers in them.

Many values are equal and have different derivatives, so a tie that is broken otherwise shows.
"""

import numpy as np
import pytest

import s2sad
from s2sad.testing import Dual
from tests.frontend.containers.checks import compiled_only
from tests.frontend.containers.interpreters import INTERPRETERS

X, DIRECTION = np.array([1.0, 2.0, 0.5, 1.0, 2.0]), np.array([0.3, -1.1, 0.7, 1.9, 0.2])
SLOW = [("forward", "python"), ("reverse", "native"), ("forward", "native")]
pytestmark = pytest.mark.usefixtures(compiled_only.__name__)


@pytest.mark.parametrize("interpreter", INTERPRETERS, ids=lambda f: f.__name__)
@pytest.mark.parametrize(
    ("mode", "backend"), [("reverse", "python"), *[pytest.param(*x, marks=pytest.mark.slow) for x in SLOW]]
)
def test_a_script_does_as_on_the_real_container(interpreter, mode, backend):
    gradient, rng = s2sad.value_and_grad(interpreter, mode=mode, backend=backend), np.random.default_rng(0)
    for _ in range(12):
        script = rng.integers([0, -3, -3], [12, 5, 6], size=(60, 3))
        expected = interpreter(list(map(Dual, X.tolist(), DIRECTION.tolist())), script.tolist())
        value, found = gradient(X, script)
        assert value == pytest.approx(expected.value, rel=1e-12)
        assert found @ DIRECTION == pytest.approx(expected.tangent, rel=1e-10)
