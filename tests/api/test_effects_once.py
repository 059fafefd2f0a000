"""A derivative call has its function's effects once, however often it has to run that function."""

import logging
import random

import numpy as np
import pytest

import s2sad
from s2sad import grad, hessian, jacobian

logger = logging.getLogger("model")


class Tally:
    def __init__(self, rng):
        self.calls, self.history, self.rng = 0, [], rng

    def note(self):
        self.calls += 1
        self.history.append(self.rng.random())
        print("called")
        logger.warning("logged")


def taped(f):
    def dispatched(*args):
        locals()  # The typed tier declines this.
        return f(*args)

    return dispatched


def halved(x):
    return x / 2


@s2sad.jvp_rule(halved)
def _(primals, tangents):
    return primals[0] / 2, tangents[0] / 2


def at_a_tie(a, tally):
    tally.note()
    w, v = np.linalg.eigh(a)
    return np.sum(v[:, 2] ** 4) + w[2]


def at_a_kink(w, tally):
    tally.note()
    return np.cos(np.linalg.norm(w))


def with_a_rule(x, tally):
    tally.note()
    return halved(x) * x


def tall(x, tally):
    tally.note()
    return np.outer(np.arange(20.0), x * x).ravel()


def of_complex(z, tally):
    tally.note()
    return np.abs(z) ** 2


X, TIED = np.array([1.0, 2.0]), np.diag([1.0, 1.0, 3.0])
PYTHON, FORWARD = {"backend": "python"}, {"backend": "python", "mode": "forward"}
CASES = {
    "tie": (lambda f: grad(f, **PYTHON), at_a_tie, TIED, np.diag([0.0, 0.0, 1.0])),
    "tie, by vjp": (
        lambda f: lambda *args: s2sad.vjp(f, *args, wrt=0, **PYTHON)[1](1.0)[0],
        *(at_a_tie, TIED, np.diag([0.0, 0.0, 1.0])),
    ),
    "kink": (lambda f: hessian(f, **PYTHON), at_a_kink, 0 * X, -np.eye(2)),
    "rule": (lambda f: jacobian(f, **FORWARD), with_a_rule, X, np.diag(X)),
    "choice of mode": (
        lambda f: jacobian(f, **PYTHON),
        tall,
        X,
        np.kron(np.arange(20.0)[:, None], np.diag(2 * X)),
    ),
    "complex": (lambda f: jacobian(f, **FORWARD), of_complex, X + 1j, np.diag(2 * (X - 1j))),
    "sparse": (
        lambda f: lambda *args: jacobian(f, sparsity="auto", **PYTHON)(*args).toarray(),
        *(with_a_rule, X, np.diag(X)),
    ),
    "Hessian of a vector": (lambda f: hessian(f, **PYTHON), with_a_rule, X, np.eye(2)[:, None] * np.eye(2)),
}


@pytest.mark.parametrize("tier", [lambda f: f, taped], ids=["typed", "taped"])
@pytest.mark.parametrize(
    "name", [x if x in ("tie", "rule") else pytest.param(x, marks=pytest.mark.slow) for x in CASES]
)
def test_effects_happen_once(name, tier, capsys, caplog):
    derive, f, x, expected = CASES[name]
    derivative, tally, stream = derive(tier(f)), Tally(random.Random(0)), random.Random(0)
    for call in range(1, 4):
        np.testing.assert_allclose(derivative(x, tally), expected, atol=1e-12)
        assert (tally.calls, len(tally.history), tally.history[-1]) == (call, call, stream.random())
        assert capsys.readouterr().out == "called\n"
        assert caplog.messages.count("logged") == call


def test_a_repeated_call_that_then_meets_a_tie(capsys):
    def noisy(a):
        print("called")
        return np.sum(np.linalg.eigh(a)[1][:, 2] ** 4)

    gradient = grad(noisy, **PYTHON)
    for a in (np.diag([1.0, 2.0, 3.0]),) * 3 + (TIED,):
        np.testing.assert_allclose(gradient(a), 0, atol=1e-12)
        assert capsys.readouterr().out == "called\n"


def test_files_are_written_once(tmp_path):
    with open(tmp_path / "open.txt", "w") as handle:

        def f(x):
            handle.write("a")
            with open(tmp_path / "appended.txt", "a") as file:
                print("b", file=file, end="")
            with (tmp_path / "replaced.txt").open("w") as file:
                file.write("c")
            return halved(x) * x

        np.testing.assert_allclose(jacobian(f, **FORWARD)(X), np.diag(X))
    assert [(tmp_path / f"{x}.txt").read_text() for x in ("open", "appended", "replaced")] == ["a", "b", "c"]
