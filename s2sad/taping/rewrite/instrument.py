"""Compile the rewritten form of a function, and find the frames that run it."""

from __future__ import annotations
import __future__

import ast
import copy
from collections import defaultdict
from collections.abc import Callable, Sequence
from types import CellType, CodeType, FunctionType
from typing import Any

from s2sad.errors import SourceError
from s2sad.limits import deep_stack
from s2sad.memoisation.key_tests import distances_in
from s2sad.syntax.source import Definition, find_definition, is_library
from s2sad.taping.introspection import is_library_module
from s2sad.taping.rewrite.candidates import note_candidates
from s2sad.taping.rewrite.frames import (
    is_instrumented,
)
from s2sad.taping.rewrite.outlining import OutlinedLoop, outline_loops
from s2sad.taping.rewrite.rewriter import PREFIX, SESSION, Rewriter

_NAME = f"{PREFIX}_function__"
_COMPREHENSIONS = ("<listcomp>", "<setcomp>", "<dictcomp>", "<genexpr>")
# Keyed on identity, since code objects from different files can be equal. The value keeps the key alive.
_compiled: dict[int, tuple[CodeType, CodeType | SourceError]] = {}
DEFINITIONS: dict[int, tuple[CodeType, Definition]] = {}
"""By its identity, each piece of rewritten code and the definition that it is part of."""
OUTLINED_LOOPS: dict[int, OutlinedLoop] = {}
"""The loops of rewritten code, by the number that it knows them by."""


def instrumented_code(function: FunctionType) -> CodeType | SourceError:
    """The function's rewritten code, which serves every session; or why there is none."""
    code = function.__code__
    known = _compiled.get(id(code))
    if known is None:
        try:
            with deep_stack():
                definition = find_definition(code, function.__globals__)
                tree = copy.deepcopy(definition.tree)
                known = code, _compile(tree, definition, code)
        except SourceError as error:
            known = code, error
        _compiled[id(code)] = known
    return known[1]


def definition_of(code: CodeType) -> Definition | None:
    """The source of a function's original code, if that has been rewritten."""
    _, rewritten = _compiled.get(id(code), (None, None))
    return DEFINITIONS[id(rewritten)][1] if isinstance(rewritten, CodeType) else None


def register_rewritten(code: CodeType, tree: ast.FunctionDef, source: Definition) -> None:
    """For a function that was put together from parts of `source`, and so has no text of its own."""
    _compiled[id(code)] = code, _compile(tree, source, code)


def with_session(function: FunctionType, code: CodeType, session: CellType) -> Callable[..., Any]:
    """The function with its rewritten code. It has the real globals, and the real cells."""
    if function.__closure__ is None:
        closure: tuple[CellType, ...] = (session,) * len(code.co_freevars)
    else:
        cells = dict(zip(function.__code__.co_freevars, function.__closure__))
        closure = tuple([cells.get(name, session) for name in code.co_freevars])
    rewritten = FunctionType(code, function.__globals__, function.__name__, function.__defaults__, closure)
    rewritten.__kwdefaults__ = function.__kwdefaults__
    return rewritten


def is_users(function: Any) -> bool:
    """Whether this is a Python function of the user's own, with source."""
    if type(function) is not FunctionType or is_library(function.__code__):
        return False
    return isinstance(instrumented_code(function), CodeType)


def has_source(function: Any) -> bool:
    """Whether this is a Python function of the user's or of an installed package, with source."""
    if type(function) is not FunctionType:
        return False
    is_core_library = is_library(function.__code__) and is_library_module(
        function.__globals__.get("__name__")
    )
    return not is_core_library and isinstance(instrumented_code(function), CodeType)


def compile_nested(
    definition: ast.stmt, free: Sequence[str], class_name: str | None, like: CodeType
) -> CodeType:
    """The code of a definition that sees the names `free` in cells, and mangles names as its class does."""
    if class_name is not None:
        # Leading underscores do not change the mangling, and keep the real class's name global.
        holder: Any = ast.parse(f"class ____{class_name}: pass").body[0]
        holder.body = [definition]
        definition = holder
    module: Any = ast.parse(f"def {PREFIX}_scope__({', '.join(free)}): pass")
    module.body[0].body = [definition]
    flags = like.co_flags & __future__.annotations.compiler_flag
    code: CodeType = compile(ast.fix_missing_locations(module), like.co_filename, "exec", flags, True)
    for _ in range(2 if class_name is None else 3):
        (code,) = _children(code)
    return code


def _compile(tree: Any, source: Definition, original: CodeType) -> CodeType:
    class_name, outlined = source.class_name, {}
    for loop, outlined_loop in outline_loops(tree, source, original).items():
        outlined[loop] = id(outlined_loop), outlined_loop.outputs
        OUTLINED_LOOPS[id(outlined_loop)] = outlined_loop
    body = (
        [ast.copy_location(ast.Return(tree.body), tree.body)] if isinstance(tree, ast.Lambda) else tree.body
    )
    keyword = "async def" if isinstance(tree, ast.AsyncFunctionDef) else "def"
    definition: Any = ast.copy_location(ast.parse(f"{keyword} {_NAME}(): nonlocal {SESSION}").body[0], tree)
    definition.args = arguments = tree.args
    arguments.defaults, arguments.kw_defaults = [], [None] * len(arguments.kwonlyargs)
    for node in ast.walk(arguments):
        if isinstance(node, ast.arg):
            node.annotation = None
    rewriter = Rewriter(class_name, outlined)
    rewriter.distances = distances_in(tree)
    rewriter.candidates = note_candidates(tree, source, original, outlined)
    definition.body += rewriter.block(body)
    code = compile_nested(definition, (SESSION, *original.co_freevars), class_name, original)
    originals = dict(zip(map(id, _in_order(code, original)), _in_order(original, code)))
    code = _replaced(code, originals).replace(co_name=original.co_name, co_qualname=original.co_qualname)
    pieces = [code]
    for piece in pieces:
        DEFINITIONS[id(piece)] = piece, source
        pieces += filter(is_instrumented, _children(piece))
    return code


def _children(code: CodeType) -> list[CodeType]:
    return [constant for constant in code.co_consts if isinstance(constant, CodeType)]


def _nested_functions(code: CodeType) -> dict[tuple[Any, ...], list[CodeType]]:
    """The functions defined in this code, its comprehensions and its classes, grouped by their looks."""
    groups = defaultdict(list)
    pending = _children(code)
    while pending:
        child = pending.pop()
        if child.co_name in _COMPREHENSIONS or not child.co_flags & 1:  # Class bodies are not "optimized".
            pending += _children(child)
        else:
            groups[child.co_firstlineno, child.co_name, child.co_freevars].append(child)
    return groups


def _in_order(code: CodeType, other: CodeType) -> list[CodeType]:
    """The nested functions that have a counterpart in `other`, in an order that is the same for both."""

    def end(child: CodeType) -> tuple[int, int]:
        return max((line or 0, column or 0) for _, line, _, column in child.co_positions())

    mine, theirs = _nested_functions(code), _nested_functions(other)
    shared = sorted(key for key in mine if len(mine[key]) == len(theirs.get(key, ())))
    return [child for key in shared for child in sorted(mine[key], key=end)]


def _replaced(code: CodeType, originals: dict[int, CodeType]) -> CodeType:
    """Nested functions get their original code back, so that they are the ones the plain function makes."""
    if id(code) in originals:
        return originals[id(code)]
    constants = [
        _replaced(each, originals) if isinstance(each, CodeType) else each for each in code.co_consts
    ]
    return code.replace(co_consts=tuple(constants))
