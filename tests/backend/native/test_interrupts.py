"""Ctrl-C stops every kind of native loop. Each of these would otherwise run for years."""

import contextlib
import faulthandler
import math
import signal
import threading

import numpy as np
import pytest

import s2sad
from backend.native.natively import Compiled
from s2sad.compiler import threads

EVER = 2**45


@contextlib.contextmanager
def ctrl_c(handler=signal.default_int_handler):
    timer = threading.Timer(0.1, signal.raise_signal, [signal.SIGINT])
    before = signal.signal(signal.SIGINT, handler)
    faulthandler.dump_traceback_later(120, exit=True)
    try:
        timer.start()
        yield
    finally:
        faulthandler.cancel_dump_traceback_later()
        timer.join()
        signal.signal(signal.SIGINT, before)


def loops(x, which, n):
    t, k = 0.5, 0
    if which == 0:
        while k < n:
            t, k = math.cos(t), k + 1
    if which == 1:
        for _ in range(n):
            x[0] = math.cos(x[0])
    if which == 2:
        for i in range(n, 0, -3):
            t += 1 / i
    if which == 3:
        for _ in range(n):
            for j in range(len(x)):
                x[j] = 0.5 * x[j] + 1.0
    if which == 4:
        for _ in range(n):
            x[:] = np.sqrt(x) + 1.0
    if which == 5:
        for _ in range(0, n, which):
            t = math.cos(t)
    if which == 6:
        for _ in range(n):
            t = math.cos(t)
            if t > 2.0:
                break
    return t


def test_each_kind_of_loop_stops_and_leaves_its_arguments_as_they_were():
    compiled = Compiled(loops, np.ones(3), 0, 0)
    for which in range(7):
        compiled.check(x := np.ones(3), which, 0)
        with pytest.raises(KeyboardInterrupt), ctrl_c():
            compiled(x, which, EVER)
        assert x.tolist() == [1, 1, 1]
        for n in (1, 4096, 4097, 3 * 4096, 3 * 4096 + 1):
            compiled.check(x.copy(), which, n)


def test_the_user_s_handler_decides():
    received = []

    def on_the_second(number, frame):
        received.append(number)
        if len(received) == 2:
            raise TimeoutError
        threading.Timer(0.05, signal.raise_signal, [signal.SIGINT]).start()

    compiled, x = Compiled(loops, np.ones(3), 0, 0), np.ones(3)
    with pytest.raises(TimeoutError), ctrl_c(on_the_second):
        compiled(x, 1, EVER)
    assert received == [signal.SIGINT] * 2 and x.tolist() == [1, 1, 1]


def test_the_reverse_sweep_stops():
    def powers(x, n):
        for _ in s2sad.checkpointed(range(n), 1):  # With one snapshot, going back takes n ** 2 / 2 steps.
            x = math.sin(x)
        return x

    _, short = s2sad.vjp(powers, 1.0, 2, wrt=0, backend="numba")
    _, long = s2sad.vjp(powers, 1.0, 5_000_000, wrt=0, backend="numba")
    for _ in range(2):
        with pytest.raises(KeyboardInterrupt), ctrl_c():
            long(1.0)
        assert short(1.0)[0] == pytest.approx(math.cos(1) * math.cos(math.sin(1)))


@pytest.mark.parametrize("trips", [[EVER, EVER, EVER], [0, 0, EVER]], ids=["all busy", "the caller waits"])
def test_every_thread_of_a_jacobian_stops(trips, monkeypatch):
    monkeypatch.setattr(threads, "cores", lambda: 3)
    monkeypatch.setattr(threads, "LEAST_SECONDS", 1e-12)
    monkeypatch.setattr(threads, "LEAST_SECONDS_A_NUMBER", 0)
    compiled, sharers = Compiled(loops, np.ones(3), 0, 0), set()

    def directions(seeds, count):
        sharers.add(threading.get_ident())
        return (np.full(count, compiled(np.ones(3), 0, int(seeds[0]))),)

    run, running = threads.in_threads(directions, 1, 0), threading.active_count()
    for _ in range(2):
        run(np.zeros(3), 3)
    with pytest.raises(KeyboardInterrupt), ctrl_c():
        run(np.array(trips), 3)
    assert len(sharers) > 1 and threading.active_count() == running
    assert run(np.zeros(3), 3)[0].tolist() == [0.5] * 3
