"""For a long run, give the number of programs: `S2SAD_FUZZ=500 tools/test tests/fuzz/test_calls.py`."""

import os

import pytest

from fuzz.calling import check_calls

COUNT = int(os.environ.get("S2SAD_FUZZ", "0"))


@pytest.mark.parametrize("seed", range(COUNT or 2))
@pytest.mark.parametrize("recursive", [False, True], ids=["helpers", "recursion"])
@pytest.mark.parametrize("second_order", [False, True], ids=["first order", "second order"])
def test_programs_of_calls(second_order, recursive, seed):
    check_calls(seed, recursive=recursive, second_order=second_order)
