"""Derivatives travel to processes that lack the user's files."""

import copy
import pickle
import subprocess
import sys
import textwrap
import threading

import numpy as np
import pytest
from numpy.testing import assert_allclose

from s2sad import differentiate, grad, hessian, hvp, jacobian, value_and_grad

LOCK = threading.Lock()


@differentiate
def cubes(x):
    return np.sum(x**3)


@differentiate
def locked(x):
    return x * x if LOCK else x


class Model:
    def __init__(self):
        self.scale = 2.0
        self.gradient = grad(self.loss)

    def loss(self, x):
        return self.scale * x


@pytest.mark.parametrize(
    "derivative", [cubes, cubes.grad, hessian(cubes), grad(lambda x: cubes(2 * x)), jacobian(grad(cubes))]
)
def test_a_round_trip(derivative):
    assert_allclose(pickle.loads(pickle.dumps(derivative))(np.ones(2)), derivative(np.ones(2)))


def test_options_survive():
    assert pickle.loads(pickle.dumps(value_and_grad(lambda x, y: x * y, "y")))(2.0, 3.0) == (6, 2)
    assert pickle.loads(pickle.dumps(hvp(cubes)))(2.0, 3.0) == 36
    assert pickle.loads(pickle.dumps(jacobian(np.sin, sparsity="auto")))(np.ones(3)).nnz == 3


def test_a_function_whose_globals_cannot_travel_goes_by_name():
    assert pickle.loads(pickle.dumps(locked))(3.0) == 9


@pytest.mark.parametrize("duplicate", [copy.deepcopy, lambda x: pickle.loads(pickle.dumps(x))])
def test_an_object_stays_joined_to_its_derivative(duplicate):
    model = duplicate(Model())
    model.scale = 5.0
    assert model.gradient(1.0) == 5


def run(directory, name, text):
    (directory / name).write_text(textwrap.dedent(text))
    done = subprocess.run(
        [sys.executable, "-B", name], cwd=directory, capture_output=True, text=True, timeout=120
    )
    assert done.returncode == 0, done.stderr
    return done.stdout.split()


@pytest.fixture(autouse=True)
def finds_the_package(monkeypatch, pytestconfig):
    monkeypatch.setenv("PYTHONPATH", str(pytestconfig.rootpath))


def test_the_worker_needs_none_of_the_users_files(tmp_path):
    (tmp_path / "helpers.py").write_text("GAIN = 3.0\ndef amplify(x):\n    return GAIN * x\n")
    sender = """
        import dataclasses, pickle, typing
        import numpy as np
        import helpers, s2sad

        class Pair(typing.NamedTuple):
            left: float
            right: float = 1.0

        @dataclasses.dataclass(frozen=True)
        class Spring:
            k: float

            @property
            def half(self):
                return self.k / 2

        def opaque(x):
            return float(str(x))

        @s2sad.jvp_rule(opaque)
        def _(primals, tangents):
            return opaque(primals[0]), 100 * tangents[0]

        @s2sad.differentiate
        def power(x, n):
            return x * power(x, n - 1) if n else 1.0

        def make(offset):
            spring = lambda x: Spring(x).half * Pair(x).left
            return lambda x: spring(x) + helpers.amplify(x) + offset * power(x, 3) + opaque(x)

        with open("derivative.pickle", "wb") as file:
            pickle.dump(s2sad.grad(make(np.float64(10))), file)
    """
    run(tmp_path, "sender.py", sender)
    for name in ("sender.py", "helpers.py"):
        (tmp_path / name).unlink()
    receiver = "import pickle\nprint(pickle.load(open('derivative.pickle', 'rb'))(2.0))"
    assert run(tmp_path, "receiver.py", receiver) == ["225.0"]


def test_spawned_workers_get_functions_of_main_and_compile_once(tmp_path):
    script = """
        import multiprocessing
        import s2sad

        def compilations():
            from s2sad.compiler import cache
            return sum(len(kept) for entry in cache._variants.values() for kept in entry.values())

        if __name__ == "__main__":
            scale = 3.0

            def square(x):
                return x * x

            def f(x):
                return scale * square(x)

            with multiprocessing.get_context("spawn").Pool(1) as pool:
                print(*pool.map(s2sad.grad(f), [1.0, 2.0, 3.0], chunksize=1), pool.apply(compilations))
    """
    assert run(tmp_path, "script.py", script) == ["6.0", "12.0", "18.0", "1"]
