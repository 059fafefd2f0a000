"""The code inside IPython's `%time`, `%timeit` and `%prun`, which IPython compiles but does not register."""

from __future__ import annotations

import ast
import re
import sys
from collections.abc import Iterator

_FILES = ("<timed exec>", "<timed eval>", "<magic-timeit>", "<string>")
_OPTIONS = re.compile(r"\s*(?:(?:-[nrp]\s*\d+|-[lsvDT]\s*\w\S*|-[cioqrt]+|--[\w-]+)(?:\s+|$))*")


def magic_texts(file: str) -> Iterator[str]:
    """What may have been compiled under the name `file`, from the shell's history, the latest first."""
    shell = sys.modules["IPython"].get_ipython() if file in _FILES and "IPython" in sys.modules else None
    if shell is None:
        return
    for cell in reversed(shell.history_manager.input_hist_parsed):
        for argument in _magic_arguments(cell):
            yield shell.transform_cell(_OPTIONS.sub("", argument, count=1))


def _magic_arguments(cell: str) -> Iterator[str]:
    try:
        nodes = ast.walk(ast.parse(cell)) if "_magic(" in cell else ()
    except SyntaxError:
        return
    for node in nodes:
        match node:
            case ast.Call(
                func=ast.Attribute(attr="run_line_magic" | "run_cell_magic"),
                args=[ast.Constant(value="time" | "timeit" | "prun"), *arguments],
            ):
                yield from (str(x.value) for x in arguments if isinstance(x, ast.Constant) and x.value)
