"""Generated code comes from the disk cache exactly when nothing that it depends on has changed."""

import logging
import math
from unittest import mock

import numpy as np
import pytest

import s2sad
from s2sad.compiler import cache, stages
from s2sad.syntax.source import register_source


@pytest.fixture
def derive(tmp_path, monkeypatch, caplog):
    """Gives the slope of a text's `f` as a new process would, and whether any stage had to run."""
    monkeypatch.setenv("S2SAD_CACHE_DIR", str(tmp_path))
    caplog.set_level(logging.DEBUG, "s2sad")

    def derive(text, x=2.0, file="<model>", **namespace):
        monkeypatch.setattr(cache, "_variants", {})
        register_source(file, text)
        namespace.update(np=np, math=math, s2sad=s2sad)
        exec(compile(text, file, "exec"), namespace)
        caplog.clear()
        derive.gradient = s2sad.grad(namespace["f"], mode="reverse", backend="python")
        return derive.gradient(x), " ran on " in caplog.text

    return derive


MODEL = "def helper(x):\n    return {}\n\ndef f(x):\n    return x * helper(x)\n"


def test_the_same_program_is_not_made_again(derive):
    assert derive(MODEL.format("3 * x")) == (12, True)
    text = derive.gradient.source(2.0)
    assert derive(MODEL.format("3 * x")) == (12, False)
    assert derive.gradient.source(2.0) == text


def test_a_changed_helper_type_or_compiler_is_a_miss(derive, monkeypatch):
    derive(MODEL.format("3 * x"))
    assert derive(MODEL.format("4 * x")) == (16, True)
    assert derive(MODEL.format("3 * x"), np.float32(2)) == (12, True)
    monkeypatch.setattr(stages, "_compiler", lambda: "another version")
    assert derive(MODEL.format("3 * x")) == (12, True)


def test_the_same_text_may_name_another_function(derive):
    for g, expected in ((math.sin, math.sin(2) + 2 * math.cos(2)), (math.exp, 3 * math.exp(2))):
        assert derive(MODEL.format("g(x)"), g=g) == (pytest.approx(expected), True)


def test_a_changed_rule_is_a_miss(derive):
    rule = "@s2sad.jvp_rule(helper)\ndef rule(p, t):\n    return helper(p[0]), {} * t[0]\n"
    assert derive(MODEL.format("x") + rule.format(1))[0] == 4
    assert derive(MODEL.format("x") + rule.format(5))[0] == 12


def test_kept_code_raises_this_process_s_exception_at_the_user_s_line(derive):
    text = "class Bad(Exception): ...\ndef f(x):\n    if x < 0:\n        raise Bad(x)\n    return x * x\n"
    derive(text)
    assert derive(text) == (4, False)
    with pytest.raises(derive.gradient.function.__globals__["Bad"]) as caught:
        derive.gradient(-1.0)
    assert caught.traceback[-1].lineno + 1 == 4


def test_a_warning_is_given_again(derive, caplog):
    text = (
        "def f(x):\n    for _ in s2sad.checkpointed(range(3)):\n"
        "        x = x * x + 0 * np.random.default_rng().random()\n    return x\n"
    )
    for is_new in (True, False):
        assert derive(text) == (8 * 2**7, is_new)
        assert "stored, not recomputed" in caplog.text


def test_what_is_made_while_numpy_is_patched_is_not_kept(derive):
    with mock.patch("numpy.cos", np.tanh):
        derive(MODEL.format("np.sin(x)"))
    assert derive(MODEL.format("np.sin(x)")) == (pytest.approx(math.sin(2) + 2 * math.cos(2)), True)


def test_damaged_entries_are_made_again(derive, tmp_path):
    derive(MODEL.format("3 * x"))
    for path in tmp_path.iterdir():
        path.write_bytes(path.read_bytes()[:-9])
    assert derive(MODEL.format("3 * x")) == (12, True)
    assert derive(MODEL.format("3 * x")) == (12, False)
