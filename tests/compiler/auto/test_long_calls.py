"""`backend="auto"` compiles in the background, and does not leave one long call to Python."""

import os
import subprocess
import sys
import textwrap
import threading
import warnings

import numpy as np
import pytest

from s2sad import grad, jvp, vjp
from s2sad.compiler import cache
from s2sad.compiler.auto import deadlines, tuning, workload
from s2sad.frontend.entry import lower_call
from s2sad.interrupts import compiling
from s2sad.limits import deep_stack, filtering_warnings

pytest.importorskip("llvmlite")


@pytest.fixture
def said(monkeypatch, caplog):
    """Compiling is taken to cost a millisecond."""
    monkeypatch.setattr(cache, "_variants", {})
    monkeypatch.setattr(tuning, "COMPILE_SECONDS", 1e-3)
    monkeypatch.setattr(tuning, "COMPILE_SECONDS_PER_STATEMENT", 0.0)
    caplog.set_level("INFO", "s2sad")
    return lambda: " ".join(caplog.messages)


def counted(rate, n):
    y = 1.0
    for _ in range(n):
        y += rate * y / n
    return y


def until(rate, n):
    y, trips = 1.0, 0
    while trips < n:
        y, trips = y + rate * y / n, trips + 1
    return y


def slope(rate, n):
    return (1 + rate / n) ** (n - 1)


def nested(x, span, step, is_smoothed):
    (n,) = x.shape
    for _ in range(1, len(x)):
        for _ in range(int(span / step)):
            x = np.sin(x)
    if is_smoothed > 0:
        for _ in range(n):
            x = np.sin(x)
    for _ in range(10**6):
        if x[0] < 0.5:
            break
        x = np.sin(x)
    return x


@pytest.mark.parametrize(("step", "is_smoothed", "sines"), [(0.25, 0, 16), (0.125, 1, 37), (0.0, 1, 0)])
def test_the_operations_that_are_sure_to_run_are_counted(step, is_smoothed, sines):
    args = np.ones(5), 1.0, step, is_smoothed
    program = lower_call(nested, args, {}, lambda path, value: False, mode="reverse")
    least = workload.least_cost(program.function, lambda op: op.function is np.sin)
    assert least(*program.bind(nested, args, {})) == sines


def test_a_call_with_many_trips_is_native_from_the_start_and_has_its_effects_once(said, capsys):
    def noisy(rate, n, generator, calls):
        calls[0] += 1
        print("starting")
        return counted(rate, n) * generator.normal()

    ours, theirs, calls = np.random.default_rng(0), np.random.default_rng(0), np.zeros(1, int)
    for n in (10**6, 10**6, 10):
        assert grad(noisy)(0.5, n, ours, calls) == pytest.approx(slope(0.5, n) * theirs.normal())
    assert said().count("natively at once") == 2
    assert calls[0] == 3 and capsys.readouterr().out == "starting\n" * 3


@pytest.mark.parametrize(
    "take",
    [
        lambda rate, n: grad(until)(rate, n),
        lambda rate, n: jvp(until, (rate, n), (1.0, None))[1],
        pytest.param(lambda rate, n: vjp(until, rate, n)[1](1.0)[0], marks=pytest.mark.slow),
    ],
)
def test_a_call_that_turns_out_long_starts_again_natively(take, said):
    assert take(0.5, 10**7) == pytest.approx(slope(0.5, 10**7))
    assert "natively at once" in said()


def test_one_with_effects_runs_to_its_end(said, capsys):
    def noisy(rate, n):
        print("starting")
        return until(rate, n)

    assert grad(noisy)(0.5, 10**5) == pytest.approx(slope(0.5, 10**5))
    assert capsys.readouterr().out == "starting\n"


