import tracemalloc

import pytest

from s2sad.dynamic.recompute import loops, stretch


@pytest.fixture
def a_block_a_trip(monkeypatch):
    """Trips as small as these tests' would otherwise be reversed many at a time."""
    monkeypatch.setattr(loops.Trips, "is_due", lambda trips, session: True)


@pytest.fixture
def reversals(monkeypatch):
    """The number of blocks of each stretch that was run again."""
    counts, reverse = [], stretch.Stretch.reverse
    monkeypatch.setattr(
        stretch.Stretch, "reverse", lambda self, sweep: counts.append(self.blocks) or reverse(self, sweep)
    )
    return counts


@pytest.fixture
def warnings_logged(caplog):
    return lambda: [
        each.getMessage() for each in caplog.records if each.name == "s2sad" and each.levelno >= 30
    ]


@pytest.fixture
def peak_of():
    def measure(run):
        run()
        tracemalloc.start()
        try:
            run()
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    return measure
