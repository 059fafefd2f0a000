"""Arrays that the reverse sweep must find as they were."""

import pytest

from autodiff.gradients import calls
from ir.text import parse
from s2sad.autodiff.reverse.transform import Seed, reverse_mode
from s2sad.runtime import arrays


@pytest.mark.parametrize(
    ("write", "copies"), [("", 0), ("setitem(b, 0, 5.0)", 1)], ids=["unwritten", "written"]
)
def test_an_operand_is_copied_only_if_it_is_written_later(write, copies):
    lines = ["f(x: float64[:], b: float64[:]):", "y = matmul(x, b)", "z = mul(y, y)", write, "return z"]
    body = reverse_mode(parse("\n  ".join(filter(None, lines))), [True, False], [Seed.ONE]).body
    assert len(calls(body, arrays.snapshot)) == copies
