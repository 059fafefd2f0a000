"""From `file.py:function`, `--args` and `--wrt` to a function and a call of it."""

from __future__ import annotations

import ast
import codecs
import difflib
import importlib
import importlib.util
import inspect
import math
import os
import sys
import unicodedata
from dataclasses import dataclass
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np

from s2sad.api.arguments import locate, parameters_of
from s2sad.api.functions import plain
from s2sad.cli.terminal import UsageError, summary
from s2sad.compiler.pipeline import Key
from s2sad.errors import ArgumentError


@dataclass(frozen=True)
class Target:
    function: Any
    name: str
    wrt: Key | tuple[Key, ...]
    args: tuple[Any, ...]
    kwargs: dict[str, Any]
    named: Any = None
    """What the target names: the function, with its decorator if it has one."""

    @property
    def has_examples(self) -> bool:
        return bool(self.args or self.kwargs)


def find_target(text: str, arguments: str | None, wrt: str | None) -> Target:
    place, _, path = text.rpartition(":")
    path = unicodedata.normalize("NFKC", path)  # As Python does with names: the micro sign is a mu.
    if not place or not all(map(str.isidentifier, path.split("."))):
        raise UsageError(
            f"{text!r} is not a target.", "Write path/to/file.py:function or package.module:function."
        )
    module = _imported(place)
    owner, found = None, module
    for name in path.split("."):
        owner, found = found, _member(found, name, place)
    if not callable(found) or isinstance(found, type):
        raise UsageError(f"{path} is not a function: its type is {type(found).__name__}.")
    args, kwargs = _evaluated(arguments or "", module)
    if isinstance(owner, type) and inspect.isfunction(plain(inspect.getattr_static(owner, name))):
        instance, args = _instance(owner, args)
        found = found.__get__(instance, owner)
    function = plain(found)
    chosen = (
        _chosen(unicodedata.normalize("NFKC", wrt))
        if wrt is not None
        else 0
        if function is found
        else getattr(found, "wrt", 0)
    )
    target = Target(function, name, chosen, args, kwargs, found)
    _check_call(target)
    return target


def _imported(place: str) -> ModuleType:
    is_file = place.endswith(".py") or os.sep in place or "/" in place
    if is_file and not Path(place).is_file():
        raise UsageError(f"There is no file {place}.")
    argv, sys.argv = sys.argv, [place]
    try:
        if is_file:
            return _imported_file(Path(place).absolute())
        sys.path.insert(0, os.getcwd())
        return importlib.import_module(place)
    except SystemExit:
        remedy = 'Put its main program under `if __name__ == "__main__":`.'
        raise UsageError(f"{place} exits when it is imported.", remedy) from None
    except Exception as error:
        raise UsageError(f"Cannot import {place}. {summary(error)}") from None
    finally:
        sys.argv = argv


def _imported_file(path: Path) -> ModuleType:
    """As part of its package if it has one, and with its neighbours in reach."""
    path = Path(os.path.normpath(path))
    loader = importlib.machinery.SourceFileLoader(path.stem, str(path))
    content = path.read_bytes()
    if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        raise UsageError("It is saved as UTF-16, which Python does not read.", "Save it as UTF-8.")
    tree = ast.parse(content, str(path))
    depth = max((node.level for node in ast.walk(tree) if isinstance(node, ast.ImportFrom)), default=0)
    while depth < len(path.parents) - 1 and (path.parents[depth] / "__init__.py").exists():
        depth += 1
    sys.path.insert(0, str(path.parents[depth]))
    sys.path.append(str(path.parent))
    name = ".".join(path.with_suffix("").parts[-depth - 1 :]).removesuffix(".__init__")
    if depth:
        module = importlib.import_module(name)
        if not path.samefile(module.__file__ or ""):
            raise ImportError(f"the name {name} is taken by {module.__file__}")
        return module
    loader.name = name = f"s2sad_target_{name}" if name in sys.modules else name
    spec = importlib.util.spec_from_file_location(name, path, loader=loader)
    assert spec
    sys.modules[name] = module = importlib.util.module_from_spec(spec)
    # From the text, since cached bytecode can miss an edit made within the same second.
    exec(loader.source_to_code(content, str(path)), vars(module))
    return module


def _member(owner: Any, name: str, place: str) -> Any:
    if hasattr(owner, name):
        return getattr(owner, name)
    is_module = isinstance(owner, ModuleType)
    names = [other for other in dir(owner) if not other.startswith("__")]
    if near := difflib.get_close_matches(name, names):
        remedy = f"Did you mean {' or '.join(near)}?"
    else:
        home = owner.__name__ if is_module else getattr(owner, "__module__", None)
        own = [other for other in names if getattr(getattr(owner, other, None), "__module__", "") == home]
        remedy = f"It defines: {', '.join(own[:20])}." if own else ""
    raise UsageError(
        f"{place if is_module else getattr(owner, '__name__', 'The object')} has no {name!r}.", remedy
    )


def _evaluated(text: str, module: ModuleType) -> tuple[tuple[Any, ...], dict[str, Any]]:
    names = {"np": np, "math": math, **vars(module)}
    try:
        found: tuple[Any, Any] = eval(f"(lambda *args, **kwargs: (args, kwargs))({text}\n)", names)
    except Exception as error:
        remedy = 'Write what goes between the parentheses of a call: --args "np.ones(3), 5".'
        raise UsageError(f"Cannot evaluate --args {text!r}. {summary(error)}", remedy) from None
    return found


def _instance(cls: type, args: tuple[Any, ...]) -> tuple[Any, tuple[Any, ...]]:
    """The object to call a method on, and the other arguments."""
    if args and isinstance(args[0], cls):
        return args[0], args[1:]
    try:
        return cls(), args
    except Exception as error:
        remedy = (
            f'Give one first, as in --args "{cls.__name__}(...), 1.0", or name one: file.py:instance.method.'
        )
        raise UsageError(
            f"The method needs an instance, and {cls.__name__}() fails: {error}.", remedy
        ) from None


def _chosen(text: str) -> Key | tuple[Key, ...]:
    keys = [
        int(part) if part.removeprefix("-").isdecimal() else part for part in map(str.strip, text.split(","))
    ]
    return keys[0] if len(keys) == 1 else tuple(key for key in keys if key != "")


def _check_call(target: Target) -> None:
    parameters = parameters_of(target.function)
    signature = inspect.Signature(parameters)
    try:
        if target.has_examples and parameters:
            signature.bind(*target.args, **target.kwargs)
    except TypeError as error:
        raise UsageError(f"--args does not suit {target.name}{signature}: {error}.") from None
    try:
        if target.has_examples:
            locate(target.function, target.wrt, len(target.args), target.kwargs)
        else:
            named = {x.name: None for x in parameters if x.kind is x.KEYWORD_ONLY}
            locate(target.function, target.wrt, len(parameters) - len(named), named)
    except ArgumentError as error:
        raise UsageError(error.why, error.remedy) from None
