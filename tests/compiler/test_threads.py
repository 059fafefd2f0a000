import threading

import numpy as np
import pytest

import s2sad
from s2sad.compiler import threads


def chain(x, scale):
    y = x.copy()
    for i in range(1, len(x)):
        y[i] = scale * np.sin(y[i - 1]) + x[i]
    return y


@pytest.mark.parametrize("mode", ["forward", "reverse"])
def test_threads_change_no_bit(mode, monkeypatch):
    pytest.importorskip("numba")
    x, jacobian = np.linspace(0, 1, 11), s2sad.jacobian(chain, (0, 1), mode=mode, backend="numba")
    monkeypatch.setattr(threads, "cores", lambda: 1)
    monkeypatch.setattr(threads, "LEAST_SECONDS_A_NUMBER", 0)
    jacobian(x, 0.5)
    alone, started = jacobian(x, 0.5), []
    np.testing.assert_allclose(alone[0], s2sad.testing.finite_difference(chain, x, 0.5), atol=1e-9)

    start = threading.Thread.start
    monkeypatch.setattr(threading.Thread, "start", lambda self: started.append(self) or start(self))
    monkeypatch.setattr(threads, "cores", lambda: 3)
    monkeypatch.setattr(threads, "LEAST_SECONDS", 1e-12)
    np.testing.assert_equal(jacobian(x, 0.5), alone)
    assert started
