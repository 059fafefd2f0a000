"""Making a view contiguous."""

from __future__ import annotations

from typing import Any

from s2sad.backend.native.routines.library import nt, routine


@routine
def pack(source: Any, out: Any) -> None:
    """Copy an array of four axes, in order. Axes that follow on from one another in memory count as one."""
    a, b, c, d = source.shape
    along_a, along_b, along_c, along_d = source.strides
    for _ in range(3):
        if c == 1 or d == 1 or along_c == d * along_d:
            along_d = along_c if d == 1 else along_d
            a, b, c, d = 1, a, b, c * d
            along_b, along_c = along_a, along_b
    runs, done = nt.window(source, (0, 0, 0, 0), (a, b, c, d), (along_a, along_b, along_c, along_d)), 0
    for i in range(a):
        for j in range(b):
            for k in range(c):
                for m in range(d):
                    out[done + m] = runs[i, j, k, m]
                done += d
