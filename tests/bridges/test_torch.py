"""`to_torch`, against PyTorch's own finite differences."""

import pickle

import numpy as np
import pytest

import s2sad
from bridges import models

pytestmark = pytest.mark.slow


@pytest.fixture
def torch():
    return pytest.importorskip("torch")


def bridged(f):
    return s2sad.bridges.to_torch(s2sad.differentiate(f, backend="python"))


def leaves(torch, *values):
    return [torch.tensor(np.array(value), requires_grad=True) for value in values]


@pytest.mark.parametrize(
    "f, point",
    [
        (models.simulate, ([0.3, 0.9, 0.1], 0.2)),
        (models.energy, ([0.3, 0.9, 0.1], 0.2)),
        (models.dispatched, ([0.3, 0.9],)),
        (models.spiral, ([0.3 + 1j, 0.9 - 2j], 0.4)),
    ],
)
def test_both_modes_and_second_derivatives(torch, f, point):
    inputs = leaves(torch, *point)
    assert torch.autograd.gradcheck(bridged(f), inputs, check_forward_ad=True)
    assert torch.autograd.gradgradcheck(bridged(f), inputs, check_fwd_over_rev=True)


def test_trees_constants_keywords_and_integer_results(torch):
    def layer(start, rate):
        model = {"start": start, "rate": rate, "weights": np.array([1.0, 2.0]), "steps": torch.tensor(2)}
        found = bridged(models.summary)(model=model, scale=3.0)
        assert found["largest"] == 1 and not found["largest"].requires_grad
        return found["total"], found["state"]

    inputs = leaves(torch, [0.3, 0.9], 0.2)
    assert torch.autograd.gradcheck(layer, inputs, check_forward_ad=True)
    assert torch.autograd.gradgradcheck(layer, inputs)


def test_a_layer_between_others_in_single_precision(torch):
    layer = pickle.loads(pickle.dumps(s2sad.bridges.to_torch(models.simulate)))
    x = torch.tensor([0.25, 1.0], requires_grad=True)
    torch.relu_(layer(2 * x, 0.5, steps=1)).sum().backward()
    assert x.grad.dtype == torch.float32 and x.tolist() == [0.25, 1.0]
    np.testing.assert_allclose(x.grad, [2 + np.cos(0.5), 2], 1e-6)
    with torch.no_grad():
        np.testing.assert_allclose(layer(x, 0.5, 1), [0.25, 1 + 0.5 * np.sin(0.25)], 1e-6)


def test_the_transforms_of_torch_func(torch):
    ours, theirs = bridged(lambda x: np.sum(np.sin(x) * x[0])), lambda x: torch.sum(torch.sin(x) * x[0])
    func, points = torch.func, torch.tensor([[0.3, 0.9], [1.0, 2.0], [0.1, 0.2]], dtype=torch.float64)
    for transform in func.grad, func.jacrev, func.jacfwd, func.hessian:
        torch.testing.assert_close(transform(ours)(points[0]), transform(theirs)(points[0]))
        torch.testing.assert_close(func.vmap(transform(ours))(points), func.vmap(transform(theirs))(points))


def test_a_gradient_is_that_of_the_numbers_that_were_drawn(torch):
    np.random.seed(0)
    (x,) = leaves(torch, [1.0, 1.0])
    y = bridged(models.noisy)(x)
    y.sum().backward()
    assert x.grad.tolist() == y.tolist()
    with pytest.raises(s2sad.DifferentiationError, match="another result"):
        torch.func.jvp(bridged(models.noisy), (x,), (x,))


def test_a_captured_tensor_in_the_result_is_refused(torch):
    (weight,) = leaves(torch, 2.0)
    with pytest.raises(s2sad.DifferentiationError, match="each tensor as an argument"):
        bridged(lambda x: weight * float(x))(torch.tensor(1.0))


def test_under_torch_compile(torch):
    layer = bridged(models.simulate)
    compiled = torch.compile(lambda start, rate: layer(2 * start, rate).sin(), backend="aot_eager")
    assert torch.autograd.gradcheck(compiled, leaves(torch, [0.2, 0.4, 0.1], 0.2))


def test_explain_takes_tensors(torch):
    assert "compiled whole" in str(bridged(models.simulate).explain(*leaves(torch, [0.3, 0.9], 0.2)))


@pytest.mark.parametrize("options", [{}, {"backend": "native"}, {"memory": "1MB"}])
def test_the_options_of_the_decorator(torch, options):
    pytest.importorskip("llvmlite")
    layer = s2sad.bridges.to_torch(s2sad.differentiate(models.simulate, **options))
    inputs = leaves(torch, [0.3, 0.9, 0.1], 0.2)
    assert torch.autograd.gradcheck(layer, inputs, check_forward_ad=True)
    assert torch.autograd.gradgradcheck(layer, inputs)
