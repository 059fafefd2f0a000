"""Arguments to compile for when there are no examples: from annotations, and failing that from their use."""

from __future__ import annotations

import ast
import functools
import inspect
from collections.abc import Iterator, Sequence
from types import FunctionType
from typing import Any

import numpy as np

from s2sad.errors import DifferentiationError
from s2sad.frontend.entry import Placeholder
from s2sad.ir.types import FLOAT, INT, NUMERIC, Array, Type
from s2sad.syntax.signatures import signature_of
from s2sad.syntax.source import find_definition, is_library

_EXAMPLES = {"float": 1.0, "int": 1, "complex": 1j, "float64": np.float64(1), "float32": np.float32(1)}
_ARRAYS = ("ndarray", "NDArray")
_VECTOR, _MATRIX = Array(np.dtype(float), 1), Array(np.dtype(float), 2)
_TAKE_COUNTS = {"range", "prange", "zeros", "ones", "empty", "eye", "identity", "full"}
_TAKE_VECTORS = {"len", "enumerate", "zip", "reversed", "sorted", "dot", "outer", "cumsum", "diff", "norm"}
_TAKE_VECTORS |= {"sum", "mean", "prod", "var", "std", "sort", "logsumexp", "softmax", "fft", "rfft"}
_TAKE_MATRICES = {"solve", "inv", "det", "slogdet", "cholesky", "eigh", "eigvalsh", "svd", "qr", "trace"}
_MAX_CALL_DEPTH = 4


def stand_ins(
    parameters: Sequence[inspect.Parameter], function: Any = None
) -> Iterator[tuple[list[Any], dict[str, Any]]]:
    """Calls to try in turn. The first assumes nothing that the annotations do not say."""
    named = [x for x in parameters if x.kind not in (x.VAR_POSITIONAL, x.VAR_KEYWORD)]
    if isinstance(function, np.ufunc):  # Its signature has options whose defaults cannot be passed.
        named = named[: function.nin]
    guesses, tried = _guesses(function, _MAX_CALL_DEPTH), []
    defaults: list[Type] = [NUMERIC, NUMERIC, FLOAT, _VECTOR, _MATRIX]
    for attempt, otherwise in enumerate(defaults):
        known = guesses if attempt else {}
        call = [_stand_in(x, known.get(x.name, otherwise)) for x in named]
        if (types := [x if isinstance(x, Placeholder) else None for x in call]) not in tried:
            tried.append(types)
            by_keyword = {x.name: value for x, value in zip(named, call) if x.kind is x.KEYWORD_ONLY}
            yield call[: len(call) - len(by_keyword)], by_keyword


def assumptions(parameters: Sequence[inspect.Parameter], args: Sequence[Any], kwargs: dict[str, Any]) -> str:
    """A comment that states the types which were guessed, if any were."""
    given = {**{x.name: value for x, value in zip(parameters, args)}, **kwargs}
    guessed = [
        f"{name}: {x.type}" for name, x in given.items() if isinstance(x, Placeholder) and x.type != NUMERIC
    ]
    return f"# Assuming {', '.join(guessed)}. Give example arguments for other types.\n" if guessed else ""


def _stand_in(parameter: inspect.Parameter, guess: Type) -> Any:
    written = getattr(parameter.annotation, "__forward_arg__", parameter.annotation)
    name = str(written if isinstance(written, str) else getattr(written, "__name__", ""))
    name = name.partition("[")[0].rpartition(".")[2]
    if name in _ARRAYS:
        return Placeholder(guess if guess == NUMERIC or isinstance(guess, Array) else _VECTOR)
    if name in _EXAMPLES:
        return _EXAMPLES[name]
    return Placeholder(guess) if parameter.default is parameter.empty else parameter.default


