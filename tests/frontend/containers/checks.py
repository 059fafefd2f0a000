"""What the tests of containers share."""

import numpy as np
import pytest

from s2sad.compiler import pipeline


@pytest.fixture
def compiled_only(monkeypatch):
    """Fails the test if a call is left to the dispatcher."""

    def fail(callee, request, verdict):
        pytest.fail(f"declined: {verdict.reason.why} at {verdict.reason.calls}")

    monkeypatch.setattr(pipeline, "_declined", fail)


def directional_difference(f, x, step=1e-7):
    direction = np.random.default_rng(0).normal(size=x.shape)
    return direction, (f(x + step * direction) - f(x - step * direction)) / (2 * step)
