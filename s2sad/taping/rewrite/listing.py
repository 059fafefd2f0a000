"""What `.source()` shows for a dispatched function."""

from __future__ import annotations

import ast
import copy
import functools
from types import FunctionType, MethodType
from typing import Any

from s2sad.syntax.source import find_definition
from s2sad.taping.rewrite.rewriter import SESSION, Rewriter


def listing(function: Any, mode: str) -> str:
    heading = (
        "# The types in this function are known only as it runs, so it has no one derivative text.\n"
        f"# It runs as below, and `session` compiles each operation, helper and loop in {mode} mode.\n"
    )
    function = _underlying(function)
    if function is None:
        return heading
    definition = find_definition(function.__code__, function.__globals__)
    tree: Any = copy.deepcopy(definition.tree)
    rewriter = Rewriter(definition.class_name)
    if isinstance(tree, ast.Lambda):
        tree.body = rewriter.visit(tree.body)
    else:
        tree.body, tree.decorator_list = rewriter.block(tree.body), []
    return f"{heading}{ast.unparse(ast.fix_missing_locations(tree)).replace(SESSION, 'session')}\n"


def _underlying(function: Any) -> FunctionType | None:
    if isinstance(function, (MethodType, functools.partial)):
        return _underlying(function.__func__ if isinstance(function, MethodType) else function.func)
    candidates = (function, getattr(function, "py_func", None), type(function).__call__)
    return next((each for each in candidates if isinstance(each, FunctionType)), None)
