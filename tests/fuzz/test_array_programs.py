"""Random array code of the kinds that native code fuses, batches and shares out, against the complex step."""

import linecache
import os
import random
import textwrap

import numpy as np
import pytest

import s2sad
from s2sad.backend.native.loops import guesses
from s2sad.backend.native.loops.passes import parallel
from s2sad.compiler.executable import Executable
from s2sad.optimize.native import batching

# Each of A, B and C stands for some square matrix, and X and Y for some vector.
STATEMENTS = """
A = np.tanh(B) + 0.5 * C.T
A = B * X[:, None] - Y
A[:] = 0.2 * B @ C + 0.5 * A
A += np.outer(X, Y) / 4
A -= np.mean(B, axis=0)
A *= 0.9
A[1:-1, 1:-1] = 0.25 * (B[2:, 1:-1] + B[:-2, 1:-1] + C[1:-1, 2:] * B[1:-1, :-2])
A[1:] -= 0.3 * (B[1:] - B[:-1]) * C[1:]
A[:, :-1] += 0.3 * np.sin(B[:, 1:])
A[:, -1] = A[:, -2]
A[::2] = B[::2, ::-1] * 0.7
A = np.exp(0.3 * B) / np.sum(np.exp(0.3 * B), axis=1, keepdims=True)
A = np.sum(B[:, :, None] * C[None], axis=1) / n
A = np.einsum("ki,jk->ij", B, C) / n
A = (B.reshape(n, 1, n) @ C).reshape(n, n) / n
A = np.triu(B) @ np.diag(X) / 2
X = 0.3 * A @ Y
X = np.sin(Y @ A / n)
X += np.sum(A * B, axis=0) / n
X[1:] = Y[:-1] * X[1:]
X[:] = np.flip(Y) * 0.8
X = Y[order] * X
s += np.sum(A @ B) / n
s += np.sum(X @ A) * s / n**2
s += np.sum(A[B.real > 0] ** 2) / n
m = A.real > 0.1; A[m] = 1 / (1 + A[m] * B[m] ** 2) ** 1.5
m = X.real > Y.real; X[m] += Y[m] * s; s += np.sum(Y[m]) / (1 + len(Y[m]))
A[B.real < 0] = s
for i in range(n): A[i, i:] = B[:, i] @ C[:, i:] / n
for i in range(n - 1): A[i + 1 :, i] += B[i + 1 : n] @ C[i] / n
for i in range(1, n): s += np.sum(np.tanh(B[i] @ C[:, :i])) / n**2
for i in range(n): X[i] = np.tanh(B[i] @ Y)
for i in range(n): A[i] = np.sin(B @ C[i] / n)
for i in range(1, n): A[:, i] = 0.5 * A[:, i - 1] * B[:, i] + C[:, i] / (2 + B[:, i - 1] ** 2)
for i in range(n): X[i] = (Y[i] - A[i, :i] @ X[:i] / n) / 2
for i in range(n):|    for j in range(n): A[i, j] += B[i + 1 :, i] @ A[i + 1 :, j] / n
for i in range(n):|    for j in range(i): A[i, j] -= A[i, :j] @ A[:j, j] / n; A[i, j] *= np.cos(A[j, j])
for i in range(n):|    for j in range(i + 1, n): A[:, j] -= B[:, i] * (B[:, i] @ A[:, j]) / n**2
for i in range(2): d = X[:, None] - X; X += np.sum(d / (1 + d * d), axis=1) / n
for i in range(2): e = A.copy(); A[1:] = (e[1:] - e[:-1]) * e[1:] / 3 + 0.5 * B[1:]
""".strip().splitlines()


def program(seed):
    chance = random.Random(seed)
    lines = []
    for line in chance.choices(STATEMENTS, k=chance.randint(2, 5)):
        matrices = chance.choices("abc", k=3) if chance.random() < 0.4 else chance.sample("abc", 3)
        names = dict(zip("ABCXY", [*matrices, *chance.choices("xy", k=2)]))
        lines += line.translate(str.maketrans(names)).split("|")
    if chance.random() < 0.3:
        lines = ["for step in range(2):", *(f"    {line}" for line in lines)]
    total = chance.choice(["np.sum(a) + np.sum(b + c)", "np.sum(np.sin(a) * b) + np.sum(c * c)"])
    lines = ["n, s = len(x), 0.1 * x[0]", *lines, f"return {total} + x @ y + s"]
    return "def f(a, b, c, x, y, order):\n" + textwrap.indent("\n".join(lines), "    ") + "\n"


def compiled(text):
    name = f"<arrays {hash(text)}>"
    linecache.cache[name] = len(text), None, text.splitlines(True), name
    exec(compile(text, name, "exec"), namespace := {"np": np})
    return namespace["f"]


FIRST, COUNT = (int(os.environ.get(name, usual)) for name, usual in [("S2SAD_SEED", 0), ("S2SAD_FUZZ", 4)])


@pytest.mark.parametrize("seed", range(FIRST, FIRST + COUNT))
def test_both_back_ends_agree_with_the_complex_step(seed, monkeypatch):
    monkeypatch.setattr(batching, "TRIPS", 4)
    if seed % 2:
        monkeypatch.setattr(parallel, "_LEAST_WORK", 8)
        monkeypatch.setattr(guesses, "_LARGE", 0)
    function, chance = compiled(text := program(seed)), np.random.default_rng(seed)
    gradients = [s2sad.value_and_grad(function, (0, 1, 2, 3, 4), backend=x) for x in ("python", "native")]
    for n in (3, 26 if seed % 3 else 9):
        point, direction = ([chance.normal(size=(n,) * k) / 2 for k in (2, 2, 2, 1, 1)] for _ in range(2))
        order = chance.integers(-n, n, n)
        expected = function(*(x + 1e-30j * d for x, d in zip(point, direction)), order)
        for gradient in gradients:
            with monkeypatch.context() as patched:
                if gradient is gradients[1]:
                    patched.setattr(Executable, "python", property(lambda _: pytest.fail(f"gave up\n{text}")))
                value, slopes = gradient(*point, order)
            terms = [slope * d for slope, d in zip(slopes, direction)]
            np.testing.assert_allclose(value, expected.real, 1e-9, 1e-10, err_msg=text)
            size = sum(np.sum(abs(term)) for term in terms)
            np.testing.assert_allclose(
                sum(map(np.sum, terms)), expected.imag * 1e30, 0, 1e-9 * size, err_msg=text
            )
