"""Compiling one function with Numba, or loading it from the disk cache."""

from __future__ import annotations

import logging
import pickle
import time
from collections.abc import Callable
from typing import Any, Protocol

from numba.core import codegen, compiler, registry, serialize, typed_passes, untyped_passes
from numba.core.compiler_lock import global_compiler_lock
from numba.core.compiler_machinery import PassManager
from numba.core.runtime import rtsys

from s2sad.backend import disk_cache
from s2sad.backend.native.entries import key_for
from s2sad.libraries import rebound_names

logger = logging.getLogger("s2sad")


class Symbol(Protocol):
    """Something that machine code refers to by name."""

    def define(self) -> None: ...


_needed: list[list[Symbol]] = []
"""For each compilation under way, the symbols that its code refers to."""


def require(symbol: Symbol) -> None:
    symbol.define()
    if symbol not in _needed[-1]:
        _needed[-1].append(symbol)


def compiled(function: Callable[..., Any], arguments: tuple[Any, ...], text: str, *, entry: bool) -> Any:
    """Numba's result for a function that `text` identifies. Python can call it only if it is an `entry`."""
    key, target = key_for(text), registry.cpu_target
    with global_compiler_lock:
        rtsys.initialize(target.target_context)
        if (stored := disk_cache.read(key)) is not None:
            symbols, payload = pickle.loads(stored)
            for symbol in symbols:
                symbol.define()
            return compiler.CompileResult._rebuild(target.target_context, *payload)
        for name in rebound_names().intersection(function.__code__.co_names):
            raise RuntimeError(f"`{name}` has been rebound in its library")
        target.target_context.refresh()
        start = time.perf_counter()
        _needed.append([])
        try:
            result = _compile(function, arguments, key, entry)
        finally:
            symbols = _needed.pop()
        logger.debug("compiled %s in %.2f s", function.__name__, time.perf_counter() - start)
        disk_cache.write(key, serialize.dumps((symbols, result._reduce())))
        return result


class _Pipeline(compiler.CompilerBase):  # type: ignore[misc]
    """The few of Numba's passes that the dialect needs. It has no closures and no array expressions."""

    def define_pipelines(self) -> list[Any]:
        passes = PassManager("s2sad")
        for each in (
            untyped_passes.TranslateByteCode,
            untyped_passes.FixupArgs,
            untyped_passes.IRProcessing,
            typed_passes.NopythonTypeInference,
            typed_passes.IRLegalization,
            typed_passes.AnnotateTypes,
            typed_passes.NativeLowering,
            typed_passes.NoPythonBackend,
        ):
            passes.add_pass(each)
        passes.finalize()
        return [passes]


class _Library(codegen.JITCodeLibrary):  # type: ignore[misc]
    """Runs LLVM's optimiser once. Numba runs it thrice, to prune counts that the dialect does not keep."""

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def _optimize_final_module(self) -> None:
        passes, builder = self._codegen._module_pass_manager()
        passes.run(self._final_module, builder)


def _compile(function: Any, arguments: tuple[Any, ...], key: str, entry: bool) -> Any:
    flags = compiler.Flags()
    flags.nrt = flags.no_cfunc_wrapper = flags.no_rewrites = True
    flags.release_gil = entry
    flags.no_cpython_wrapper = not entry
    flags.error_model = "numpy"
    flags.boundscheck = False
    # Numba's own symbols are unique only within the process that made them.
    function.__qualname__ = f"{function.__name__}_{key[:16]}"
    function.__module__ = __name__  # Loading from the cache imports it.
    target = registry.cpu_target
    library = _Library(target.target_context.codegen(), function.__qualname__)
    library.enable_object_caching()
    contexts = target.typing_context, target.target_context
    return compiler.compile_extra(*contexts, function, arguments, None, flags, {}, library, _Pipeline)
