"""The definitions that native code uses, run as plain Python beside the real containers."""

import random

import pytest

from s2sad.rules.python.native import queues, sequences, tables
from s2sad.runtime import indexes


def filled(function, *args):
    made = []
    function(made, *args)
    return made


@pytest.mark.parametrize("spread", [5, 300])
def test_a_table_follows_a_dict_as_it_grows_and_shrinks(spread):
    rng, real, ours = random.Random(spread), {}, filled(tables.new_table)
    for row in range(4000):
        key = rng.randrange(-spread, spread) * 1024, rng.choice([0.1, -0.1, 2.0])
        if rng.random() < (0.8 if row // 1000 % 2 == 0 else 0.1):
            indexes.store_row(real, row, key)
            tables.store_row(ours, row, *key)
        else:
            key = next(iter(real), key) if row % 3 == 0 else key
            assert tables.take_row(ours, *key) == indexes.take_row(real, key)
        assert tables.find_row(ours, *key) == indexes.find_row(real, key)
        for name in ("table_size", "first_row", "last_row"):
            assert getattr(tables, name)(ours) == getattr(indexes, name)(real)
        assert row % 50 or filled(tables.table_rows, ours) == list(real.values())


@pytest.mark.parametrize("limit", [None, 0, 1, 4, 9])
def test_a_ring_follows_a_deque(limit):
    rng, real, ours = random.Random(0), indexes.new_queue(limit), filled(queues.new_queue, limit)
    for row in range(500):
        steps = [("push_left", row), ("push_right", row), ("rotate_queue", rng.randint(-20, 20))]
        name, *args = rng.choice(steps * 2 + [("pop_left",), ("pop_right",)] * bool(real))
        assert getattr(queues, name)(ours, *args) == getattr(indexes, name)(real, *args)
        assert filled(queues.queue_rows, ours) == list(real)


def test_slices_have_pythons_bounds():
    rows, bounds = list(range(5)), [None, -7, -5, -2, 0, 2, 5, 7]
    for start, stop in [(start, stop) for start in bounds for stop in bounds]:
        for step in (None, 2, -1, -3):
            assert filled(sequences.slice_of, rows, start, stop, step) == rows[start:stop:step]
        ours, real = rows.copy(), rows.copy()
        sequences.replace_slice(ours, start, stop, ours)
        real[start:stop] = real
        assert ours == real


def test_equal_priorities_end_where_heapq_and_sort_leave_them():
    rng, real, ours, priorities = random.Random(0), [], [], []
    for row in range(600):
        priority = rng.choice([0.5, 1.5, -2.0]), rng.randrange(2)
        entries = sequences.new_entry(priorities, row, *priority), indexes.new_entry(None, row, priority)
        steps = [("push_entry", entries)] * 3 + [("push_and_pop_entry", entries)]
        steps += [("replace_entry", entries), ("pop_entry", ()), ("heapify_entries", ())] * bool(real)
        name, args = rng.choice(steps) if row % 100 else ("sort_entries", [row % 200 == 0] * 2)
        getattr(sequences, name)(ours, priorities, *args[:1])
        getattr(indexes, name)(real, None, *args[1:])
        assert [sequences.entry_row(priorities, entry) for entry in ours] == [entry[-1] for entry in real]
