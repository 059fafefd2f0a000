"""A function that is cut into parts gives what it gave whole."""

import math

import numpy as np
import pytest

from backend.native.natively import Compiled, normal
from s2sad.backend.native import RerunInPython
from s2sad.backend.native.llvm import splitting
from s2sad.backend.native.loops.form.nodes import walk


def winding(x, n, z):
    total, y, history = 0.0, x.copy(), [1.0]
    for i in range(n):
        if x[i] > 1.0:
            y = y * x[i] + 1.0
            z = z * z / (1 + abs(z))
        elif x[i] < -2.0:
            break
        k = 0
        while k < i:
            total, k = total + math.sin(y[k] * total + 1), k + 2
        history.append(total)
    return total, y, z, np.array(history)


@pytest.mark.parametrize("longest_optimised", [0, 10**6])
def test_parts_share_variables_through_the_frame(monkeypatch, longest_optimised):
    monkeypatch.setattr(splitting, "LONGEST_WHOLE", 30)
    monkeypatch.setattr(splitting, "LONGEST_PART", 20)
    monkeypatch.setattr(splitting, "LONGEST_OPTIMISED", longest_optimised)
    compiled = Compiled(winding, normal(3), 2, 1j)
    whole = compiled.native._variant.program.module.functions[0]
    first, *parts = splitting.split(whole, is_called=False)
    assert len(parts) > 5 and max(len(list(walk(part.body))) for part in parts) < len(list(walk(whole.body)))
    for x in ([0.5, 1.5, -1.0, 2.0, 0.1], [1.5, 0.5, -3.0, 2.0, 0.1]):
        compiled.check(np.array(x), 5, 0.3 + 1j).check(np.array(x), 0, 1j)
    with pytest.raises(RerunInPython):
        compiled(np.zeros(2), 3, 1j)
