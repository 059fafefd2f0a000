"""An interrupt at any point of an import or a compilation leaves later calls working."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

pytestmark = pytest.mark.skipif(not hasattr(os, "fork"), reason="each point needs a fresh process")


def interrupted(scenario, points, way):
    command = [sys.executable, Path(__file__).with_name("interrupting.py"), scenario, str(points), way]
    run = subprocess.run(command, capture_output=True, text=True)
    assert run.stdout.split() == ["recovered"] * points, run.stdout + run.stderr


@pytest.mark.parametrize(("scenario", "way"), [("first_use", "signal"), ("python_compilation", "signal")])
def test_a_few_points(scenario, way):
    interrupted(scenario, 3, way)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("scenario", "points", "way"),
    [
        ("first_use", 20, "signal"),
        ("first_use", 20, "hook"),
        ("python_compilation", 100, "signal"),
        ("dispatcher", 60, "signal"),
        ("dispatcher", 10, "hook"),
        ("scipy_rules", 10, "signal"),
        ("scipy_rules", 10, "hook"),
        ("native_compilation", 5, "signal"),
        ("native_compilation", 10, "hook"),
        ("within_an_import", 3, "signal"),
    ],
)
def test_many_points(scenario, points, way):
    interrupted(scenario, points, way)
