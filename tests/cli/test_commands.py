import ast
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path
from xml.etree import ElementTree

import pytest

from s2sad.version import VERSION

AS_MODULE = [sys.executable, "-m", "s2sad"]
ENVIRONMENT = {**os.environ, "PYTHONPATH": str(Path(__file__).parents[2]), "TERM": "xterm", "NO_COLOR": ""}


def test_version_and_help(s2sad):
    assert (
        subprocess.check_output([*AS_MODULE, "--version"], text=True, env=ENVIRONMENT) == f"s2sad {VERSION}\n"
    )
    for command in ([], ["dump"], ["check"], ["graph"], ["cache"]):
        status, out, _ = s2sad(*command, "--help")
        assert status == 0 and "examples:\n  s2sad " in out


@pytest.mark.parametrize("mode", ["forward", "reverse"])
@pytest.mark.parametrize("examples", [[], ["--args", "49.0"], ["--args", "-1.5,3"], ["--args", "x=2.0"]])
def test_dump_prints_python(s2sad, mode, examples):
    status, out, err = s2sad("dump", "model.py:babylonian", "--mode", mode, *examples)
    loops = [node for node in ast.walk(ast.parse(out)) if isinstance(node, ast.For)]
    assert (status, err, len(loops)) == (0, "", 1 if mode == "forward" else 2)
    assert "d_t" in out and "\033" not in out


@pytest.mark.skipif(os.name != "posix", reason="needs a pseudo-terminal")
def test_colour_on_a_terminal(s2sad):
    screen, terminal = os.openpty()
    subprocess.run([*AS_MODULE, "dump", "model.py:babylonian"], stdout=terminal, env=ENVIRONMENT, check=True)
    assert b"\033[34md_t" in os.read(screen, 4096)
    os.close(screen), os.close(terminal)


@pytest.mark.parametrize(
    "words, status, message",
    [
        ("dump model.py", 2, "path/to/file.py:function"),
        ("dump absent.py:f", 2, "no file absent.py"),
        ("dump absent.module:f", 2, "No module named 'absent'"),
        ("dump model.py:babylon", 2, "Did you mean babylonian"),
        ("dump model.py:Spring.enrgy", 2, "Did you mean energy"),
        ("dump model.py:qqq", 2, "It defines: Spring, babylonian"),
        ("dump model.py:WEIGHTS", 2, "not a function"),
        ("dump model.py:ratio --wrt z", 2, "Its parameters are: x, y"),
        ("dump model.py:ratio --args 1.0", 2, "missing a required argument: 'y'"),
        ("dump model.py:ratio --args (", 2, "Cannot evaluate --args"),
        ("dump model.py:ratio -o absent/out.py", 2, "Cannot write"),
        ("dump broken.py:f", 2, "broken.py:1"),
        ("dump wide.py:f", 2, "UTF-16"),
        ("dump script.py:f", 2, "exits when it is imported"),
        ("check model.py:ratio", 2, "--args"),
        ("check model.py:ratio --args=", 2, "--args is empty"),
        ("graph model.py:ratio -o graph.jpg", 2, "Choose .dot, .svg"),
        ("check model.py:babylonian --args -1.0", 1, "ZeroDivisionError"),
        ("graph model.py:lazily --args 1.0", 1, "cannot be compiled whole"),
    ],
)
def test_an_error_is_one_message(s2sad, write, words, status, message):
    write("broken.py", "def f(:\n")
    Path("wide.py").write_text("def f(x): return x", encoding="utf-16")
    write("script.py", "raise SystemExit(0)\n")
    run = s2sad(*words.split())
    assert (run.status, run.out) == (status, "")
    assert message in run.err and "Traceback" not in run.err


@pytest.mark.parametrize(
    "target", ["src/lab/deep/cube.py:cube", "lab.deep.cube:cube", "odd-name/random.py:cube"]
)
def test_targets_in_packages_and_beside_neighbours(s2sad, write, tmp_path, target):
    for name in ("src/lab/__init__.py", "src/lab/deep/__init__.py"):
        write(name, "")
    for name in ("src/lab/parts.py", "odd-name/parts.py"):
        write(name, "print('loading')\ndef square(x): return x * x\n")
    write("src/lab/deep/cube.py", "from ..parts import square\ndef cube(x): return x * square(x)\n")
    write("odd-name/random.py", "from parts import square\ndef cube(x): return x * square(x)\n")
    if target.startswith("lab"):
        os.chdir(tmp_path / "src")
    status, out, err = s2sad("check", target, "--args", "2.0")
    assert (status, err) == (0, "loading\n") and re.search(r"reverse mode +12\.0 ", out)


