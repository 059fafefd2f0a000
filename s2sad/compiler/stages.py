"""The stages that follow the front end, with what they make kept on disk.

Each is a function of the core form alone, which has every helper and custom rule in it. So a key
made of the stage's input and of the compiler's own source, which has the built-in rules, cannot go stale.
The front end runs in every process, since its guards hold that process's objects.
"""

from __future__ import annotations

import functools
import importlib
import io
import logging
import operator
import os
import pickle
import sys
from collections.abc import Callable, Sequence
from pathlib import Path
from types import ModuleType
from typing import Any, ParamSpec, TypeVar

import numpy as np

from s2sad import optimize as optimizer
from s2sad.autodiff import cautions, forward
from s2sad.autodiff.reverse import transform
from s2sad.backend import disk_cache, printing, python
from s2sad.compiler.fingerprint import Fingerprint, Indescribable
from s2sad.ir.nodes import Block, If, Loop, Op, Var
from s2sad.ir.primitive import Primitive
from s2sad.libraries import rebound_names
from s2sad.rules import registry
from s2sad.rules.variants import VARIANTS
from s2sad.version import VERSION

P = ParamSpec("P")
R = TypeVar("R")
logger = logging.getLogger("s2sad")

FEWEST_STATEMENTS = 2
"""A single operation is made about as quickly as it is read."""
_NODES = {cls: operator.attrgetter(*cls.__slots__) for cls in (Var, Op, Block, If, Loop)}


def _kept(stage: Callable[P, R]) -> Callable[P, R]:
    @functools.wraps(stage)
    def run(*args: P.args, **kwargs: P.kwargs) -> R:
        try:
            given = Fingerprint(args, kwargs)
        except (Indescribable, RecursionError):
            return stage(*args, **kwargs)
        if given.statements < FEWEST_STATEMENTS:
            return stage(*args, **kwargs)
        key = disk_cache.key_of(stage.__name__, given.digest, _compiler(), str(optimizer.is_enabled()))
        if (found := _read(key, given.objects)) is not None:
            made, messages = found
            for message in messages:
                cautions.caution(message)
            return made  # type: ignore[no-any-return]
        with cautions.noted() as messages:
            made = stage(*args, **kwargs)
        logger.debug("%s ran on %d statements", stage.__name__, given.statements)
        if not rebound_names():
            _write(key, (made, messages), given.objects)
        return made

    return run


forward_mode = _kept(forward.forward_mode)
reverse_mode = _kept(transform.reverse_mode)
reverse_halves = _kept(transform.reverse_halves)
optimize = _kept(optimizer.optimize)
emit = _kept(python.emit)


@functools.cache
def _compiler() -> str:
    """Its files are known by size and time, as Python knows them for its own cache."""
    files = [
        (name, (status := os.stat(os.path.join(folder, name))).st_size, status.st_mtime_ns)
        for folder, _, names in os.walk(Path(optimizer.__file__).parents[1])
        for name in names
        if name.endswith(".py")
    ]
    return disk_cache.key_of(repr((VERSION, sys.version, np.__version__, printing.VERSION, sorted(files))))


def _primitive(function: Any, form: str) -> Primitive | None:
    rule = registry.find(function)  # This loads the function's family, variants too.
    if form:
        return VARIANTS[function, form]
    return rule.primitive if rule else None


def _known_primitive(function: Any, form: str) -> Primitive:
    found = _primitive(function, form)
    assert found is not None
    return found


def _given(place: int) -> Any:
    """Stands in an entry for one of the objects of the stage's input. The reader puts the object itself."""
    raise pickle.UnpicklingError(place)


def _write(key: str, made: Any, objects: Sequence[Any]) -> None:
    places = {id(each): place for place, each in enumerate(objects)}

    class Writer(pickle.Pickler):
        def reducer_override(self, value: Any) -> Any:
            """Unlike `persistent_id`, this is not asked about numbers, containers or repeated objects."""
            cls = type(value)
            if cls in _NODES:
                return cls, _NODES[cls](value)
            if cls is ModuleType:
                return importlib.import_module, (value.__name__,)
            if id(value) in places:
                return _given, (places[id(value)],)
            if cls is not Primitive:
                return NotImplemented
            name = value.function, value.form
            if value is not _primitive(*name):
                raise pickle.PicklingError(name)
            return _known_primitive, name

    try:
        Writer(file := io.BytesIO(), pickle.HIGHEST_PROTOCOL).dump(made)
    except (pickle.PicklingError, AttributeError, TypeError, RecursionError) as error:
        logger.debug("generated code is not kept on disk: %s", error)
    else:
        disk_cache.write(key, file.getvalue())


def _read(key: str, objects: Sequence[Any]) -> Any:
    class Reader(pickle.Unpickler):
        def find_class(self, module: str, name: str) -> Any:
            found = super().find_class(module, name)
            return objects.__getitem__ if found is _given else found

    stored = disk_cache.read(key)
    try:
        found = None if stored is None else Reader(io.BytesIO(stored)).load()
        for module in getattr(found and found[0], "modules", ()):  # Text reaches them as attributes.
            importlib.import_module(module)
    except Exception as error:  # Unpickling can raise anything, and the entry can be made again.
        logger.debug("an entry of the disk cache is not used: %r", error)
        return None
    return found
