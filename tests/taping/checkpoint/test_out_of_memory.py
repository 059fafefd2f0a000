"""A trace that outgrows the memory gives an error that says what to do, on every path."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

SCRIPT = """
import resource, sys
import numpy as np
import s2sad

def lowered(x, n):
    for _ in range(n):
        x = np.sin(x) + 0.1
    return x @ x

def dispatched(x, n):
    state = {"x": x}
    for _ in iter(range(n)):
        try:
            state["x"] = np.sin(state["x"]) + 0.1
        finally:
            pass
    return state["x"] @ x

def with_a_kernel(x, n):
    return dispatched(x, 1) + lowered(x, n)

x, backend = np.ones(200_000), sys.argv[1]
runs = [s2sad.grad(f, backend="python") for f in (dispatched, with_a_kernel)]
runs.append(s2sad.grad(lowered, backend=backend))
runs.append(lambda x, n: s2sad.vjp(lowered, x, n, backend=backend)[1](1.0))
runs.append(lambda x, n: s2sad.hvp(lowered, backend=backend)(x, x, n))
for run in runs:
    run(x, 2), run(x, 2)
in_use = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_AS, (in_use + 60 * 2**20, resource.getrlimit(resource.RLIMIT_AS)[1]))
for run in runs:
    try:
        run(x, 1000)
    except MemoryError as error:
        assert isinstance(error, s2sad.DifferentiationError), repr(error)
        assert all(f"s2sad.{tool}(" in str(error) for tool in ("checkpointed", "checkpoint", "reversible"))
        assert __file__ in str(error)
        run(x, 2)  # The trace has been let go, although the error is still held.
        print("explained")
"""


@pytest.mark.skipif(sys.platform != "linux", reason="it limits the address space")
@pytest.mark.parametrize("backend", ["python", pytest.param("numba", marks=pytest.mark.slow)])
def test_the_error_points_to_the_tools(backend, tmp_path):
    script = tmp_path / "long_run.py"
    script.write_text(SCRIPT)
    environment = {**os.environ, "PYTHONPATH": str(Path(__file__).parents[3]), "OPENBLAS_NUM_THREADS": "1"}
    done = subprocess.run([sys.executable, script, backend], capture_output=True, text=True, env=environment)
    assert done.stdout.split() == ["explained"] * 5, done.stderr
