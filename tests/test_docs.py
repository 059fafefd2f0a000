"""The manual's examples run, and its links lead somewhere.

A page's ```python blocks run in order, as one script. A block that starts `# raises SomeError` must raise it.
An ```output block is what the block before it prints.
"""

import importlib.util
import re
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^```python\n(.*?)^```(?:\n\n```output\n(.*?)^```)?", re.MULTILINE | re.DOTALL)


def blocks_of(page):
    text = page.read_text(encoding="utf-8")
    return [(text.count("\n", 0, match.start(1)), *match.groups()) for match in BLOCK.finditer(text)]


NEEDS = {"bridges.md": ("torch", "jax", "pymc")}


@pytest.mark.parametrize(
    "page",
    [
        pytest.param(page, id=page.name, marks=[pytest.mark.slow] * (page.name in NEEDS))
        for page in PAGES
        if blocks_of(page)
    ],
)
def test_examples_run(page, tmp_path, monkeypatch, capsys):
    for library in NEEDS.get(page.name, ()):
        pytest.importorskip(library)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PYTHONPATH", str(ROOT))
    module = importlib.util.module_from_spec(importlib.machinery.ModuleSpec(f"page_{page.stem}", None))
    monkeypatch.setitem(sys.modules, module.__name__, module)
    for start, block, output in blocks_of(page):
        # A file, for the source to be found in, whose lines are numbered as the page's are.
        script = tmp_path / f"{page.stem}_{start}.py"
        script.write_text("\n" * start + block, encoding="utf-8")
        code = compile(script.read_bytes(), str(script), "exec")
        expected = re.match(r"# raises (?:\w+\.)*(\w+)", block)
        try:
            exec(code, vars(module))
        except Exception as error:
            if not expected or expected[1] not in [cls.__name__ for cls in type(error).__mro__]:
                raise
        else:
            assert not expected, f"{page.name}:{start} did not raise {expected[1]}"
        printed = capsys.readouterr().out
        assert output is None or printed.strip() == output.strip(), (
            f"{page.name}:{start} prints something else"
        )


def anchors_of(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(encoding="utf-8"), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    prose = re.sub(r"```.*?```|`[^`\n]*`", "", page.read_text(encoding="utf-8"), flags=re.DOTALL)
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", prose):
        target = page.parent / path if path else page
        assert target.exists(), f"{page.name} links to {path}"
        assert not anchor or anchor in anchors_of(target), f"{page.name} links to {path}#{anchor}"
