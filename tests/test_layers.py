"""The package keeps to the layout that docs/architecture.md describes."""

import ast
import functools
import graphlib
import re
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PACKAGE = ROOT / "s2sad"
FILES = sorted(PACKAGE.rglob("*.py"))
LAYOUT = (ROOT / "docs/architecture.md").read_text().split("## Layout")[1].split("\n## ")[0]
LAYERS = re.findall(r"^\| `(\w+)` \|", LAYOUT, re.MULTILINE)


@functools.cache
def imports(path):
    return list(imports_in(path))


def imports_in(path):
    """The modules that a file imports anywhere, for a type checker too, each with its line."""
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from ((alias.name, node.lineno) for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, f"{path}:{node.lineno} has a relative import"
            yield from ((f"{node.module}.{alias.name}", node.lineno) for alias in node.names)


def layer_of(path):
    return path.relative_to(PACKAGE).parts[0]


def offences(paths, forbidden):
    return [
        f"{path.relative_to(ROOT)}:{line} imports {module}"
        for path in paths
        for module, line in imports(path)
        if forbidden(module.split("."))
    ]


def test_the_table_lists_every_package():
    assert sorted(LAYERS) == sorted(path.parent.name for path in PACKAGE.glob("*/__init__.py"))


@pytest.mark.parametrize("layer", LAYERS)
def test_imports_run_one_way(layer):
    later = LAYERS[LAYERS.index(layer) + 1 :]
    paths = [path for path in FILES if layer_of(path) == layer]
    assert offences(paths, lambda module: module[0] == "s2sad" and module[1:2] and module[1] in later) == []


def test_no_files_import_each_other_in_a_circle():
    paths = {
        ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): path
        for path in FILES
    }
    del paths["s2sad"]  # It loads the public names on first use, which is how the solvers reach them.
    graph = {
        name: {module if module in paths else module.rpartition(".")[0] for module, _ in imports(path)}
        - {name}
        for name, path in paths.items()
    }
    assert graph["s2sad.ir.printer"] >= {"s2sad.ir.nodes"}
    graphlib.TopologicalSorter(graph).prepare()  # Raises CycleError, with the circle.


def test_the_reference_methods_share_nothing_with_the_compiler():
    paths = [path for path in FILES if layer_of(path) == "testing"]
    assert (
        offences(paths, lambda module: module[0] == "s2sad" and module[1] not in ("testing", "errors")) == []
    )


def test_one_module_imports_astor():
    others = [path for path in FILES if path != PACKAGE / "backend/printing.py"]
    assert offences(others, lambda module: module[0] == "astor") == []


def test_a_python_gradient_imports_no_optional_package():
    program = """if True:
        import sys, numpy as np, s2sad
        assert "s2sad.rules" not in sys.modules
        def f(x): return np.sum(np.sin(x))
        assert s2sad.grad(f)(np.zeros(1)) == 1
        print(sorted({"numba", "scipy", "pandas", "pygments", "IPython"} & set(sys.modules)))
    """
    assert subprocess.check_output([sys.executable, "-c", program], text=True, cwd=ROOT) == "[]\n"
