"""Settings for the whole test run, made before NumPy or s2sad is imported. Subprocesses inherit them."""

import atexit
import contextlib
import os
import shutil
import tempfile

for variable in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ[variable] = "1"

os.environ.setdefault("S2SAD_VERIFY", "1")
os.environ["MPLBACKEND"] = "Agg"

# Tests neither read nor fill the user's own cache.
os.environ["S2SAD_CACHE_DIR"] = tempfile.mkdtemp(prefix="s2sad-tests-")
atexit.register(shutil.rmtree, os.environ["S2SAD_CACHE_DIR"], ignore_errors=True)


def pytest_addoption(parser):
    parser.addoption("--guards", choices=["pass", "fail"], help="force every guard and guess: see forcing.py")


def pytest_configure(config):
    if config.getoption("guards"):
        from forcing import forced

        stack = contextlib.ExitStack()
        stack.enter_context(forced(config.getoption("guards")))
        config.add_cleanup(stack.close)
