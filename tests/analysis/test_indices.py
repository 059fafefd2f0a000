"""Which indices name different places."""

import pytest

from ir.text import parse, variables_of
from s2sad.analysis.indices import Indices

TEXT = """
    f(n: int):
      after_n = add(n, 1)
      loop () = () for j in range(0, n, 1):
        after_j = add(j, 1)
        before_j = sub(j, 1)
        loop () = () for k in range(0, j, 1):
    """


@pytest.mark.parametrize(
    ("first", "second", "differ", "share_anchor"),
    [
        (0, 1, True, True),
        (0, -1, False, False),  # In an array of one element.
        ("j", "after_j", True, True),
        ("k", "j", True, False),
        ("k", "before_j", False, False),
        ("before_j", "j", False, False),  # -1 and 0.
        ("n", "after_n", False, False),
    ],
)
def test_indices_differ_only_if_neither_can_wrap_round_to_the_other(first, second, differ, share_anchor):
    function = parse(TEXT)
    indices, names = Indices(function), variables_of(function)
    first, second = names.get(first, first), names.get(second, second)
    assert indices.differ(first, second) == indices.differ(second, first) == differ
    assert (indices.anchored(first)[0] == indices.anchored(second)[0]) == share_anchor
