"""Rows of a nest that run together give what they gave one after the other."""

import random

import numpy as np
import pytest

import s2sad
from backend.native.natively import Compiled, normal
from s2sad.testing import complex_step


def test_a_relaxation_keeps_every_bit():
    def relax(u):
        for i in range(1, len(u)):
            for j in range(1, u.shape[1] - 1):
                u[i, j] = 0.4 * (u[i, j - 1] + u[i - 1, j + 1]) + u[i - 1, j] ** 2 / 9

    compiled = Compiled(relax, normal(3, 3))
    assert "paired" in compiled.native.source
    for shape in [(1, 5), (3, 2), (3, 3), (3, 4), (6, 9), (7, 9)]:
        found, expected = normal(*shape), normal(*shape)
        compiled(found), relax(expected)
        np.testing.assert_array_equal(found, expected)


def nest(seed):
    """A recurrence along rows, which reads and writes other rows too, and before and after each."""
    chance = random.Random(seed)

    def near(index):
        return f"{index} + {chance.randint(-2, 2)}"

    def element(*columns):
        return f"u[{chance.choice([near('i')] * 5 + ['0'])}, {chance.choice(columns)}]"

    rows, columns = (chance.choice([f"2, {n} - 2", f"{n} - 3, 1, -1"]) for n in "nm")
    back, ends = "j + 1" if columns.endswith("-1") else "j - 1", ["0", "0", "m - 1", "3"]
    other = element(near("j"), near("j"), near("j"), "0")
    step = chance.choice(
        [f"u[i, j] = 0.5 * u[i, {back}] * {other} + s", f"s = 0.5 * s * {other} + x[i, j]"]
        + [f"u[i, j] += 0.5 * u[i, {back}] + 0.3 * {other}", f"u[i, j] = u[i, {back}] * x[i, j] - {other}"]
    )
    after = chance.choice(["pass", "total = 0.5 * total + s", f"{element(*ends)} = s * s"])
    return f"""
def nest(x):
    u, (n, m), total = x.copy(), x.shape, 0.0
    for i in range({rows}):
        s = {chance.choice(["x[i, 1]", "x[i, 1]", element(*ends)])}
        for j in range({columns}):
            {step}
        {after}
    return total + np.sum(u * u)
"""


@pytest.mark.parametrize("seed", [0, *(pytest.param(k, marks=pytest.mark.slow) for k in range(1, 60))])
def test_random_nests(seed, tmp_path):
    (path := tmp_path / "nest.py").write_text(text := nest(seed))
    exec(compile(text, str(path), "exec"), namespace := {"np": np})
    function = namespace["nest"]
    gradient = s2sad.value_and_grad(function, backend="native")
    for shape in [(9, 11), (8, 5), (8, 6), (10, 7), (4, 4)]:
        x, direction = 0.4 * normal(*shape), np.cos(9 * normal(*shape))
        value, slope = gradient(x)
        expected = complex_step(lambda t, x=x, direction=direction: function(x + t * direction), 0.0)
        np.testing.assert_allclose(
            [value, np.sum(slope * direction)], [function(x), expected], 1e-11, 0, True, text
        )