@pytest.mark.parametrize(
    "target, args, slope",
    [("Spring.energy", "2.0", 6), ("Spring.energy", "Spring(4.0), 2.0", 8), ("stiff.energy", "2", 20)],
)
def test_methods(s2sad, target, args, slope):
    status, out, _ = s2sad("check", f"model.py:{target}", "--args", args)
    assert status == 0 and re.search(rf"forward mode +{slope}\.0 ", out)


def test_check_shows_five_methods(s2sad):
    status, out, _ = s2sad("check", "model.py:babylonian", "--args", "49.0")
    assert status == 0 and out.count(" 0.0714285714") == out.count(" ms ") == 5


@pytest.mark.parametrize("size", [4, 30])
def test_a_method_that_does_not_apply_is_no_failure(s2sad, size):
    status, out, _ = s2sad(
        "check", "model.py:running", "--wrt", "x,scale", "--args", f"np.ones({size}), scale=2.0"
    )
    assert status == 0 and re.search("complex step +does not apply", out) and out.count(" ok\n") == 3


def test_check_catches_a_wrong_rule(s2sad):
    status, out, _ = s2sad("check", "model.py:twice", "--args", "1.0")
    assert status == 1 and out.count("DISAGREES") == 2


def edges_of(dot):
    labels = dict(re.findall(r'(?m)^ *(n\d+) \[label="(.*?)"', dot))
    edges = re.findall(r'(n\d+) -> (n\d+) \[label=" (.*?) "', dot)
    return {(labels[source].split(" = ")[0], labels[target]): label for source, target, label in edges}


def test_edges_carry_partials(s2sad):
    assert edges_of(s2sad("graph", "model.py:ratio", "--wrt", "x,y").out) == {
        ("x", "v1 = np.sin(x)"): "np.cos(x)",
        ("v1", "v2 = v1 / y"): "1 / y",
        ("y", "v2 = v1 / y"): "-v2 / y",
        ("v2", "v3 = v2 + x"): "1",
        ("x", "v3 = v2 + x"): "1",
        ("v3", "return v3"): "1",
    }


def test_the_partial_of_a_square(s2sad, write):
    write("powers.py", "def f(x): return x**2 + x**11")
    assert {"2 * x", "11 * x ** 10"} <= set(
        edges_of(s2sad("graph", "powers.py:f", "--args", "1.0").out).values()
    )


@pytest.mark.skipif(not shutil.which("dot"), reason="needs Graphviz")
def test_loops_and_branches_are_clusters(s2sad):
    assert s2sad("graph", "model.py:running", "--args", "np.ones(4), 2.0", "-o", "graph.svg").status == 0
    groups = [group for group in ElementTree.parse("graph.svg").iter() if group.get("class") == "cluster"]
    assert {"for i in range(1, len(x)):", "if x[i] > 0:"} <= {group[-1].text for group in groups}


def test_svg_without_graphviz(s2sad, monkeypatch):
    monkeypatch.setenv("PATH", "")
    status, _, err = s2sad("graph", "model.py:ratio", "-o", "graph.svg")
    assert status == 2 and "needs Graphviz" in err and not os.path.exists("graph.svg")


def test_cache(s2sad, monkeypatch, tmp_path):
    from s2sad.backend import disk_cache

    monkeypatch.setenv("S2SAD_CACHE_DIR", str(tmp_path / "cache"))
    disk_cache.write(disk_cache.key_of("something"), b"content")
    assert re.search(r"entries +1\n", s2sad("cache", "info").out)
    assert s2sad("cache", "clear").status == 0
    assert re.search(r"entries +0\n", s2sad("cache", "info").out)


CACHED = """
    import s2sad

    STATE = dict()

    def f(t):
        key = {key}
        if key != STATE.get("key"):
            STATE.update(key=key, value=t**3)
        return STATE["value"]
"""


@pytest.mark.parametrize("key, status", [("t", 0), ("s2sad.stop_gradient(t)", 1)])
def test_check_calls_the_plain_function_first(s2sad, write, key, status):
    write("cached.py", CACHED.format(key=key))
    assert s2sad("check", "cached.py:f", "--args", "0.7").status == status


@pytest.mark.parametrize("command", ["dump", "graph", "check"])
def test_greek_names_on_a_stream_that_lacks_them(s2sad, tmp_path, command):
    (tmp_path / "greek.py").write_text("def \u03c6(\u00b5):\n    return \u00b5 * \u00b5\n", "utf-8")
    words = [*AS_MODULE, command, "greek.py:\u03c6", "--wrt", "\u00b5", "--args", "2.0"]
    out = subprocess.check_output(words, env=ENVIRONMENT | {"PYTHONIOENCODING": "cp1252"}, cwd=tmp_path)
    assert (b"\\u03c6 = 4.0" if command == "check" else "\u03bc".encode()) in out
