import ast
import doctest
import importlib.util
import linecache
import subprocess
import sys
import textwrap

import numpy as np
import pytest

from s2sad.errors import SourceError, UnsupportedError
from s2sad.limits import MAX_NESTING, deep_stack
from s2sad.syntax.source import find_definition, is_library, register_source, source_text

SHOW = """
import ast
from s2sad.syntax.source import find_definition
def show(f): print("found:", ast.unparse(find_definition(f.__code__, f.__globals__).tree.body[-1]))
"""


def found(function):
    return find_definition(function.__code__, function.__globals__)


def text_of(function):
    return ast.unparse(found(function).tree)


def imported(path, content):
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    namespace = {"__file__": str(path)}
    exec(compile(importlib.util.decode_source(path.read_bytes()), str(path), "exec"), namespace)
    return namespace


def test_lambdas_on_one_line_are_told_apart():
    # fmt: off
    a, b, c, d, e = lambda x: x + 1, lambda x: x + 1.0, lambda x: lambda y: x * y, lambda: 0.0, lambda: -0.0
    # fmt: on
    assert [text_of(f) for f in (a, b, c, c(2), d, e)] == [
        "lambda x: x + 1",
        "lambda x: x + 1.0",
        "lambda x: lambda y: x * y",
        "lambda y: x * y",
        "lambda: 0.0",
        "lambda: -0.0",
    ]


def test_a_nested_decorated_method_keeps_its_lines_and_its_class():
    class Model:
        @staticmethod
        def loss(x):
            return np.sin(x)

    definition = found(Model.loss)
    assert definition.class_name == "Model"
    assert linecache.getline(definition.file, definition.node.body[0].lineno).strip() == "return np.sin(x)"


def test_a_function_whose_asserts_pytest_rewrote():
    def positive(x):
        assert x > 0
        return x

    assert "assert x > 0" in text_of(positive)


CLEAN = "import math\ndef f(é):\n    '''Café.'''\n    return math.sin(é) * 2\n"


@pytest.mark.parametrize(
    "content",
    [
        CLEAN.encode("utf-8-sig"),
        CLEAN.replace("\n", "\r\n").encode(),
        CLEAN.replace("\n", "\r").encode(),
        CLEAN.replace("    ", "\t").encode(),
        CLEAN.replace("def", "\f\ndef").rstrip().encode(),
        ("# -*- coding: latin-1 -*-\n" + CLEAN).encode("latin-1"),
        ("from __future__ import annotations\n" + CLEAN).encode(),
    ],
    ids=["bom", "crlf", "cr", "tabs", "form feed", "coding", "future"],
)
def test_files_as_people_save_them(tmp_path, content):
    function = imported(tmp_path / "model.py", content)["f"]
    assert text_of(function) == ast.unparse(ast.parse(CLEAN).body[1])


@pytest.mark.parametrize(
    "edited", ["def f(x):\n    return 3 * x\n", "def f(x):\n    return 2.0 * x\n", "def f("]
)
def test_an_edited_file_is_noticed(tmp_path, edited):
    function = imported(tmp_path / "model.py", "def f(x):\n    return 2 * x\n")["f"]
    (tmp_path / "model.py").write_text(edited)
    with pytest.raises(SourceError, match=r"(?s)changed since it was imported.*model\.py:1.*Reload"):
        found(function)


def test_an_edit_elsewhere_in_the_file_does_no_harm(tmp_path):
    function = imported(tmp_path / "model.py", "def f(x):\n    return 2 * x\n")["f"]
    (tmp_path / "model.py").write_text("def g(x):\n    return 3 * x\ndef f(x):\n    return 2 * x\n")
    assert "2 * x" in text_of(function)


def test_a_reloaded_module_is_read_again(tmp_path):
    for factor in (2, 30):
        function = imported(tmp_path / "model.py", f"def f(x):\n    return {factor} * x\n")["f"]
        assert f"{factor} * x" in text_of(function)


def test_code_without_source_says_what_to_do():
    with pytest.raises(SourceError, match="(?s)no source.*exec, eval.*Define it in a file"):
        found(eval("lambda x: f'{x}'"))


