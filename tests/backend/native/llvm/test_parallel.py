"""Parallel loops give the same answers on any number of threads, and stop when they must."""

import os
import threading

import numpy as np
import pytest

from backend.native.llvm.by_hand import GIVEN, compiled
from backend.native.test_interrupts import ctrl_c
from s2sad.backend.native import RerunInPython
from s2sad.backend.native.loops.form.types import INT64
from s2sad.backend.native.runtime import memory, threads

SUMS = """
def f(pool, given, start, limit):
    x = borrow(given, Doubles)
    for i in prange(start, x.shape[0]):
        insist(i != limit)
        terms = empty(pool, (i + 1,), Doubles)
        for k in prange(i + 1):
            terms[k] = k
        for k in range(i + 1):
            x[i] += terms[k]
        release(terms)
"""


@pytest.fixture(params=[1, 4])
def team(request):
    words = threads.team()
    usual, words[threads.THREADS] = words[threads.THREADS], request.param
    yield words
    words[threads.THREADS] = usual


def check_sums(run, count, start=0):
    pool, x = memory.Pool(), np.zeros(count)
    run(pool.address, x, start, -1)
    assert x.tolist() == [i * (i + 1) / 2 * (i >= start) for i in range(count)]


def test_every_trip_runs_once(team):
    run = compiled(SUMS, INT64, GIVEN, INT64, INT64)
    for count in (0, 1, 2, 3, 63, 64, 65, 1000):
        check_sums(run, count)
    check_sums(run, 100, 37)
    check_sums(run, 5, 9)
    assert team[threads.STARTED] >= team[threads.THREADS] - 1


def test_any_trip_may_give_up(team):
    run = compiled(SUMS, INT64, GIVEN, INT64, INT64)
    for limit in (0, 500, 999):
        pool = memory.Pool()
        with pytest.raises(RerunInPython):
            run(pool.address, np.zeros(1000), 0, limit)
        check_sums(run, 100)


def test_several_callers_at_once(team):
    run, finished = compiled(SUMS, INT64, GIVEN, INT64, INT64), []
    callers = [
        threading.Thread(target=lambda: finished.extend(check_sums(run, 300) for _ in range(30)))
        for _ in range(3)
    ]
    for caller in callers:
        caller.start()
    for caller in callers:
        caller.join()
    assert len(finished) == 90


def test_a_trip_s_tape_serves_the_same_trip_of_a_later_loop(team):
    text = """
    def f(pool, given):
        x, tapes = borrow(given, Doubles), new_tape(pool, Tapes)
        reserve(tapes, x.shape[0])
        for i in range(x.shape[0]):
            push(tapes, (undefined(Numbers), 0))
        for i in prange(x.shape[0]):
            tape = new_tape(pool, Numbers)
            for k in range(1000 * i):
                reserve(tape, 1)
                push(tape, (k,))
            replace(tapes, i, (tape, i))
            release(tape)
        for i in prange(x.shape[0]):
            own, _ = item(tapes, i)
            reserve(own, 100_000)
            while length(own):
                x[i] += pop(own)
        release(tapes)
        trim(pool, False)
    """
    run, pool = compiled(text, INT64, GIVEN), memory.Pool()
    for _ in range(5):
        run(pool.address, x := np.zeros(20))
        assert x.tolist() == [sum(range(1000 * i)) for i in range(20)]


@pytest.mark.parametrize("busy", [[1, 1, 1, 1], [0, 0, 0, 1]], ids=["all busy", "the caller may wait"])
def test_ctrl_c_stops_every_thread(team, busy):
    text = """
    def f(given):
        x = borrow(given, Doubles)
        for i in prange(x.shape[0]):
            for k in range(10**6 * (x[i] == 0)):
                x[i] = np.sin(x[i])
            while x[i] > 0:
                spend(32)
                x[i] = np.cos(x[i])
    """
    run = compiled(text, GIVEN)
    with pytest.raises(KeyboardInterrupt), ctrl_c():
        run(np.array(busy, float))
    assert team[threads.BUSY] == team[threads.TAKEN] == 0
    run(-np.ones(4))


@pytest.mark.skipif(not hasattr(os, "fork"), reason="it forks")
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_forked_child_starts_threads_of_its_own(team, monkeypatch):
    check_sums(run := compiled(SUMS, INT64, GIVEN, INT64, INT64), 100)
    monkeypatch.setenv("S2SAD_NUM_THREADS", "3")
    if (child := os.fork()) == 0:
        status = 1
        try:
            check_sums(run, 100)
            status = int(team[threads.STARTED] != 2)
        finally:
            os._exit(status)
    assert os.waitpid(child, 0)[1] == 0


def test_the_limit_on_threads(monkeypatch):
    monkeypatch.delenv("S2SAD_NUM_THREADS", raising=False)
    monkeypatch.setenv("OMP_NUM_THREADS", "1,4")
    assert threads.thread_limit() == 1
    monkeypatch.setenv("S2SAD_NUM_THREADS", "5")
    assert threads.thread_limit() == 5
    monkeypatch.setenv("S2SAD_NUM_THREADS", "many")
    assert threads.thread_limit() == 1
