"""Find the definition of a code object.

Text is never trusted for its name or line number. It is compiled, and accepted only if that gives the very
instructions and constants that run. This tells lambdas on one line apart, and notices an edited file.
"""

from __future__ import annotations
import __future__

import ast
import functools
import itertools
import linecache
import os
import site
import sys
import sysconfig
import threading
import zlib
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from types import CodeType
from typing import Any

from s2sad.errors import Position, SourceError, UnsupportedError
from s2sad.limits import MAX_NESTING, deep_stack, filtering_warnings
from s2sad.syntax.magics import magic_texts
from s2sad.syntax.trees import as_gast, children

Node = ast.FunctionDef | ast.AsyncFunctionDef | ast.Lambda
Found = tuple[Node, str | None]
"""A definition, and the name of the class round it."""

_NOTEBOOK = ast.PyCF_ALLOW_TOP_LEVEL_AWAIT
_lock = threading.RLock()
_registered: dict[str, list[str]] = {}
_last_joined: tuple[list[str], str] = [], ""


@dataclass(frozen=True)
class Definition:
    """A `def` or a `lambda`, with its file's line numbers. It is shared: copy a tree before changing it."""

    tree: Node
    file: str
    class_name: str | None
    """The innermost enclosing class, by which private names are mangled."""
    text: str
    """The whole file or cell."""

    @functools.cached_property
    def node(self) -> Any:
        """The same tree in gast's nodes, which are alike in every version of Python."""
        with deep_stack():
            return as_gast(self.tree)


def find_definition(code: CodeType, module_globals: Mapping[str, Any] | None = None) -> Definition:
    """Raises `SourceError` if there is no text that compiles to `code`."""
    texts = []
    for text in _texts(code, module_globals):
        texts.append(text)
        definition = _definition_in(text, code.co_filename, code)
        if definition is not None:
            return definition
    is_files = bool(texts) and not code.co_filename.startswith("<")
    if is_files and _is_of_its_module(code, module_globals):
        # An edited file is better reported than worked round.
        if any(f"def {code.co_name}(" in text for text in texts) or not (definition := _recovered(code)):
            raise _edited(code)
    elif not (definition := _recovered(code)):
        raise _generated(code) if is_files else _missing(code)
    return definition


@functools.lru_cache(maxsize=1024)
def _recovered(code: CodeType) -> Definition | None:
    from s2sad.syntax.bytecode import decompiled

    for text in decompiled(code):
        file = f"<{code.co_name.strip('<>')} from its bytecode {zlib.crc32(text.encode()):08x}>"
        if (definition := _definition_in(text, file, code)) is not None:
            register_source(file, text)
            return definition
    return None


def _is_of_its_module(code: CodeType, module_globals: Mapping[str, Any] | None) -> bool:
    """False where the code was plainly not run as part of the file that it names."""
    return module_globals is None or "__file__" in module_globals


def source_text(code: CodeType, module_globals: Mapping[str, Any] | None = None) -> str:
    """The text of the file or cell that defines `code`, for `register_source` in another process."""
    return find_definition(code, module_globals).text


def register_source(file: str, text: str) -> None:
    """Offer `text` as the source of code compiled under the name `file`, which need not exist here."""
    texts = _registered.setdefault(file, [])
    if text not in texts:
        texts.insert(0, text)
    if not os.path.exists(file):
        linecache.cache[file] = (len(text), None, [line + "\n" for line in text.split("\n")], file)


def is_library(code: CodeType) -> bool:
    """Whether the code belongs to Python, to an installed package or to s2sad, rather than to the user."""
    return code.co_filename.startswith(_library_roots())


def is_library_file(file: str) -> bool:
    return file.startswith(_library_roots())


@functools.cache
def _library_roots() -> tuple[str, ...]:
    roots = [sysconfig.get_path(name) for name in ("stdlib", "platstdlib", "purelib", "platlib")]
    roots += [*site.getsitepackages(), site.getusersitepackages(), os.path.dirname(os.path.dirname(__file__))]
    return ("<frozen ", *(os.path.join(root, "") for root in roots))


