"""The names of native code in the disk cache. Finding them does not import Numba."""

from __future__ import annotations

import functools
import importlib.metadata
import os
import platform
import sys
from pathlib import Path

import numpy as np

from s2sad.backend import disk_cache
from s2sad.backend.native.runtime import blas
from s2sad.runtime import schedule, special
from s2sad.version import VERSION


def key_for(text: str) -> str:
    """Generated text says all that it does: every function reached, and every rule, is inlined in it."""
    return disk_cache.key_of(text, _toolchain())


@functools.cache
def _toolchain() -> str:
    from llvmlite import binding

    here = Path(__file__).parent
    paths = [
        *sorted(here.glob("dialect/*.py")),
        here / "runtime/blocks.py",
        here / "jit.py",
        here / "loops/polling.py",
        Path(schedule.__file__),
        Path(special.__file__),
    ]
    sources = [path.read_text("utf-8") for path in paths]
    versions = [_version(package) for package in ("numba", "llvmlite", "scipy")]
    settings = sorted(item for item in os.environ.items() if item[0].startswith("NUMBA_"))
    try:
        features = binding.get_host_cpu_features().flatten()
    except RuntimeError:
        features = platform.node()
    machine = binding.get_process_triple(), binding.get_host_cpu_name(), features, blas.is_numpys()
    return disk_cache.key_of(
        *sources, repr((VERSION, sys.version, np.__version__, versions, settings, machine))
    )


def _version(package: str) -> str:
    try:
        return importlib.metadata.version(package)
    except importlib.metadata.PackageNotFoundError:
        return ""
