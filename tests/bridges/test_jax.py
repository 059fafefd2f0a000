"""`to_jax`, against JAX's own finite differences."""

import numpy as np
import pytest

import s2sad
from bridges import models

pytestmark = pytest.mark.slow
START = np.array([0.3, 0.9, 0.1])


@pytest.fixture
def jax():
    jax = pytest.importorskip("jax")
    pytest.importorskip("jax.test_util")
    jax.config.update("jax_enable_x64", True)
    yield jax
    jax.config.update("jax_enable_x64", False)


def bridged(f, result=None):
    return s2sad.bridges.to_jax(s2sad.differentiate(f, backend="python"), result=result)


@pytest.mark.parametrize(
    "f, result, point",
    [
        (models.energy, None, (START, 0.2)),
        (models.simulate, START, (START, 0.2)),
        (models.dispatched, START, (START,)),
        (models.spiral, START + 0j, (START + 1j, 0.4)),
    ],
)
def test_second_derivatives_under_jit(jax, f, result, point):
    jax.test_util.check_grads(jax.jit(bridged(f, result)), point, 2, modes=["rev"], eps=1e-6)


def test_one_number_has_forward_mode_too(jax):
    jax.test_util.check_grads(bridged(models.energy), (jax.numpy.array(START), jax.numpy.array(0.2)), 1)


@pytest.mark.parametrize("is_double", [True, False])
def test_at_a_python_number(jax, is_double):
    jax.config.update("jax_enable_x64", is_double)
    cube, powers = bridged(lambda x: x**3), bridged(lambda x: np.array([x, x * x]), np.zeros(2))
    assert jax.grad(cube)(0.5) == 0.75 and jax.grad(jax.grad(cube))(0.5) == 3.0
    assert jax.jvp(cube, (0.5,), (2.0,)) == (0.125, 1.5)
    assert jax.jacrev(powers)(1.5).tolist() == [1.0, 3.0]
    assert jax.grad(cube)(0.5).dtype == (np.float64 if is_double else np.float32)


def test_under_vmap_grad_and_jacrev(jax):
    energy, simulate = bridged(models.energy), bridged(models.simulate, START)
    starts = np.array([START, 2 * START + 0.05])
    for f in energy, simulate, jax.grad(energy), jax.jacrev(simulate, 1):
        jax.test_util.check_grads(jax.jit(jax.vmap(f, (0, None))), (starts, 0.2), 1, ["rev"], eps=1e-6)
    values = jax.vmap(energy, (0, None))(starts, 0.2)
    np.testing.assert_allclose(values, [models.energy(start.copy(), 0.2) for start in starts])


def test_trees_constants_and_integers(jax):
    summary = bridged(models.summary, {"total": 0.0, "state": START, "largest": 0})

    @jax.jit
    def loss(start, rate, steps=2):
        model = {"start": start, "rate": rate, "weights": START, "steps": jax.numpy.array(steps)}
        found = summary(model, scale=3.0)
        return found["total"] + found["state"][found["largest"]]

    jax.test_util.check_grads(loss, (START, 0.2), 2, ["rev"], eps=1e-6)


def test_single_precision(jax):
    jax.config.update("jax_enable_x64", False)
    weighted = s2sad.bridges.to_jax(lambda x: np.sin(x) * START, result=START)
    jacobian = jax.jit(jax.jacrev(weighted))(START.astype(np.float32))
    gradient = jax.jit(jax.grad(s2sad.bridges.to_jax(lambda x: np.sin(x) @ START)))(START.astype(np.float32))
    assert jacobian.dtype == gradient.dtype == np.float32
    np.testing.assert_allclose([np.diag(jacobian), gradient], [np.cos(START) * START] * 2, 1e-6)


def test_refusals(jax):
    x = jax.numpy.array(START)
    with pytest.raises(s2sad.DifferentiationError, match=r"shape \(3,\).*\n.*`result`"):
        bridged(np.sin)(x)
    np.random.seed(0)
    with pytest.raises(s2sad.DifferentiationError, match="another result"):
        jax.grad(lambda x: bridged(models.noisy, START)(x).sum())(x)