def _guesses(function: Any, depth: int) -> dict[str, Type]:
    """A type for each name in the function whose use suggests one."""
    function = inspect.unwrap(function.func if isinstance(function, functools.partial) else function)
    function = getattr(function, "py_func", getattr(function, "__func__", function))
    if callable(function) and isinstance(type(function).__call__, FunctionType):
        function = type(function).__call__
    if not isinstance(function, FunctionType) or depth == 0 or is_library(function.__code__):
        return {}
    try:
        tree = find_definition(function.__code__, function.__globals__).tree
    except DifferentiationError:
        return {}
    found: dict[str, Type] = {}
    for node in ast.walk(tree):
        for used, type_ in _uses(node, function, depth):
            for name in _counts(used) if type_ == INT else _arrays(used):
                found[name] = max(found.get(name, type_), type_, key=_strength)
    # A copy shows the rank of its original.
    for node in reversed(list(ast.walk(tree))):
        if isinstance(node, ast.Assign) and isinstance(target := node.targets[0], ast.Name):
            for name in _arrays(node.value) if isinstance(found.get(target.id), Array) else ():
                found[name] = max(found.get(name, INT), found[target.id], key=_strength)
    return found


def _strength(type_: Type) -> int:
    return type_.ndim if isinstance(type_, Array) else 0


def _uses(node: ast.AST, function: FunctionType, depth: int) -> Iterator[tuple[ast.AST, Type]]:
    """The parts of a node that it needs to be of some type."""
    match node:
        case ast.Subscript(
            value=ast.Attribute(attr="shape", value=array), slice=ast.Constant(value=int(axis))
        ):
            yield array, Array(np.dtype(float), max(axis + 1, -axis))
        case ast.Subscript(value=array, slice=index):
            parts = index.elts if isinstance(index, ast.Tuple) else [index]
            rank = sum(not (isinstance(x, ast.Constant) and x.value in (None, ...)) for x in parts)
            yield array, Array(np.dtype(float), max(rank, 1))
            if isinstance(array, ast.Subscript) and not isinstance(array.slice, (ast.Slice, ast.Tuple)):
                yield array.value, _MATRIX
            yield from ((part, INT) for part in parts)
        case ast.Assign(targets=[ast.Tuple(elts=sizes)], value=ast.Attribute(attr="shape", value=array)):
            yield array, Array(np.dtype(float), len(sizes))
        case (
            ast.Assign(targets=[ast.Tuple()], value=array)
            | ast.For(iter=array)
            | ast.comprehension(iter=array)
        ):
            yield array, _VECTOR
        case ast.Attribute(attr="T", value=array):
            yield array, _MATRIX
        case ast.Attribute(attr="shape" | "size" | "copy" | "reshape", value=array):
            yield array, _VECTOR
        case ast.BinOp(op=ast.MatMult(), left=left, right=right):
            yield from ((left, _VECTOR if ast.dump(left) == ast.dump(right) else _MATRIX), (right, _VECTOR))
        case ast.Call(func=ast.Name(id=name) | ast.Attribute(attr=name), args=[first, *_] as args):
            if name in _TAKE_COUNTS:
                yield from ((count, INT) for count in (args if name.endswith("range") else [first]))
            elif name in _TAKE_MATRICES or name in _TAKE_VECTORS:
                yield from ((x, _MATRIX if x is first and name in _TAKE_MATRICES else _VECTOR) for x in args)
            elif inner := _guesses(helper := function.__globals__.get(name), depth - 1):
                names = signature_of(helper).parameters
                yield from ((x, inner[key]) for x, key in zip(args, names) if key in inner)


def _counts(node: ast.AST | None) -> list[str]:
    """The names that must be integers if this is made of integers."""
    match node:
        case ast.Name(id=name):
            return [name]
        case ast.BinOp() | ast.UnaryOp() | ast.Tuple() | ast.Slice():
            return [name for part in ast.iter_child_nodes(node) for name in _counts(part)]
    return []


def _arrays(node: ast.AST) -> list[str]:
    """The name of the array that this is, or is a copy of."""
    match node:
        case ast.Name(id=name):
            return [name]
        case ast.Call(
            func=ast.Attribute(attr="copy" | "array" | "asarray" | "zeros_like" | "empty_like") as method
        ):
            return _arrays(node.args[0] if node.args else method.value)
    return []
