"""An interrupt at any point of an import or a compilation leaves later calls working."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

pytestmark = pytest.mark.skipif(not hasattr(os, "fork"), reason="each point needs a fresh process")


def interrupted(scenario, points):
    script = Path(__file__).with_name("interrupting.py")
    run = subprocess.run([sys.executable, script, scenario, str(points)], capture_output=True, text=True)
    assert run.stdout.split() == ["recovered"] * points, run.stdout + run.stderr


@pytest.mark.parametrize("scenario", ["first_use", "python_compilation", "dispatcher"])
def test_a_few_points(scenario):
    interrupted(scenario, 3)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("scenario", "points"),
    [
        ("first_use", 30),
        ("python_compilation", 100),
        ("dispatcher", 60),
        ("scipy_rules", 20),
        ("native_compilation", 10),
        ("within_an_import", 4),
    ],
)
def test_many_points(scenario, points):
    interrupted(scenario, points)
