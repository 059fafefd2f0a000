import sys
import textwrap
from typing import NamedTuple

import pytest

from s2sad.cli import main

MODEL = """
    import math
    import numpy as np
    from s2sad import differentiate, jvp_rule

    WEIGHTS = np.array([1.0, -2.0, 0.5])

    def ratio(x, y):
        return np.sin(x) / y + x

    @differentiate
    def babylonian(x, steps=10):
        t = (1 + x) / 2
        for _ in range(1, steps):
            t = (t + x / t) / 2
        return t

    def running(x, scale):
        for i in range(1, len(x)):
            if x[i] > 0:
                x[i] *= scale * math.cos(x[i - 1])
        return WEIGHTS @ x[:3]

    def lazily(x):
        try:
            return 1 / x
        except KeyboardInterrupt:
            return x

    def twice(x):
        return 2 * x

    jvp_rule(twice)(lambda primals, tangents: (2 * primals[0], 3 * tangents[0]))

    class Spring:
        def __init__(self, stiffness=3.0):
            self.stiffness = stiffness

        def energy(self, x):
            return 0.5 * self.stiffness * x**2

    stiff = Spring(10.0)
"""


class Run(NamedTuple):
    status: int
    out: str
    err: str


@pytest.fixture
def write(tmp_path):
    def write(name, text):
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(textwrap.dedent(text), encoding="utf-8")

    return write


@pytest.fixture
def s2sad(tmp_path, write, monkeypatch, capsys):
    """Runs a command in a folder that holds model.py."""
    write("model.py", MODEL)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))

    def run(*words):
        try:
            status = main(words)
        except SystemExit as stop:
            status = stop.code
        finally:
            for name, module in list(sys.modules.items()):
                if str(getattr(module, "__dict__", {}).get("__file__")).startswith(str(tmp_path)):
                    del sys.modules[name]
        return Run(status, *capsys.readouterr())

    return run
