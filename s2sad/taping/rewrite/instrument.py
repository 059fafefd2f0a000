"""Compile the rewritten form of a function, and find the frames that run it."""

from __future__ import annotations
import __future__

import ast
import copy
import functools
import pickle
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from types import CellType, CodeType, FunctionType
from typing import Any, NamedTuple, cast

from s2sad.errors import Position, SourceError
from s2sad.limits import deep_stack
from s2sad.memoisation.key_tests import distances_in
from s2sad.syntax.source import Definition, find_definition, is_library
from s2sad.taping.introspection import is_library_module
from s2sad.taping.rewrite.candidates import note_candidates
from s2sad.taping.rewrite.frames import REGION, REWRITTEN
from s2sad.taping.rewrite.operations import PREFIX, SESSION, Operations, added_name, labelled
from s2sad.taping.rewrite.outlining import OutlinedLoop, outline_loops
from s2sad.taping.rewrite.regions import Region, RegionFinder
from s2sad.taping.rewrite.rewriter import VALUE, Rewriter

_NAME = added_name("function")
_COMPREHENSIONS = ("<listcomp>", "<setcomp>", "<dictcomp>", "<genexpr>")
# Keyed on identity, since code objects from different files can be equal. The value keeps the key alive.
_compiled: dict[int, tuple[CodeType, CodeType | SourceError]] = {}
DEFINITIONS: dict[int, tuple[CodeType, Definition]] = {}
"""By its identity, each piece of rewritten code and the definition that it is part of."""
_trees: dict[int, bytes] = {}
"""Likewise the tree that it was compiled from. Pickled, it takes a tenth of the memory."""
OUTLINED_LOOPS: dict[str, OutlinedLoop] = {}
"""The loops of rewritten code, by the label that it knows them by."""


class PlacedRegion(NamedTuple):
    region: Region
    definition: Definition
    original: CodeType
    module: Any
    """The name of the module that it is in."""


REGIONS: dict[str, PlacedRegion] = {}
"""Likewise the regions."""


def instrumented_code(function: FunctionType) -> CodeType | SourceError:
    """The function's rewritten code, which serves every session; or why there is none."""
    code = function.__code__
    known = _compiled.get(id(code))
    if known is None:
        try:
            with deep_stack():
                definition = find_definition(code, function.__globals__)
                tree = pickle.loads(pickle.dumps(definition.tree))  # Three times as fast as `deepcopy`.
                known = code, _compile(tree, definition, code, function.__globals__)
        except SourceError as error:
            known = code, error
        _compiled[id(code)] = known
    return known[1]


def definition_of(code: CodeType) -> Definition | None:
    """The source of a function's original code, if that has been rewritten."""
    _, rewritten = _compiled.get(id(code), (None, None))
    return DEFINITIONS[id(rewritten)][1] if isinstance(rewritten, CodeType) else None


def rewritten_tree(code: CodeType) -> ast.FunctionDef | None:
    """What was compiled in place of a function's original code."""
    found = _trees.get(id(code))
    return None if found is None else cast(ast.FunctionDef, pickle.loads(found))


def register_rewritten(code: CodeType, tree: ast.FunctionDef, source: Definition) -> None:
    """For a function that was put together from parts of `source`, and so has no text of its own."""
    _compiled[id(code)] = code, _compile(tree, source, code, {})


def with_session(function: FunctionType, code: CodeType, cells: Mapping[str, CellType]) -> Callable[..., Any]:
    """The function with its rewritten code. It has the real globals and cells, and the session's."""
    if function.__closure__ is None:
        closure = tuple(map(cells.__getitem__, code.co_freevars))
    else:
        own = dict(zip(function.__code__.co_freevars, function.__closure__))
        closure = tuple([own[name] if name in own else cells[name] for name in code.co_freevars])
    rewritten = FunctionType(code, function.__globals__, function.__name__, function.__defaults__, closure)
    rewritten.__kwdefaults__ = function.__kwdefaults__
    return rewritten


def dispatched_tree(region: Region) -> ast.FunctionDef:
    """`function(session, *operands)`, which dispatches a region's operations one by one."""
    expression: Any = copy.deepcopy(region.expression)
    operations = Operations(region.class_name)
    value = operations.binary(expression, True) if region.in_place else operations.visit(expression)
    definition: Any = ast.parse(f"def region({', '.join([SESSION, *region.operands])}): return").body[0]
    for node in ast.walk(definition):
        ast.copy_location(node, expression)
    definition.body[0].value = value
    return cast(ast.FunctionDef, definition)


@functools.cache
def dispatched_region(label: str) -> FunctionType:
    region, source, original, module = REGIONS[label]
    code = compile_nested(dispatched_tree(region), (), None, original)
    _note_rewritten(code := code.replace(co_name=REGION, co_qualname=REGION), source)
    return FunctionType(code, {"__name__": module})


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
    module: Any = ast.parse(f"def {PREFIX}scope({', '.join(free)}): pass")
    module.body[0].body = [definition]
    flags = like.co_flags & __future__.annotations.compiler_flag
    code: CodeType = compile(ast.fix_missing_locations(module), like.co_filename, "exec", flags, True)
    for _ in range(2 if class_name is None else 3):
        (code,) = _children(code)
    return code


def _rewriter(tree: Any, source: Definition, original: CodeType, namespace: Mapping[str, Any]) -> Rewriter:
    def label(region: Region) -> str:
        placed = PlacedRegion(region, source, original, namespace.get("__name__"))
        return labelled(REGIONS, placed, source.file, region.expression.lineno)

    distances = distances_in(tree)
    rewriter = Rewriter(source.class_name, RegionFinder(namespace, distances), label)
    rewriter.distances, rewriter.private = distances, {*original.co_varnames} - {*original.co_cellvars}
    outlined, loops = outline_loops(tree, source, original), note_candidates(tree, source, original)
    OUTLINED_LOOPS.update({loops[node][0]: loop for node, loop in outlined.items()})
    rewriter.loops = {
        node: (*found, outlined[node].outputs if node in outlined else None) for node, found in loops.items()
    }
    return rewriter


def _compile(tree: Any, source: Definition, original: CodeType, namespace: Mapping[str, Any]) -> CodeType:
    rewriter = _rewriter(tree, source, original, namespace)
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
    definition.body += rewriter.block(body)
    added = [*map(added_name, rewriter.helpers)]
    if clashes := {*added, VALUE} & {
        *original.co_names,
        *original.co_varnames,
        *original.co_cellvars,
        *original.co_freevars,
    }:
        place = Position(source.file, original.co_firstlineno)
        raise SourceError(f"The name `{min(clashes)}` is one that s2sad needs.", "Rename it.", [place])
    free, _trees[id(original)] = (*added, *original.co_freevars), pickle.dumps(definition)
    code = compile_nested(definition, free, source.class_name, original)
    originals = dict(zip(map(id, _in_order(code, original)), _in_order(original, code)))
    code = _replaced(code, originals).replace(co_name=original.co_name, co_qualname=original.co_qualname)
    _note_rewritten(code, source)
    return code


def _note_rewritten(code: CodeType, source: Definition) -> None:
    """With its comprehensions and the bodies of its classes."""
    DEFINITIONS[id(code)] = code, source
    REWRITTEN.add(id(code))
    for child in _children(code):
        if any(name.startswith(PREFIX) for name in child.co_freevars):
            _note_rewritten(child, source)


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
