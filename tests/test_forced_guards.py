"""A sample of the conformance cases and the random programs, with guards and guesses forced.

`tools/test --guards fail tests/conformance` and `tools/check-programs --guards fail` run them all.
"""

import random

import numpy as np
import pytest

import s2sad
from benchmarks.everyday import PROGRAMS
from conformance import test_conformance
from conformance.case import load
from forcing import forced
from fuzz.wide_agreement import check
from fuzz.wide_programs import ALL_THEMES, wide_program

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")


@pytest.mark.parametrize("outcome", ["pass", "fail"])
def test_cases_and_programs(outcome):
    with forced(outcome) as failures:
        for case in load("language")[::16]:
            test_conformance.test_first_order(case, "python")
        check(wide_program(1, ALL_THEMES), 1)
    assert outcome == "pass" or failures.keys() >= {"binder", "spelling", "sweep"}


class Sampler:
    def __init__(self):
        self.rng, self.draws = random.Random(0), []

    def loss(self, x):
        self.draws.append(draw := self.rng.random())
        print("drawn")
        return np.sum(draw * x * x)


@pytest.mark.parametrize("backend", ["python", pytest.param("native", marks=pytest.mark.slow)])
def test_effects_happen_once(backend, capsys):
    sampler, stream, x = Sampler(), random.Random(0), np.array([1.0, 2.0])
    with forced("fail") as failures:
        gradient = s2sad.grad(sampler.loss, backend=backend)
        for _ in range(4):
            np.testing.assert_allclose(gradient(x), 2 * stream.random() * x)
    assert len(sampler.draws) == 4 and capsys.readouterr().out == "drawn\n" * 4
    assert failures["transaction"] and (backend == "python" or failures["native guess"])


@pytest.mark.slow
@pytest.mark.parametrize("outcome", ["pass", "fail"])
@pytest.mark.parametrize("name", PROGRAMS)
def test_everyday_programs_leave_what_plain_calls_do(name, outcome):
    """Each call starts from the state that the one before has left."""
    f, args = PROGRAMS[name](1)
    values = [f(*args) for _ in range(3)]
    f, args = PROGRAMS[name](1)
    expected = [s2sad.grad(f, backend="python")(*args) for _ in range(3)]
    f, args = PROGRAMS[name](1)
    with forced(outcome):
        found = [s2sad.value_and_grad(f, backend="python")(*args) for _ in range(3)]
    np.testing.assert_allclose([value for value, _ in found], values, 1e-10)
    np.testing.assert_allclose([gradient for _, gradient in found], expected, 1e-8, 1e-12)
