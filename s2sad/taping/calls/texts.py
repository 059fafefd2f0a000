"""The text that `eval` or `exec` is given, as a function that can be dispatched or compiled like any other.

eval("a * np.sin(b)", globals, {"a": 1.0, "b": x})   ->   def evaluated(a, b): return a * np.sin(b)
"""

from __future__ import annotations

import ast
import dis
import functools
import zlib
from collections.abc import Iterator
from types import CodeType
from typing import NamedTuple

from s2sad.syntax.bytecode import decompiled_text
from s2sad.syntax.source import register_source

_OF_THE_FRAME = frozenset({"locals", "vars", "dir", "eval", "exec"})


class Text(NamedTuple):
    """Parsed once, however often it is run."""

    source: str | None
    """None for a code object whose text could not be recovered."""
    code: CodeType
    names: tuple[str, ...]
    """Those that it reads or assigns itself."""
    assigned: tuple[str, ...]
    inner_names: frozenset[str]
    """Those of the functions within it, which do not see the `locals` that it is given."""


def _compiled(source: str, mode: str) -> CodeType:
    file = f"<string {zlib.crc32(source.encode()):08x}>"
    code: CodeType = compile(source, file, mode, dont_inherit=True)
    register_source(file, source)
    return code


@functools.lru_cache(maxsize=8192)
def parsed(given: str | bytes | CodeType, mode: str) -> Text:
    if isinstance(given, CodeType):
        source, code = decompiled_text(given), given
    else:
        source = given.decode() if isinstance(given, bytes) else given
        source = source.lstrip(" \t") if mode == "eval" else source
        code = _compiled(source, mode)
    uses = [
        (each.opname, each.argval) for each in dis.get_instructions(code) if each.opname.endswith("_NAME")
    ]
    names = dict.fromkeys(name for use, name in uses if use != "IMPORT_NAME")
    assigned = dict.fromkeys(name for use, name in uses if use in ("STORE_NAME", "DELETE_NAME"))
    inner = frozenset(name for each in _nested(code) for name in each.co_names)
    return Text(source, code, tuple(names), tuple(assigned), inner)


def _nested(code: CodeType) -> Iterator[CodeType]:
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from (constant, *_nested(constant))


@functools.lru_cache(maxsize=8192)
def as_function(text: Text, parameters: tuple[str, ...] | None, has_value: bool) -> CodeType | None:
    """`parameters` are the names that its `locals` has, or None if those are its globals.

    Statements give their `locals()`. None means that a function would not do just what the text does.
    """
    if text.source is None or _OF_THE_FRAME.intersection(text.names):
        return None
    if parameters is not None and (
        text.inner_names & {*parameters, *text.assigned} or _reads_first(text, parameters)
    ):
        return None
    body = ast.parse(text.source.strip() if has_value else text.source).body
    if has_value and text.assigned:
        return None
    if has_value and len(body) == 1 and isinstance(body[0], ast.Expr):
        body = [ast.Return(body[0].value)]
    elif parameters is not None:
        body += ast.parse("return locals()").body
    elif text.assigned:
        body.insert(0, ast.Global(list(text.assigned)))
    tree = ast.parse(f"def evaluated({', '.join(parameters or ())}): pass")
    vars(tree.body[0])["body"] = body or [ast.Pass()]
    try:
        return next(_nested(_compiled(ast.unparse(ast.fix_missing_locations(tree)), "exec")))
    except SyntaxError:  # As `from math import *` is, within a function.
        return None


def _reads_first(text: Text, parameters: tuple[str, ...]) -> bool:
    """In `x = x + 1`, the text may read a global `x`, where a function would not."""
    known = set(parameters)
    for each in dis.get_instructions(text.code):
        if each.opname == "STORE_NAME":
            known.add(each.argval)
        elif each.opname == "LOAD_NAME" and each.argval in text.assigned and each.argval not in known:
            return True
    return False
