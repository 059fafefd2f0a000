"""What the verifier rejects."""

import pytest

from ir.text import parse
from s2sad.ir.verifier import verify

TEXT = """
    f(x: float, c: bool):
      y = mul(x, x)
      z = if c:
        u = add(y, x)
        yield u
      else:
        yield 1.0
      return z
    """


@pytest.mark.parametrize(
    ("spoil", "problem"),
    [
        (lambda body: body.body.reverse(), "not visible"),
        (lambda body: body.results.extend(body.body[1].then.results), "not visible"),
        (lambda body: body.body.append(body.body[0]), "assigned twice"),
        (lambda body: body.body[1].orelse.results.clear(), "wrong number of results"),
    ],
    ids=["use before definition", "use outside its block", "second assignment", "missing result"],
)
def test_malformed_code_is_rejected(spoil, problem):
    function = parse(TEXT)
    spoil(function.body)
    with pytest.raises(AssertionError, match=problem):
        verify(function)
