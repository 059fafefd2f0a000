"""For a long run, give the number of programs: `S2SAD_FUZZ=500 tools/test tests/fuzz/test_stateful.py`."""

import os

import pytest

from fuzz.stateful import check, program

COUNT = int(os.environ.get("S2SAD_FUZZ", "0"))


@pytest.mark.parametrize("seed", range(COUNT or 8))
def test_programs_with_state(seed):
    check(program(seed))
