"""Writes measured figures into the manual, so that none is typed by hand.

A page has a place for each section: the lines between `<!-- measured: NAME -->` and `<!-- end -->`.
"""

import re
from pathlib import Path

ROOT = Path(__file__).parents[1]
CHART = ROOT / "docs/images/speed.svg"
HEADLINES = {
    "JAX / s2sad, loops and steps": "loops and time steps: JAX's `jit` on a rewrite, over s2sad",
    "JAX / s2sad, array code": "the same on array code",
    "s2sad / by hand": "s2sad over a gradient written by hand",
    "Python gradient / function, loops, steps and arrays": "kernels: a gradient over the function, in Python",
    "everyday, python": "ordinary Python: a gradient over the function, in Python",
    "everyday, auto": 'the same with the default, `backend="auto"`',
    "first native gradient": "the first native call, with an empty cache",
}
"""The figures that the README repeats: what the report calls each, and what the README does."""


def as_markdown(lines):
    """A table's rows stay as they are, and other lines become a list."""
    table = [line for line in lines if line.startswith("|")]
    items = [f"- {line}".replace("- * ", "- \\* ") for line in lines if line and not line.startswith("|")]
    return "\n\n".join(filter(None, map("\n".join, (table, items))))


def with_section(page, name, text):
    place = re.compile(rf"(<!-- measured: {name} -->\n).*?(<!-- end -->)", re.DOTALL)
    if not place.search(page):
        raise LookupError(f"the page has no place for {name}")
    return place.sub(lambda found: f"{found[1]}{text}\n{found[2]}", page)


def headlines(performance):
    found = dict(re.findall(r"^- (.*?): (.*)$", performance, re.MULTILINE))
    rows = [f"| {words} | {found[title]} |" for title, words in HEADLINES.items() if title in found]
    return "\n".join(["| what | measured |", "|---|---|", *rows])


def publish(sections, root=ROOT):
    """`sections` are the lines of the report, by name. The others on the page stay as they are."""
    performance, readme = root / "docs/performance.md", root / "README.md"
    page = performance.read_text(encoding="utf-8")
    for name, lines in sections.items():
        page = with_section(page, name, as_markdown(lines))
    performance.write_text(page, encoding="utf-8")
    front = with_section(readme.read_text(encoding="utf-8"), "headlines", headlines(page))
    readme.write_text(front, encoding="utf-8")