def _texts(code: CodeType, module_globals: Mapping[str, Any] | None) -> Iterator[str]:
    """Everything that may be the source, the cheapest first."""
    file = code.co_filename
    yield from _registered.get(file, ())
    namespace = module_globals if isinstance(module_globals, dict) else None
    # `__file__` still leads there after a change of directory, or if the bytecode was compiled elsewhere.
    for name in (file, namespace and namespace.get("__file__")):
        if isinstance(name, str):
            if lines := linecache.getlines(name, namespace):
                yield _joined(lines)
            linecache.checkcache(name)  # The module may have been edited and reloaded.
            if (fresh := linecache.getlines(name, namespace)) and fresh != lines:
                yield "".join(fresh)
    interactive = getattr(linecache, "_getlines_from_code", None)  # The prompt of Python 3.13.
    if interactive and (lines := interactive(code)):
        yield "".join(lines)
    if file == "<string>" and "-c" in sys.orig_argv[:-1]:
        yield sys.orig_argv[sys.orig_argv.index("-c") + 1]
    yield from magic_texts(file)


def _joined(lines: list[str]) -> str:
    """The same string for the same lines, so that a file is joined and hashed once for all its functions."""
    global _last_joined
    known, text = _last_joined
    if known is not lines:
        text = "".join(lines)
        _last_joined = lines, text
    return text


@functools.lru_cache(maxsize=8192)
def _definition_in(text: str, file: str, code: CodeType) -> Definition | None:
    wanted = _fingerprint(code)
    flags = code.co_flags & __future__.annotations.compiler_flag
    is_lambda = code.co_name == "<lambda>"
    rewritten = any("@pytest_ar" in inner.co_names for inner in _codes_in(code))
    for by_statement in (False, True):
        try:
            candidates = _compiled_definitions(text, flags, is_lambda, rewritten, by_statement)
        except (SyntaxError, ValueError):
            return None
        except RecursionError:
            raise _too_deep(code) from None
        # Nearly always it is where the code says, and the rest of a long file need not be compared.
        in_place = candidates.get((code.co_name, code.co_firstlineno), ())
        for searched in (in_place, itertools.chain.from_iterable(candidates.values())):
            matches = [
                found
                for other, found in searched
                if other.co_code == code.co_code and _fingerprint(other) == wanted
            ]
            if matches:
                break
        if matches:
            node, class_name = min(matches, key=lambda match: _distance(match[0], code))
            if _depth(node) > MAX_NESTING:
                raise _too_deep(code)
            return Definition(node, file, class_name, text)
    return None


@functools.lru_cache(maxsize=64)
def _compiled_definitions(
    text: str, flags: int, lambdas: bool, rewritten: bool, by_statement: bool
) -> dict[tuple[str, int], list[tuple[CodeType, Found]]]:
    """Each `def` in a text, or each lambda, with the code that it compiles to, by name and first line.

    The instructions depend on what is compiled together, and notebooks compile one statement at a time.
    """
    found: dict[tuple[str, int], list[tuple[CodeType, Found]]] = {}
    # Python gave these warnings when it compiled the text itself.
    with _lock, filtering_warnings("ignore"), deep_stack():
        for tree, by_line in _lambdas_by_line(text) if lambdas else _functions_by_line(text, rewritten):
            if rewritten and (pytest := sys.modules.get("_pytest.assertion.rewrite")):
                pytest.rewrite_asserts(tree, text.encode())
            for unit in [ast.Module([statement], []) for statement in tree.body] if by_statement else [tree]:
                for code in _codes_in(
                    compile(unit, "<source>", "exec", flags | _NOTEBOOK, dont_inherit=True)
                ):
                    line = code.co_firstlineno
                    if line in by_line and code.co_name == getattr(by_line[line][0], "name", "<lambda>"):
                        place = code.co_name, _first_line(by_line[line][0])
                        found.setdefault(place, []).append((code, by_line.pop(line)))
    return found


def _functions_by_line(text: str, will_change: bool) -> Iterator[tuple[ast.Module, dict[int, Found]]]:
    """A tree to compile, and the definition for each first line that its code objects will have."""
    tree = ast.parse(text)
    by_line = {_first_line(node): (node, class_name) for node, class_name in _definitions(tree, False)}
    yield ast.parse(text) if will_change else tree, by_line


