"""`.source()` of a taped function is the text that runs."""

import dis
import math
import os
import random
import struct
import types

import numpy as np
import pytest

import s2sad
from s2sad.errors import SourceError
from s2sad.taping.rewrite.instrument import instrumented_code

X = np.array([0.3, 2.0])
READINGS = []


class Tank:
    def __init__(self, rate):
        self.rate = rate

    def drained(self, level, step):
        READINGS.append(eval("random.random()"))
        return level - step * self.rate * math.sqrt(level) * (1 if isinstance(level, float) else len([step]))


def final_level(p):
    print("draining")
    tank, level = Tank(p[0]), p[1]
    for _ in range(9):
        try:
            level = tank.drained(level, 0.1)
        except ValueError:
            break
    return level


def compiled_from(text, original):
    """The code of the function of that name, where the run's variables are cells as they are in the run."""
    cells = ", ".join(instrumented_code(original).co_freevars)
    inner = "".join(f"    {line}\n" for line in text.splitlines())
    (scope, *_) = compile(f"def scope({cells}):\n{inner}", "<source>", "exec").co_consts
    codes = [each for each in scope.co_consts if isinstance(each, types.CodeType)]
    return next(code for code in codes if code.co_name == original.__name__)


def operations(code):
    steps = [step for step in dis.get_instructions(code) if step.opname not in ("NOP", "COPY_FREE_VARS")]
    is_place = lambda step: "JUMP" in step.opname or step.opname == "FOR_ITER"
    return [
        (x.opname, None if is_place(x) or isinstance(x.argval, types.CodeType) else x.argval) for x in steps
    ]


@pytest.mark.parametrize("function", [Tank.drained, Tank.__init__])
def test_it_compiles_to_the_bytecode_that_runs(function):
    text = s2sad.grad(final_level).source(X)
    assert operations(compiled_from(text, function)) == operations(instrumented_code(function))


@pytest.mark.parametrize(("mode", "slope"), [("reverse", "d_rate = "), ("forward", "d_level")])
def test_it_has_the_control_flow_and_each_regions_derivative(mode, slope):
    text = s2sad.grad(final_level, mode=mode).source(X)
    compile(text, "<source>", "exec")
    assert all(part in text for part in ("for _ in range(9):", "except ValueError:", "type(level) is", slope))
    assert max(map(len, text.splitlines())) < 130


def test_it_is_the_same_after_calls_and_leaves_no_trace(capsys):
    gradient, state, count = s2sad.grad(final_level, backend="python"), random.getstate(), len(READINGS)
    text = gradient.source(X)
    assert (capsys.readouterr().out, random.getstate(), len(READINGS)) == ("", state, count)
    for _ in range(3):
        gradient(X)
    assert gradient.source(X) == text


@pytest.mark.parametrize(
    "act", [lambda path: path.write_text("new"), lambda path: open(path, "w"), os.remove]
)
def test_it_touches_no_file(act, tmp_path):
    (path := tmp_path / "results.txt").write_text("kept")

    def f(x):
        y = eval("x * x")
        try:
            act(path)
        except Exception:
            path.unlink()
        return y

    assert "def f(x):" in s2sad.grad(f).source(2.0)
    assert path.read_text() == "kept"


def test_a_function_whose_derivative_is_refused_is_still_shown():
    def f(x):
        return struct.unpack("d", struct.pack("d", x))[0]

    text = s2sad.grad(f).source(2.0)
    compile(text, "<source>", "exec")
    assert "def f(x):" in text and "pack`" in text


def test_without_examples_nothing_is_run():
    def f(x):
        raise KeyboardInterrupt(eval("x") * 2)

    text = s2sad.grad(f).source()
    compile(text, "<source>", "exec")
    assert "binary('mul'" in text


def test_a_variable_of_the_users_is_never_taken_for_one_of_the_rewrites():
    def similar(x):
        _s2_hat = 3 * x
        return eval("_s2_hat")

    def same(x):
        _s2_callee = eval("x")
        return _s2_callee

    assert s2sad.grad(similar)(1.0) == 3.0
    with pytest.raises(SourceError, match="`_s2_callee`"):
        s2sad.grad(same)(1.0)
