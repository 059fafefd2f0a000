"""Python's own limits are raised only while the compiler runs."""

import gc
import sys

import pytest

from s2sad.limits import deep_stack


@pytest.mark.parametrize("threshold", [700, 0], ids=["usual", "never collect"])
def test_the_limits_come_back_after_an_error(threshold):
    usual, depth = gc.get_threshold(), sys.getrecursionlimit()
    gc.set_threshold(threshold, 11, 12)
    try:
        with pytest.raises(ZeroDivisionError), deep_stack():
            with deep_stack():
                pass
            assert sys.getrecursionlimit() > depth
            assert gc.get_threshold()[0] > threshold if threshold else gc.get_threshold()[0] == 0
            1 / 0
        assert (gc.get_threshold()[:2], sys.getrecursionlimit()) == ((threshold, 11), depth)
    finally:
        gc.set_threshold(*usual)
