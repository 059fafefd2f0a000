"""The programs whose compile time is measured. Here only what they generate is checked."""

import numpy as np
import pytest

import s2sad
from benchmarks.compile_time import PIECES, X, loaded, source
from s2sad.testing import finite_difference


@pytest.mark.parametrize("in_loop", [False, True], ids=["straight", "in a loop"])
@pytest.mark.parametrize("kind", PIECES)
def test_the_gradient_is_right_and_its_code_grows_with_the_source(kind, in_loop, tmp_path_factory):
    lines = []
    for count in (9, 45):
        f = loaded(source(kind, count, in_loop), tmp_path_factory.mktemp(kind))
        gradient = s2sad.grad(f, mode="reverse", backend="python")
        np.testing.assert_allclose(gradient(X), finite_difference(f, X), rtol=1e-6, atol=1e-7)
        lines.append(gradient.source(X).count("\n"))
    assert lines[1] <= 6 * lines[0]
