"""`to_pytensor`, against PyTensor's own finite differences."""

import pickle

import numpy as np
import pytest

import s2sad
from bridges import models

pytestmark = pytest.mark.slow
START = np.array([0.3, 0.9, 0.1])


@pytest.fixture
def pytensor():
    pytensor = pytest.importorskip("pytensor")
    with pytensor.config.change_flags(cxx="", mode="FAST_COMPILE"):
        yield pytensor


def bridged(f, result=None):
    return s2sad.bridges.to_pytensor(s2sad.differentiate(f, backend="python"), result=result)


def verify(pytensor, f, *point):
    pytensor.gradient.verify_grad(f, list(map(np.array, point)), rng=np.random.default_rng(0))


@pytest.mark.parametrize("f, result", [(models.energy, None), (models.simulate, START)])
def test_first_and_second_derivatives(pytensor, f, result):
    operation = bridged(f, result)
    verify(pytensor, operation, START, 0.2)
    verify(pytensor, lambda x, rate: pytensor.grad((operation(x, rate) ** 2).sum(), x), START, 0.2)


def test_trees_constants_and_integers(pytensor):
    summary = bridged(models.summary, {"total": 0.0, "state": START, "largest": 0})

    def loss(start, rate):
        found = summary({"start": start, "rate": rate, "weights": START, "steps": pytensor.shared(2)})
        return found["state"][found["largest"]]

    verify(pytensor, loss, START, 0.2)


def test_a_compiled_graph_pickles(pytensor):
    x = pytensor.tensor.vector()
    total = s2sad.bridges.to_pytensor(models.dispatched, result=START)(x)[0]
    compiled = pickle.loads(pickle.dumps(pytensor.function([x], [total, pytensor.grad(total, x)])))
    value, gradient = compiled(START)
    np.testing.assert_allclose(value, 0.75 * np.sin(0.3))
    np.testing.assert_allclose(gradient, [2.5 * np.sin(0.3) + 0.75 * np.cos(0.3), 0, 0])


def test_a_result_of_another_shape_is_refused(pytensor):
    with pytest.raises(s2sad.DifferentiationError, match="`result`"):
        bridged(np.sin)(pytensor.shared(START)).eval()
