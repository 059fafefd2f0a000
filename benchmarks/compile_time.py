"""How the first call's time and the generated code grow with the source, on the Python back end.

Each program repeats one piece of source, at the top of a function or inside a loop.
"""

import gc
import importlib.util
import itertools
import os
import tempfile
import textwrap
import time
from pathlib import Path
from unittest import mock

import numpy as np

import s2sad

SIZES = 200, 2000
PIECES = {
    "statements": "t = t * 0.5 + x[{j}]",
    "stores": "a[{k} + 1] = a[{k}] * x[{j}] + 1.0",
    "branches": "if t > {k}.5:\n    t = t * x[1]",
    "returns": "if t > {k}.5:\n    return t * x[1]\nt = t * x[2]",
    "helpers": "t = helper_{k}(t, x[1])",
}
X = np.array([0.1, 1.0, 0.999])
"""No product of them underflows, which would compile the careful spelling too."""
MODES = "reverse", "forward"


def source(kind, count, in_loop):
    body = "\n".join(PIECES[kind].format(k=k, j=k % 3) for k in range(count))
    if in_loop:
        body = "for _ in range(len(x)):\n" + textwrap.indent(body, "    ")
    body = f"t, a = x[0], np.zeros({count + 1})\n{body}\nreturn t + a.sum()"
    helpers = [f"def helper_{k}(t, u):\n    return t * u + {k}.0" for k in range(count * (kind == "helpers"))]
    return "\n".join(["import numpy as np", *helpers, "def f(x):", textwrap.indent(body, "    "), ""])


def loaded(text, folder):
    path = Path(folder, "program.py")
    path.write_text(text)
    spec = importlib.util.spec_from_file_location("program", path)
    spec.loader.exec_module(module := importlib.util.module_from_spec(spec))
    return module.f


def first_call(kind, count, in_loop, mode):
    """CPU seconds with an empty disk cache, and the number of lines generated."""
    with tempfile.TemporaryDirectory() as folder, mock.patch.dict(os.environ, S2SAD_CACHE_DIR=folder):
        derivative = s2sad.grad(loaded(source(kind, count, in_loop), folder), mode=mode, backend="python")
        gc.collect()  # What the last program left is not this one's cost.
        start = time.process_time()
        derivative(X)
        return time.process_time() - start, derivative.source(X).count("\n")


def cell(kind, in_loop, mode):
    first_call(kind, 3, in_loop, mode)  # The first use of a rule imports it.
    (few, short), (many, long) = (
        min(first_call(kind, count, in_loop, mode) for _ in range(2)) for count in SIZES
    )
    return f"{many:.1f} s ({many / few:.1f}, {long / short:.1f})"


def compile_time(seconds):
    columns = list(itertools.product((False, True), MODES))
    titles = [mode + ", in a loop" * in_loop for in_loop, mode in columns]
    yield f"| {SIZES[1]:,} | {' | '.join(titles)} |"
    yield "|---" + "|---:" * len(columns) + "|"
    for kind in PIECES:
        yield f"| {kind} | {' | '.join(cell(kind, *column) for column in columns)} |"
