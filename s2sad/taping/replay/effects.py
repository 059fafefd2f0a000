"""Calls that reach outside the program's own objects. They run once; a repeat is given what they returned."""

from __future__ import annotations

import functools
import io
import logging
import random
import sys
from collections.abc import Callable, Sequence
from types import BuiltinFunctionType, FunctionType, MethodType, MethodWrapperType, ModuleType
from typing import Any, TypeVar

import numpy as np

from s2sad.taping.introspection import names_in

T = TypeVar("T")
_OUTSIDE = frozenset(
    """io logging warnings pprint traceback time os posix nt sys pathlib shutil tempfile glob csv sqlite3 dbm
    shelve gzip bz2 lzma zipfile tarfile mmap socket ssl http urllib subprocess thread threading queue
    multiprocessing concurrent asyncio signal secrets uuid gc resource tracemalloc tqdm rich loguru matplotlib
    IPython ipykernel ipywidgets h5py netCDF4 psutil""".split()  # noqa: SIM905
)
"""Packages whose work is with the world outside, or whose objects belong to it."""
_READS_OR_WRITES = frozenset(
    """print input open breakpoint dump load save savez savez_compressed savetxt loadtxt genfromtxt fromfile
    tofile memmap savemat loadmat to_csv to_pickle to_parquet read_csv now today utcnow""".split()  # noqa: SIM905
)
_SEEDED = (
    np.random.default_rng,
    np.random.RandomState,
    np.random.SeedSequence,
    np.random.PCG64,
    random.Random,
)
_LIBRARIES = frozenset({"numpy", "scipy", "pandas", "numba", "s2sad", *sys.stdlib_module_names})
_BOUND = (MethodType, BuiltinFunctionType, MethodWrapperType)


def _package(module: Any) -> str:
    return str(module).partition(".")[0].lstrip("_")


def is_outside_module(module: Any) -> bool:
    return _package(module) in _OUTSIDE


def is_library(module: Any) -> bool:
    """Whether a module keeps no state that matters here, apart from the global random generators."""
    return str(module).partition(".")[0] in _LIBRARIES


def remembered(function: Callable[[Any], T]) -> Callable[[Any], T]:
    return functools.lru_cache(maxsize=4096)(function)


@remembered
def is_outside_class(cls: type) -> bool:
    """Whether its objects are files, loggers, progress bars and the like, which are never set back."""
    if issubclass(cls, (io.IOBase, logging.Handler, random.SystemRandom)):
        return True
    return any(is_outside_module(base.__module__) for base in cls.__mro__)


def module_of(function: Any) -> Any:
    owner = getattr(function, "__objclass__", None)
    if isinstance(function, _BOUND) and not isinstance(function.__self__, (ModuleType, type(None))):
        owner = function.__self__ if isinstance(function.__self__, type) else type(function.__self__)
    if isinstance(function, np.ufunc):
        return "numpy"
    return getattr(function if owner is None else owner, "__module__", None) or type(function).__module__


def is_outside_call(function: Any, args: Sequence[Any] = (), keywords: bool = False) -> bool:
    if isinstance(function, _BOUND) and is_outside_class(type(function.__self__)):
        return True
    if any(function is each for each in _SEEDED):
        return not keywords and all(arg is None for arg in args)
    if isinstance(function, type):
        return is_outside_class(function)
    if function is next or hasattr(function, "__objclass__"):
        if args and is_outside_class(type(args[0])):
            return True
    elif not isinstance(function, (FunctionType, *_BOUND)) and is_outside_class(type(function)):
        return True
    module = module_of(function)
    if is_outside_module(module):
        return True
    return is_library(module) and getattr(function, "__name__", None) in _READS_OR_WRITES


def leads_outside(value: Any) -> bool:
    """Whether it is a file, a logger or the like, or a module or a function by which one is reached."""
    if isinstance(value, ModuleType):
        return is_outside_module(value.__name__)
    if type(value) is FunctionType and not is_library(value.__globals__.get("__name__")):
        return is_outside_call(value) or not {"print", "open", "input"}.isdisjoint(names_in(value.__code__))
    is_function = isinstance(value, (FunctionType, BuiltinFunctionType))
    return is_outside_call(value) if is_function else is_outside_class(type(value))
