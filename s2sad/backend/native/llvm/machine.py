"""Compiling assembly text, keeping the result in the disk cache, and loading it into this process.

An entry of the cache is named by the text itself and by the processor, so it cannot be stale. llvmlite
releases the GIL while it works.
"""

from __future__ import annotations

import ctypes
import functools
import logging
import platform
import time
from collections.abc import Callable
from typing import Any, NamedTuple

import llvmlite
from llvmlite import binding

from s2sad.backend import disk_cache
from s2sad.backend.native.llvm.builder import Assembly
from s2sad.backend.native.routines.library import Effort
from s2sad.interrupts import compiling

logger = logging.getLogger("s2sad")
_loaded: dict[str, int] = {}
"""The address of each exported function. Machine code is never unloaded."""


class Target(NamedTuple):
    triple: str
    processor: str = ""
    features: str = ""

    def machine(self, level: int = 2) -> Any:
        _initialise()
        options = {"reloc": "static" if self.triple.startswith("x86") else "default", "jit": True}
        target = binding.Target.from_triple(self.triple)
        return target.create_target_machine(self.processor, self.features, opt=level, **options)


@functools.cache
def _initialise() -> None:
    binding.initialize_native_target()
    binding.initialize_native_asmprinter()


@functools.cache
def host() -> Target:
    with compiling:
        try:
            features = binding.get_host_cpu_features().flatten()
        except RuntimeError:  # The processor's name then stands for them.
            features = ""
        return Target(binding.get_process_triple(), binding.get_host_cpu_name(), features)


@functools.cache
def _shared_machine(target: Target, level: int) -> Any:
    """It keeps the tables that it makes for the processor, which take longer than a small routine does."""
    return target.machine(level)


def object_code(text: str, target: Target, effort: Effort = Effort.FULL) -> bytes:
    if target.triple.startswith("x86"):
        text = text.replace("llvm.donothing", "llvm.x86.sse2.pause")
    with compiling, binding.create_context() as context:
        machine = _shared_machine(target, 0 if effort is Effort.LEAST else 2)
        header = f'target datalayout = "{machine.target_data}"\ntarget triple = "{machine.triple}"\n'
        with binding.parse_assembly(header + text, context) as module:
            module.verify()
            if effort is not Effort.LEAST:
                _optimise(module, machine, effort)
            return machine.emit_object(module)  # type: ignore[no-any-return]


def _optimise(module: Any, machine: Any, effort: Effort) -> None:
    is_small = effort is Effort.LITTLE
    options = binding.create_pipeline_tuning_options(3 if effort is Effort.FULL else 2)
    options.loop_vectorization, options.slp_vectorization = effort is Effort.FULL, False
    options.loop_interleaving = effort is Effort.FULL
    with binding.create_pass_builder(machine, options) as passes:
        pipeline = binding.create_new_module_pass_manager() if is_small else passes.getModulePassManager()
        if is_small:
            pipeline.add_sroa_pass()
            pipeline.add_instruction_combine_pass()
            pipeline.add_simplify_cfg_pass()
            pipeline.add_tail_call_elimination_pass()
        with pipeline:
            pipeline.run(module, passes)


@functools.cache
def _toolchain() -> str:
    with open(__file__, encoding="utf-8") as settings:
        where = host(), host().features or platform.node()
        return disk_cache.key_of(
            settings.read(), repr((llvmlite.__version__, binding.llvm_version_info, where))
        )


def _key(text: str) -> str:
    return disk_cache.key_of(text, _toolchain())


@functools.cache
def _engine() -> Any:
    machine = host().machine()
    return binding.create_mcjit_compiler(binding.parse_assembly(""), machine)


def load(assembly: Assembly) -> int:
    """The address of its exported function."""
    if assembly.exported in _loaded:
        return _loaded[assembly.exported]
    for routine in assembly.routines:
        load(routine)
    addresses = {name: locate() for name, locate in assembly.addresses.items()}  # This may import SciPy.
    with compiling:
        if assembly.exported not in _loaded:
            code = _compiled(assembly)
            for name, address in addresses.items():
                binding.add_symbol(name, address)
            _require_c_library(assembly)
            _engine().add_object_file(binding.ObjectFileRef.from_data(code))
            _engine().finalize_object()
            _loaded[assembly.exported] = _engine().get_function_address(assembly.exported)
        return _loaded[assembly.exported]


def _require_c_library(assembly: Assembly) -> None:
    """LLVM would end the process for a function that it cannot find."""
    _engine()
    for name in assembly.declarations:
        if not name.startswith(("llvm.", "s2sad.", "@")) and not binding.address_of_symbol(name):
            raise OSError(f"the C library has no `{name}`")


def _compiled(assembly: Assembly) -> bytes:
    text = assembly.text
    if (code := disk_cache.read(key := _key(text + assembly.effort.name))) is None:
        start = time.perf_counter()
        disk_cache.write(key, code := object_code(text, host(), assembly.effort))
        logger.debug("compiled %s in %.3f s", assembly.exported, time.perf_counter() - start)
    return code


class _Method(ctypes.Structure):
    """CPython's `PyMethodDef`."""

    _fields_ = (
        ("name", ctypes.c_char_p),
        ("function", ctypes.c_void_p),
        ("flags", ctypes.c_int),
        ("doc", ctypes.c_char_p),
    )


_METH_FASTCALL = 0x80
_new_function = ctypes.PYFUNCTYPE(ctypes.py_object, ctypes.c_void_p, ctypes.py_object, ctypes.c_void_p)(
    ("PyCFunction_NewEx", ctypes.pythonapi)
)


def python_function(assembly: Assembly) -> Callable[..., Any]:
    """What `entry.emit_program` wrote. Its `__self__` keeps its definition alive."""
    method = _Method(b"native", load(assembly), _METH_FASTCALL)
    return _new_function(ctypes.addressof(method), method, None)  # type: ignore[no-any-return]
