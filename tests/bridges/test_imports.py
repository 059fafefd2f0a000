"""The bridges cost nothing until one is used."""

import subprocess
import sys
from pathlib import Path

import s2sad


def test_the_bridges_are_there_without_their_libraries():
    program = """import sys, s2sad
assert s2sad.bridges.to_torch and s2sad.bridges.to_jax and s2sad.bridges.to_pytensor
assert not {"torch", "jax", "pytensor", "pymc"} & set(sys.modules)"""
    subprocess.run([sys.executable, "-c", program], check=True, cwd=Path(s2sad.__file__).parents[1])
