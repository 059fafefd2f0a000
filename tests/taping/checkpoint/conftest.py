import tracemalloc

import numpy as np
import pytest

import s2sad
from s2sad.taping.checkpoint import loops, segments
from s2sad.taping.tape import table


@pytest.fixture
def a_block_a_trip(monkeypatch):
    """LoopSegment as small as these tests' would otherwise be reversed many at a time."""
    monkeypatch.setattr(loops.LoopSegment, "is_due", lambda segment, tape: True)


@pytest.fixture
def reversals(monkeypatch):
    """The number of blocks of each segment that was run again."""
    counts, reverse = [], segments.Segment.reverse
    monkeypatch.setattr(
        segments.Segment, "reverse", lambda self, sweep: counts.append(self.blocks) or reverse(self, sweep)
    )
    return counts


@pytest.fixture
def warnings_logged(caplog):
    return lambda: [
        each.getMessage() for each in caplog.records if each.name == "s2sad" and each.levelno >= 30
    ]


@pytest.fixture
def peak_of(monkeypatch):
    """The peak memory of a gradient at a long vector, counted in such vectors."""
    x = np.linspace(0.1, 0.9, 20_000)
    monkeypatch.setattr(table, "_FEWEST_BYTES", 0)  # Dead arrays would stay until they filled this.

    def measure(f, *rest):
        gradient = s2sad.grad(f, backend="python")
        for _ in range(3):  # Whatever turns hot is compiled now, and not within the measurement.
            gradient(x[:6], *rest)
        tracemalloc.start()
        try:
            gradient(x, *rest)
            return tracemalloc.get_traced_memory()[1] / x.nbytes
        finally:
            tracemalloc.stop()

    return measure