def test_registered_source_stands_in_for_a_missing_file(tmp_path):
    function = imported(tmp_path / "model.py", "def f(x):\n    with x:\n        return 7 * x\n")["f"]
    text = source_text(function.__code__)
    elsewhere = function.__code__.replace(co_filename=str(tmp_path / "gone.py"))
    with pytest.raises(SourceError, match="cannot be read"):
        find_definition(elsewhere)
    register_source(elsewhere.co_filename, text)
    assert "7 * x" in ast.unparse(find_definition(elsewhere).tree)


def test_nesting_has_a_stated_limit(tmp_path):
    def long_sum(terms):
        return imported(tmp_path / f"sum{terms}.py", "def f(x): return " + " + ".join("x" * terms))["f"]

    assert found(long_sum(300)).node.name == "f"
    with pytest.raises(UnsupportedError, match=f"limit is {MAX_NESTING}"):
        found(long_sum(MAX_NESTING + 1))


def test_the_recursion_limit_is_put_back():
    usual = sys.getrecursionlimit()
    with deep_stack():
        with deep_stack():
            pass
        assert sys.getrecursionlimit() > usual
    assert sys.getrecursionlimit() == usual


def test_libraries_are_told_from_the_users_code():
    assert is_library(textwrap.dedent.__code__) and is_library(np.kron.__wrapped__.__code__)
    assert is_library(find_definition.__code__) and not is_library(text_of.__code__)


def test_a_doctest():
    examples = ">>> import math\n>>> def f(x): return math.sin(x)\n>>> 'math.sin' in text_of(f)\nTrue"
    test = doctest.DocTestParser().get_doctest(examples, {"text_of": text_of}, "examples", None, 0)
    assert tuple(doctest.DocTestRunner().run(test)) == (0, 3)


def test_a_lambdify_result():
    sympy = pytest.importorskip("sympy")
    x = sympy.Symbol("x")
    assert "return x ** 2 * sin(x)" in text_of(sympy.lambdify(x, x**2 * sympy.sin(x)))


def test_a_command_line_program():
    program = SHOW + "def f(x): return 5 * x\nshow(f)"
    assert subprocess.check_output([sys.executable, "-c", program], text=True) == "found: return 5 * x\n"


@pytest.mark.skipif(sys.version_info < (3, 13), reason="earlier prompts keep no source")
def test_the_prompt():
    typed = SHOW + "\ndef f(x): return 5 * x\n\nshow(f)\n"
    assert "found: return 5 * x" in subprocess.check_output([sys.executable, "-i"], input=typed, text=True)


def test_a_jupyter_kernel():
    manager = pytest.importorskip("jupyter_client.manager")
    cells = [
        SHOW,
        "import math\n%time 1\ndef f(x):\n    return math.sin(x)\nshow(f)",
        "import asyncio\nawait asyncio.sleep(0)\nold = f\ndef f(x): return math.cos(x)\nshow(f); show(old)",
        "%%time\ndef f(x):\n    return math.tan(x)\n\nshow(f)",
        "%%time\nold = f\ndef f(x): return math.exp(x)",
        "show(old); show(f)",
        "%timeit -n1 -r 1 -q find_definition((lambda x: -x).__code__)",
        "%time g = lambda x: 2 * x\nassert ast.unparse(find_definition(g.__code__).tree.body) == '2 * x'",
        "%%prun -q\ndef f(x): return math.log(x)\nshow(f)",
    ]
    printed = []
    with manager.run_kernel(kernel_name="python3") as client:
        for cell in cells:
            hook = lambda message: printed.append(message["content"].get("text", ""))
            assert (
                client.execute_interactive(cell, output_hook=hook, timeout=120)["content"]["status"] == "ok"
            )
    lines = [line for line in "".join(printed).splitlines() if line.startswith("found")]
    assert lines == [
        f"found: return math.{name}(x)" for name in ("sin", "cos", "sin", "tan", "tan", "exp", "log")
    ]