def _lambdas_by_line(text: str) -> Iterator[tuple[ast.Module, dict[int, Found]]]:
    """Likewise, with lambdas moved to lines of their own, so that each is known by its line.

    Line breaks within a lambda change its instructions, so those nested in it move in a later tree.
    """
    originals = _definitions(ast.parse(text), True)
    depths: Counter[ast.AST] = Counter()
    for node, _ in originals:
        assert isinstance(node, ast.Lambda)
        depths.update(ast.walk(node.body))
    for depth in sorted({depths[node] for node, _ in originals}):
        tree, line, by_line = ast.parse(text), len(text) + 1, {}
        for original, (node, _) in zip(originals, _definitions(tree, True)):
            if depths[original[0]] == depth:
                assert isinstance(node, ast.Lambda) and node.end_lineno
                ast.increment_lineno(node.body, line - node.lineno)
                node.lineno, node.end_lineno = line, line + node.end_lineno - node.lineno
                by_line[line], line = original, node.end_lineno + 1
        yield tree, by_line


def _definitions(tree: ast.AST, lambdas: bool) -> list[Found]:
    found: list[Found] = []
    pending: list[tuple[ast.AST, str | None]] = [(tree, None)]
    while pending:
        node, class_name = pending.pop()
        if isinstance(node, Node) and isinstance(node, ast.Lambda) == lambdas:
            found.append((node, class_name))
        elif isinstance(node, ast.ClassDef):
            class_name = node.name
        pending += [
            (child, class_name) for child in children(node) if lambdas or not isinstance(child, ast.expr)
        ]
    return found


def _codes_in(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _codes_in(constant)


def _fingerprint(value: object) -> object:
    """What a code object or a constant does, apart from where it was written."""
    if isinstance(value, CodeType):
        kind = value.co_flags & 0x2AC  # *args, **kwargs, generator, coroutine, asynchronous generator.
        counts = (value.co_argcount, value.co_posonlyargcount, value.co_kwonlyargcount)
        names = (value.co_names, value.co_varnames, value.co_freevars, value.co_cellvars)
        return value.co_code, value.co_exceptiontable, kind, counts, names, _fingerprint(value.co_consts)
    if isinstance(value, (tuple, frozenset)):
        return type(value)(map(_fingerprint, value))
    return type(value), repr(value) if isinstance(value, (float, complex)) else value


def _first_line(node: Node) -> int:
    decorators = getattr(node, "decorator_list", None)
    return int(decorators[0].lineno if decorators else node.lineno)


def _distance(node: Node, code: CodeType) -> tuple[bool, int]:
    return getattr(node, "name", "<lambda>") != code.co_name, abs(_first_line(node) - code.co_firstlineno)


def _depth(tree: ast.AST) -> int:
    depth, level = 0, [tree]
    while level:
        depth, level = depth + 1, [child for node in level for child in children(node)]
    return depth


def _start(code: CodeType) -> list[Position]:
    return [Position(code.co_filename, code.co_firstlineno)]


def _edited(code: CodeType) -> SourceError:
    return SourceError(
        f"The source of {code.co_qualname} is not the code that runs: its file has changed since it "
        "was imported, or else exec or an import hook made the function under that file's name.",
        "Reload the module or restart Python. If the file has not changed, give the function a rule with "
        "s2sad.jvp_rule.",
        _start(code),
    )


def _generated(code: CodeType) -> SourceError:
    return SourceError(
        f"There is no source for {code.co_qualname}: exec or eval made it under the name of "
        f"{code.co_filename}, from text that Python does not keep. Only simple functions are recovered "
        "from their bytecode.",
        "Define it in a file or a notebook cell, or give it a rule with s2sad.jvp_rule.",
    )


def _missing(code: CodeType) -> SourceError:
    if code.co_filename.startswith("<"):
        reason = (
            "Python keeps none for code from exec, eval, standard input or the prompt before version 3.13"
        )
    else:
        reason = "its file cannot be read"
    return SourceError(
        f"There is no source for {code.co_qualname}: {reason}. Only simple functions are recovered from "
        "their bytecode.",
        "Define it in a file or a notebook cell, or give it a rule with s2sad.jvp_rule.",
        _start(code),
    )


def _too_deep(code: CodeType) -> UnsupportedError:
    return UnsupportedError(
        f"{code.co_qualname} is nested too deeply: the limit is {MAX_NESTING} levels, where each term of a "
        "sum and each elif counts as one.",
        "Split the longest expression or chain into several statements.",
        _start(code),
    )
