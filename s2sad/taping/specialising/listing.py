"""What `.source()` shows of a taped function: the trees that were compiled, and the code that they call."""

from __future__ import annotations

import ast
import contextlib
import functools
import io
import itertools
import linecache
import os
import re
from collections.abc import Iterator, Sequence
from types import CodeType, FunctionType, MethodType
from typing import Any, cast

import numpy as np

from s2sad.compiler.kernels import Compiled
from s2sad.errors import DifferentiationError
from s2sad.limits import deep_stack
from s2sad.syntax.source import is_library
from s2sad.taping.arguments import Arguments, Key
from s2sad.taping.introspection import names_in
from s2sad.taping.replay.dry_run import DryRun, Stopped
from s2sad.taping.replay.heap import Reachable, global_generators
from s2sad.taping.replay.snapshots import Snapshot
from s2sad.taping.rewrite.instrument import (
    REGIONS,
    dispatched_tree,
    instrumented_code,
    is_users,
    rewritten_tree,
)
from s2sad.taping.rewrite.operations import PREFIX, added_name
from s2sad.taping.session import ForwardSession, ReverseSession
from s2sad.taping.specialising.sites import Sites, function_name
from s2sad.taping.specialising.splicing import SPLICED, indented
from s2sad.taping.tape.evaluator import PLAIN

_WIDTH = 110
_HEADING = f"""\
# This function is dispatched: Python runs its own control flow, objects and exceptions, as below.
# The names that start with `{PREFIX}` belong to the run. `callee`, `method` and `computed` are its inline
# caches. `regions["f.py:3"]` is the arithmetic of that line, which is the function `line3`: once hot, it is
# compiled for the types that it meets. If its guards fail, `otherwise` tries the next function of that name,
# and at last dispatches each operation. Installed packages are rewritten likewise, and are left out here.
"""
_WITHOUT_EXAMPLES = "# This form works for any types. Give example arguments to see the compiled regions.\n"


def listing(function: Any, args: Sequence[Any], kwargs: dict[str, Any], wrt: Sequence[Key], mode: str) -> str:
    """Only a run shows which code it calls, and for which types. Without arguments nothing is run."""
    sites, heading = Sites(mode, "python", is_nested=False, is_eager=True), _HEADING
    sites.refresh()
    first = _underlying(function)
    if args or kwargs:
        followed, kernels, ending = _rehearsed(function, args, kwargs, wrt, sites)
        followed = [*dict.fromkeys([*followed, *(_named_by(first) if ending else ())])]
        heading += ending
    else:
        followed, kernels, heading = _named_by(first), [], heading + _WITHOUT_EXAMPLES
    own = [code for code in followed if not is_library(code) or (first and code is first.__code__)]
    with deep_stack():
        texts = [text for code in own for text in _function_texts(code, sites)]
        texts += [
            text for code in kernels for text in _kernel_texts(code, "Compiled whole, and called from above")
        ]
    return heading + "\n\n" + "\n\n\n".join(text.strip() for text in texts) + "\n"


def _rehearsed(
    function: Any, args: Sequence[Any], kwargs: dict[str, Any], wrt: Sequence[Key], sites: Sites
) -> tuple[list[CodeType], list[Compiled], str]:
    """The functions that a run follows, its kernels, and a comment if it did not finish.

    Nothing leaves the program, and afterwards the objects that the function can reach are set back.
    """
    session = (ReverseSession if sites.mode == "reverse" else ForwardSession)("python", None, DryRun(), sites)
    session.kernels.observed, ending = {}, ""
    before = Snapshot(PLAIN, Reachable([function, args, kwargs, *global_generators()]).holders)
    arguments = Arguments(session, function, args, kwargs, wrt)
    try:
        for leaf in itertools.chain(*arguments.leaves):
            if isinstance(session, ReverseSession):
                session.tape.activate(leaf)
            else:
                session.tape.set_tangent(leaf, 0.0 if type(leaf) is np.ndarray else type(leaf)(0))
        arguments.prepare()
        with contextlib.redirect_stdout(io.StringIO()):
            session.call(function, *arguments.args, **arguments.kwargs)
    except (Stopped, DifferentiationError) as error:
        why = " ".join(getattr(error, "why", str(error)).split()).rstrip(".")
        ending = f"# Only the start was run to find the types, so the rest is not compiled:\n# {why}.\n"
    except Exception as error:
        ending = (
            f"# On these arguments it raises {type(error).__name__}, so what would follow is not compiled.\n"
        )
    finally:
        arguments.restore()
        session.close()
        before.restore(PLAIN)
    failures = session.kernels.failures
    followed = [code for code, count in failures.items() if count and isinstance(code, CodeType)]
    return followed, [*session.kernels.observed], ending


def _underlying(function: Any) -> FunctionType | None:
    if isinstance(function, (MethodType, functools.partial)):
        return _underlying(function.__func__ if isinstance(function, MethodType) else function.func)
    found = (function, getattr(function, "py_func", None), type(function).__call__)
    return next((each for each in found if isinstance(each, FunctionType)), None)


