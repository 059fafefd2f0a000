"""One text serves every 64-bit target, without Numba, and a machine compiles each piece of it once."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from llvmlite import binding

import s2sad
from backend.native.llvm.by_hand import GIVEN, module_of
from backend.native.llvm.test_parallel import SUMS
from backend.native.natively import lowered, normal
from s2sad.backend.native import Plan
from s2sad.backend.native.llvm import machine
from s2sad.backend.native.llvm.builder import Assembly, Builder
from s2sad.backend.native.llvm.entry import emit_program
from s2sad.backend.native.loops.form.types import INT64
from s2sad.backend.native.program import write_program
from s2sad.backend.native.runtime.signals import GUESSES

ELF, MACH_O, COFF_X86, COFF_ARM = b"\x7fELF", b"\xcf\xfa\xed\xfe", b"\x64\x86", b"\x64\xaa"
TARGETS = {
    "arm64-apple-darwin23": MACH_O,
    "aarch64-unknown-linux-gnu": ELF,
    "x86_64-apple-darwin23": MACH_O,
    "x86_64-pc-windows-msvc": COFF_X86,
    "aarch64-pc-windows-msvc": COFF_ARM,
}


def varied(a, x, z, n):
    history = []
    for k in range(n):
        x = np.sin(x) ** x[k % 3] + np.maximum(x, z.real) // 2
        history.append(x.astype(np.float32).sum() * z)
    return x, np.array(history), np.linalg.solve(a, a @ x) if len(a) else x


def with_routines(assembly):
    return [assembly, *(each for routine in assembly.routines for each in with_routines(routine))]


@pytest.mark.slow
@pytest.mark.parametrize("triple", TARGETS)
def test_it_emits_for_other_systems(triple):
    binding.initialize_all_targets()
    binding.initialize_all_asmprinters()
    (unit,) = Plan([lowered(varied, normal(3, 3), normal(3), 1j, 2).function])._units(careful=True)
    modules = write_program(unit, frozenset(GUESSES)).module, module_of(SUMS, INT64, GIVEN, INT64, INT64)
    assemblies = {x for module in modules for x in with_routines(emit_program(module, GUESSES))}
    assert len(assemblies) > 15
    for assembly in assemblies:
        code = machine.object_code(assembly.text, machine.Target(triple), assembly.effort)
        assert code.startswith((TARGETS[triple], ELF) if os.name == "nt" else TARGETS[triple])
        assert assembly.exported.encode() in code


def test_a_small_program_is_emitted_for_arm():
    binding.initialize_all_targets()
    binding.initialize_all_asmprinters()
    assembly = emit_program(module_of(SUMS, INT64, GIVEN, INT64, INT64))
    assert machine.object_code(assembly.text, machine.Target("arm64-apple-darwin23")).startswith(
        (MACH_O, ELF)
    )


def test_a_function_that_the_c_library_lacks_is_an_error_and_no_crash():
    builder = Builder(assembly := Assembly("s2sad.test"))
    builder.call("no_such_function", "void", [])
    builder.do("ret void")
    builder.define("void @s2sad.test()")
    with pytest.raises(OSError, match="no_such_function"):
        machine.load(assembly)


PROGRAM = """
import logging, sys
sys.modules["numba"] = None
import numpy as np, s2sad
logging.basicConfig(level=logging.DEBUG, stream=sys.stdout, format="%(message)s")

def f(x):
    for _ in range(3):
        x = x * x[::-1] * {}
    return x.sum()

assert s2sad.grad(f, backend="native")(np.zeros(2)).tolist() == [0, 0]
"""


@pytest.mark.slow
def test_only_the_routines_that_are_needed_are_compiled_and_only_once(tmp_path):
    def compiled(factor):
        (script := tmp_path / "program.py").write_text(PROGRAM.format(factor))
        settings = {
            "S2SAD_CACHE_DIR": str(tmp_path / "cache"),
            "PYTHONPATH": str(Path(s2sad.__file__).parents[1]),
        }
        lines = subprocess.check_output(
            [sys.executable, script], env=os.environ | settings, text=True
        ).splitlines()
        return [line.split(".")[1] for line in lines if line.startswith("compiled s2sad.")]

    assert "let_go" in (first := compiled(2.0)) and "product" not in first
    assert compiled(3.0) == ["program"]
    assert compiled(3.0) == []