@pytest.mark.slow
def test_calls_that_end_near_their_deadlines_in_several_threads(monkeypatch):
    """Each gives its result or None, and no exception strays into the code that follows."""
    from s2sad.compiler.executable import Executable

    monkeypatch.setattr(deadlines, "TICK_SECONDS", 1e-4)
    run = Executable(lower_call(until, (0.5, 3), {}, lambda *_: False, mode="reverse").function).run
    outcomes = []

    def work():
        for k in range(3000):
            found = deadlines.run_within(0.0, run, (0.0, 1 + k % 50 * 50))
            outcomes.append(found)

    interval, threads = sys.getswitchinterval(), [threading.Thread(target=work) for _ in range(3)]
    sys.setswitchinterval(1e-5)
    try:
        [thread.start() for thread in threads], [thread.join() for thread in threads]
    finally:
        sys.setswitchinterval(interval)
    assert len(outcomes) == 9000 and set(outcomes) == {None, (1.0,)}


def wait_for_the_compiler():
    for thread in threading.enumerate():
        if thread.name == "s2sad":
            thread.join()


def test_calls_are_answered_while_it_compiles(said, monkeypatch):
    monkeypatch.setattr(tuning, "run_within", lambda seconds, run, inputs: run(*inputs))  # None is long.

    def repeated():
        assert [grad(counted)(0.5, 5000) for _ in range(30)] == [pytest.approx(slope(0.5, 5000))] * 30

    with compiling:  # The compiler's thread cannot get ahead.
        repeated()
        assert "s2sad" in [thread.name for thread in threading.enumerate()] and not said()
    wait_for_the_compiler()
    repeated()
    assert "runs natively" in said()


def test_the_compiler_s_settings_leave_the_program_s_alone():
    limit, filters = sys.getrecursionlimit(), list(warnings.filters)
    try:
        with deep_stack():
            sys.setrecursionlimit(limit + 123)
        assert sys.getrecursionlimit() == limit + 123
    finally:
        sys.setrecursionlimit(limit)
    with pytest.warns(UserWarning) as seen, filtering_warnings("ignore"):
        warnings.warn("ours")
        (other := threading.Thread(target=warnings.warn, args=("theirs",))).start(), other.join()
    assert [str(x.message) for x in seen] == ["theirs"] and warnings.filters == filters


PROGRAM = """
import logging, math, os, signal, sys, threading, warnings
import s2sad

def swing(k, n):
    theta, omega, trips = 1.0, 0.0, 0
    while trips < n:
        omega -= 1e-3 * k * math.sin(theta)
        theta, trips = theta + 1e-3 * omega, trips + 1
    return theta

gradient, want = s2sad.grad(swing), s2sad.grad(swing, backend="python")(2.0, 2000)
said = []
logging.getLogger("s2sad").setLevel("INFO")
logging.getLogger("s2sad").addFilter(lambda record: said.append(record.getMessage()))

def call_until(condition):
    while not condition():
        assert math.isclose(gradient(2.0, 2000), want)

def is_compiling():
    return any(thread.name == "s2sad" for thread in threading.enumerate())
"""
ENDINGS = {
    "exit": "call_until(is_compiling)",
    "fork": """
        warnings.filterwarnings("ignore", ".*use of fork")  # From 3.12, of any fork beside another thread.
        call_until(is_compiling)
        child = os.fork()
        call_until(lambda: "runs natively" in " ".join(said))
        assert not child or os.waitpid(child, 0)[1] == 0
    """,
    "interrupt": """
        signal.signal(signal.SIGINT, signal.default_int_handler)  # A background job starts with none.
        for delay in (0.1, 0.35, 1.0):  # In Python, as it compiles, and in native code.
            threading.Timer(delay, signal.raise_signal, [signal.SIGINT]).start()
            try:
                gradient(2.0, 10**13)
            except KeyboardInterrupt:
                assert math.isclose(gradient(2.0, 2000), want)
    """,
}


@pytest.mark.slow
@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork and signals")
@pytest.mark.parametrize("ending", ENDINGS)
def test_a_process_may_exit_fork_or_be_interrupted_meanwhile(ending, tmp_path):
    (script := tmp_path / "script.py").write_text(PROGRAM + textwrap.dedent(ENDINGS[ending]))
    environment = {**os.environ, "S2SAD_CACHE_DIR": str(tmp_path), "PYTHONPATH": os.pathsep.join(sys.path)}
    done = subprocess.run(
        [sys.executable, script], env=environment, capture_output=True, text=True, timeout=120
    )
    assert (done.returncode, done.stderr) == (0, "")
