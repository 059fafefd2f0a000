"""Random nests of `try`, `with`, loops, jumps and generators, each held against the plain call."""

import os
import random
import textwrap

import pytest

from frontend.faithful import check
from s2sad.syntax.source import register_source

PRELUDE = """
import contextlib, itertools, math

class Stop(Exception):
    def __init__(self, level):
        self.level = level

def limited(v, top):
    if v > top:
        raise Stop(v - top)
    return math.sin(v)

class Noted:
    def __init__(self, forgiven):
        self.forgiven = forgiven
    def __enter__(self):
        print("in")
    def __exit__(self, cls, error, traceback):
        print("out", cls is None)
        return cls is self.forgiven

@contextlib.contextmanager
def shielded(v):
    try:
        yield math.cos(v)
    except Stop:
        print("shielded")
    finally:
        print("left")
"""
SIMPLE = (
    *("$v = math.sin($v + $v * $k)", "$v += 0.3 * limited($v, $k)", "$v = math.sqrt($v + $k) - 0.6"),
    *("$v = math.cos($v / int(2 * $v))", "print(f'{$v:.5f}')", "$v = math.tanh((x, -x, 2 * x)[int(5 * $v)])"),
)
LOOPS = ("for _ in range(int(x + 2)):", "for _ in (0, 1):")
DRAWN = ("$v = math.sin($v + next(items, $k))", "$v = math.sin($v * next(items))")
CONSUMERS = ("for $v in values($v):", "for $v in items:", "for $v, _ in zip(values($v), range(3)):")
CLAUSES = ("ValueError", "(ZeroDivisionError, IndexError)", "Stop", "Exception", "StopIteration")
MANAGERS = ("Noted(Stop)", "Noted(ValueError)", "shielded($v) as $v", "contextlib.suppress(ValueError)")


def block(rng, depth, in_loop, yields):
    return "\n".join(statement(rng, depth, in_loop, yields) for _ in range(rng.randint(1, 2)))


def statement(rng, depth, in_loop, yields):
    def suite(head, loop=in_loop, may_yield=yields):
        return f"{head}\n{textwrap.indent(block(rng, depth - 1, loop, may_yield), '    ')}"

    kinds = ["simple", "simple", "jump", "yield"] + ["if", "loop", "try", "try", "with"] * bool(depth)
    kind, silent = rng.choice(kinds), None if yields is not False else False
    if kind == "yield" and yields is not None:
        return "yield $v" if yields else rng.choice(DRAWN)
    if kind == "jump":
        leaving = "return" if yields is not False else "return a * b + x"
        return f"if $v > $k:\n    {rng.choice([leaving, 'raise Stop($v)'] + ['break', 'continue'] * in_loop)}"
    if kind == "if":
        return "\n".join([suite("if $v > $k:"), *[suite("else:")] * rng.randint(0, 1)])
    if kind == "loop":
        return suite(rng.choice(LOOPS + CONSUMERS * (yields is False)), True)
    if kind == "with":
        return suite(f"with {rng.choice(MANAGERS)}:", may_yield=silent)
    if kind == "try":
        heads = [f"except {clause}:" for clause in rng.sample(CLAUSES, rng.randint(0, 2))]
        heads += ["else:"] * (bool(heads) and rng.random() < 0.3) + ["finally:"] * (
            not heads or rng.random() < 0.3
        )
        return "\n".join(suite(head, may_yield=silent) for head in ["try:", *heads])
    return rng.choice(SIMPLE)


def program(seed):
    rng = random.Random(seed)
    generator = f"a, b = x / 2, math.sin(3 * x)\nyield b\n{block(rng, 2, False, True)}"
    body = f"a, b, items = math.sin(x), math.cos(2 * x), values(x)\n{block(rng, 3, False, False)}"
    text = f"{PRELUDE}\ndef values(x):\n{textwrap.indent(generator, '    ')}\n"
    text += f"def f(x):\n{textwrap.indent(body, '    ')}\n    return a * x + b\n"
    while "$" in text:
        text = text.replace("$v", rng.choice("ab"), 1).replace("$k", f"{rng.uniform(0.05, 0.95):.3f}", 1)
    register_source(file := f"<control {seed}>", text)
    exec(compile(text, file, "exec"), namespace := {"__name__": "control"})
    return namespace["f"], text


@pytest.mark.parametrize("seed", range(int(os.environ.get("S2SAD_FUZZ", "12"))))
def test_control_flows_as_in_the_plain_call(seed):
    function, text = program(seed)
    print(text)
    how = {"guessing": seed % 3 > 0, "mode": ("reverse", "forward")[seed % 2]}
    check(function, 0.37, 1.21, -0.83, 2.59, whole=False, messages=False, **how)
