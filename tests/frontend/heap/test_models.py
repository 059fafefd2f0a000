"""Models made of objects compile whole, and leave behind just what the plain call does."""

import pytest

from frontend.heap import events, idioms  # noqa: F401  (They add to the models.)
from frontend.heap.effects import check, check_hessian
from frontend.heap.models import MODELS


def sampled(start):
    """Every model, of which a few are in the quick set."""
    return [pytest.param(x, marks=[pytest.mark.slow] * (k % 12 != start)) for k, x in enumerate(MODELS)]


@pytest.mark.parametrize("name", MODELS)
def test_gradient(name):
    check(MODELS[name])


@pytest.mark.parametrize("name", sampled(0))
def test_forward_mode(name):
    check(MODELS[name], "forward")


@pytest.mark.parametrize("name", sampled(4))
def test_pullback(name):
    check(MODELS[name], "pullback")


@pytest.mark.parametrize("name", sampled(5))
def test_hessian(name):
    check_hessian(MODELS[name])


@pytest.mark.parametrize(
    "way", ["reverse", *(pytest.param(x, marks=pytest.mark.slow) for x in ("forward", "pullback"))]
)
@pytest.mark.parametrize("name", sampled(6))
def test_natively(name, way):
    pytest.importorskip("llvmlite")
    check(MODELS[name], way, "native")
