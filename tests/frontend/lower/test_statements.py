"""Any number of jumps gives code of proportionate size and bounded depth."""

import pytest

from frontend.lowered import check, lowered
from s2sad.ir.nodes import If, blocks_of, walk
from s2sad.syntax.source import register_source

COUNT = 90


def with_many(jump):
    steps = "".join(f"  if x < {k}:\n   {jump}\n  x = x - 0.25\n" for k in range(COUNT))
    text, file, namespace = f"def f(x, n):\n for _ in range(n):\n{steps} return x\n", f"<many {jump}>", {}
    register_source(file, text)
    exec(compile(text, file, "exec"), namespace)
    return namespace["f"]


def depth(block):
    return 1 + max((depth(inner) for each in block.body for inner in blocks_of(each)), default=0)


@pytest.mark.parametrize("jump", ["return 2 * x", "break", "continue"])
def test_many_jumps(jump):
    f = with_many(jump)
    check(f, *[(x, 2) for x in (-1.0, 48.5, 49.5, 51.0, 105.0, 120.0, 500.0)])
    body = lowered(f, 1.0, 2).function.body
    assert sum(isinstance(each, If) for each in walk(body)) < COUNT + 10
    assert depth(body) < COUNT / 2
