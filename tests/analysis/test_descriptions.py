"""What temporaries are called."""

import numpy as np
import pytest

import s2sad
from s2sad.analysis.descriptions import descriptions
from s2sad.frontend.entry import lower_call


def described(function, *args):
    lowered = lower_call(function, args, {}, lambda path, value: False, mode="reverse").function
    return list(descriptions(lowered).values())


@pytest.mark.parametrize(
    ("function", "expected"),
    [
        (lambda u, i, dt: np.sin(u[i - 1]), "u_im1"),
        (lambda u, i, dt: np.sin(u[-1]), "u_last"),
        (lambda u, i, dt: np.sin(u[1:-1]), "u_inner"),
        (lambda u, i, dt: np.sin(u[::-1]), "u_reversed"),
        (lambda u, i, dt: np.sin(0.5 * dt), "half_dt"),
        (lambda u, i, dt: np.sin(u * u), "u_squared"),
        (lambda u, i, dt: np.sin(u / dt), "u_over_dt"),
        (lambda u, i, dt: np.sin(u[2:] - u[1:-1] + u[:-2]), "u_terms"),
        (lambda u, i, dt: np.sin(np.exp(u)), "exp_u"),
        (lambda u, i, dt: np.where(u > dt, u, dt), "mask"),
    ],
)
def test_a_temporary_is_called_after_what_it_holds(function, expected):
    assert expected in described(function, np.ones(4), 1, 0.1)


def test_an_adjoint_is_called_after_its_temporary():
    def layer(x, w, b):
        return np.tanh(x @ w + b).sum()

    source = s2sad.grad(layer, (1, 2), backend="python").source(np.ones((2, 3)), np.ones((3, 3)), np.ones(3))
    assert "    total = x_w + b" in source and "    d_total = " in source


def test_a_description_never_takes_a_name_of_the_users():
    def f(x, half_x):
        return np.sin(0.5 * x) * np.cos(0.5 * x) * half_x

    assert s2sad.grad(f, backend="python")(0.3, 2.0) == pytest.approx(np.cos(0.3))
    assert " half_x = " not in s2sad.grad(f, backend="python").source(0.3, 2.0)