def _named_by(first: FunctionType | None) -> list[CodeType]:
    """The function, and the user's functions that it names as globals."""
    found = [first] if first else []
    for function in found:
        instrumented_code(function)
        named: Any = map(function.__globals__.get, sorted(names_in(function.__code__)))
        found += [each for each in named if is_users(each) and each not in found]
    return [function.__code__ for function in found]


def _function_texts(code: CodeType, sites: Sites) -> Iterator[str]:
    if (tree := rewritten_tree(code)) is None:
        return
    tree.name, tree.body = code.co_name.strip("<>").replace("lambda", "function"), tree.body[1:]
    regions = [
        x for x in ast.walk(tree) if type(x) is ast.Subscript and _is_name(x.value, added_name("regions"))
    ]
    _quote_lines(tree, code.co_filename)
    lines = [
        part for line in ast.unparse(ast.fix_missing_locations(tree)).split("\n") for part in _wrapped(line)
    ]
    if code.co_freevars:
        lines = [f"def closure({', '.join(code.co_freevars)}):", *indented(lines)]
    yield "\n".join([f"# {code.co_qualname}, in {os.path.basename(code.co_filename)}", *lines])
    for region in sorted(regions, key=lambda node: node.lineno):
        yield from _region_texts(ast.literal_eval(region.slice), sites)


def _is_name(node: ast.expr, name: str) -> bool:
    return isinstance(node, ast.Name) and node.id == name


def _region_texts(label: str, sites: Sites) -> Iterator[str]:
    region, site = REGIONS[label].region, sites.by_label.get(label)
    comment = f"# {label}: {ast.unparse(region.expression)}\n"
    for text, variant in site.variants.items() if site else ():
        yield comment + text
        for each in variant.__globals__.values():
            if (
                type(each) is FunctionType
                and SPLICED in each.__globals__
                and each.__name__.endswith("_backward")
            ):
                yield each.__globals__["__text__"].text
            elif type(each) is Compiled:
                yield from _kernel_texts(each, f"The `kernel` of `{variant.__name__}`")
    if not (site and site.variants):
        tree = dispatched_tree(region)
        tree.name = function_name(label)
        yield comment + "\n".join(part for line in ast.unparse(tree).split("\n") for part in _wrapped(line))


def _kernel_texts(code: Compiled, comment: str) -> Iterator[str]:
    yield f"# {comment}.\n{code.forward.source}"
    if code.plain_backward is not None:
        yield cast(FunctionType, code.plain_backward()).__globals__["__text__"].text
    elif code.backward is not None:
        yield code.backward.source


def _quote_lines(tree: ast.AST, file: str) -> None:
    """Put the user's line, as a comment, before the first statement that the rewrite has made of it."""
    quoted = set()
    for node in ast.walk(tree):
        for field in ("body", "orelse", "finalbody"):
            body = getattr(node, field, None)
            if not isinstance(body, list) or (field == "orelse" and [*map(type, body)] == [ast.If]):
                continue
            statements, body[:] = list(body), []
            for statement in statements:
                number = getattr(statement, "lineno", 0)
                line = linecache.getline(file, number).strip()
                is_new = line and number not in quoted and not isinstance(statement, ast.Try)
                if is_new and PREFIX in ast.unparse(statement).partition("\n")[0] and not _is_added(line):
                    quoted.add(number)
                    body.append(ast.Expr(ast.Name(f"# line {number}: {line}")))  # A name is printed as it is.
                body.append(statement)


def _is_added(line: str) -> bool:
    """Whether what is at this line only keeps track of a `try` statement."""
    return line.startswith(("try:", "except"))


_TOKENS = re.compile(r"""\'(?:\\.|[^\'\\])*\'|"(?:\\.|[^"\\])*"|[][(){}]|, | (?=else |if |for )""")


def _wrapped(line: str) -> list[str]:
    """A long line, broken inside its widest brackets."""
    if len(line) <= _WIDTH or re.search(r"""^ *#|\bf[\'"]|\'\'\'|\"\"\"|\\$""", line):
        return [line]
    opened: list[list[int]] = []
    widest = [0, 0]
    for token in _TOKENS.finditer(line):
        if token[0] in "([{":
            opened.append([token.end()])
        elif token[0] in ")]}" and opened:
            cuts = [*opened.pop(), token.start()]
            widest = max(widest, cuts, key=lambda each: each[-1] - each[0])
        elif token[0] in (", ", " ") and opened:
            opened[-1].append(token.end())
    if widest[-1] - widest[0] < _WIDTH // 4:
        return [line]
    indent = line[: len(line) - len(line.lstrip())]
    parts = [line[start:end].strip() for start, end in itertools.pairwise(widest)]
    parts = parts if len(indent) + 4 + widest[-1] - widest[0] > _WIDTH else [" ".join(parts)]
    inner = [each for part in parts for each in _wrapped(f"{indent}    {part}")]
    return [line[: widest[0]], *inner, indent + line[widest[-1] :]]
