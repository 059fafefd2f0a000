"""Each script in examples/ runs as a user would run it. The scripts check their own results.

S2SAD_EXAMPLE_QUICK=1 asks a script for its smallest sizes.
"""

import os
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
NEEDS = {"pymc_epidemic.py": "pymc", "pvlib_rooftop.py": "pvlib"}
SCRIPTS = [
    pytest.param(path, id=path.name, marks=[pytest.mark.slow] * (path.name in NEEDS))
    for path in sorted((ROOT / "examples").glob("[!_]*.py"))
]


@pytest.mark.parametrize("script", SCRIPTS)
def test_example_runs(script, tmp_path):
    if script.name in NEEDS:
        pytest.importorskip(NEEDS[script.name])
    environment = {**os.environ, "PYTHONPATH": str(ROOT), "S2SAD_EXAMPLE_QUICK": "1"}
    run = subprocess.run(
        [sys.executable, script], cwd=tmp_path, env=environment, capture_output=True, text=True, timeout=600
    )
    assert run.returncode == 0, run.stdout + run.stderr
    assert run.stdout.strip(), "an example shows what it found"
