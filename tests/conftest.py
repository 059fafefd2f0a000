"""Settings for the whole test run, made before NumPy or s2sad is imported. Subprocesses inherit them."""

import atexit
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
    parser.addoption(
        "--guards",
        choices=["pass", "fail"],
        help="in the taped tier, specialise everything at first sight, or nothing at all",
    )


def pytest_configure(config):
    if config.getoption("guards"):
        from s2sad.taping.specialising.sites import Sites, Specialising

        Sites.policy = Specialising.AT_ONCE if config.getoption("guards") == "pass" else Specialising.NEVER
