"""How a derivative shows itself in a notebook: as its highlighted source."""

from __future__ import annotations

import html
import keyword
import re
from typing import Any

from s2sad.errors import DifferentiationError

_TOKENS = re.compile(
    r"""(?P<comment>\#.*)
      | (?P<string>\"\"\"[\s\S]*?\"\"\" | "(?:\\.|[^"\\\n])*" | '(?:\\.|[^'\\\n])*')
      | (?P<number>\b\d[\d.]*(?:e[+-]?\d+)?j?)
      | (?P<name>\w+)
      | [\s\S]""",
    re.VERBOSE,
)
# Colours that can be read on a light and on a dark page.
_COLOURS = {
    "comment": "#8a8a8a",
    "string": "#c2571a",
    "number": "#2a9160",
    "keyword": "#9a5cd0",
    "d": "#2f7fd6",
}


def as_html(derivative: Any) -> str | None:
    """None, for which a notebook shows `repr`, if there is no source without example arguments."""
    try:
        text = derivative.source()
    except DifferentiationError:
        return None
    return f"<p><code>{html.escape(repr(derivative))}</code></p><pre>{_TOKENS.sub(_marked, text)}</pre>"


def _marked(token: re.Match[str]) -> str:
    kind, text = token.lastgroup, token.group()
    if kind == "name":
        kind = "keyword" if keyword.iskeyword(text) else "d" if text.startswith("d_") else None
    text = html.escape(text)
    return text if kind is None else f'<span style="color:{_COLOURS[kind]}">{text}</span>'
