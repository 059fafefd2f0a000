"""`with` statements, and the lines of a log."""

import contextlib
import logging
import math
import sys
import threading
import time
import warnings

import numpy as np
import pytest

import s2sad
from frontend.faithful import check, compiling, observed

log, lock = logging.getLogger("model"), threading.Lock()


class Section:
    def __init__(self, name, forgiving=False):
        self.name, self.forgiving = name, forgiving

    def __enter__(self):
        self.start = time.perf_counter()
        print("enter", self.name)
        return self

    def __exit__(self, cls, error, traceback):
        self.elapsed = time.perf_counter() - self.start
        print("leave", self.name, cls is None)
        return self.forgiving and cls is not None and issubclass(cls, ValueError)


def sections(x):
    y = x * x
    with Section("outer") as outer, Section("inner", forgiving=True):
        if x > 5:
            return y * x
        y += math.sqrt(x) / (math.floor(x) - 2)
    return y if outer.elapsed >= 0 else 0.0


@contextlib.contextmanager
def scaled(settings, factor):
    before = settings["scale"]
    settings["scale"] = before * factor
    try:
        yield before
    except OverflowError:
        print("overflow")
    finally:
        settings["scale"] = before


def overridden(x):
    settings, total = {"scale": x}, 0.0
    for k in range(4):
        with scaled(settings, x + k) as before:
            if k == 1:
                continue
            if total > 30:
                break
            total += math.sin(math.exp(settings["scale"]) * 1e-3) + before * math.log(x)
        total += settings["scale"]
    return total


def suppressed(x):
    y = x
    with contextlib.suppress(ValueError), contextlib.nullcontext(3) as three:
        y = three * y
        y = math.log(y)
    return y * x


def raising_events(x):
    a = x * np.arange(1.0, 4.0)
    try:
        with np.errstate(over="raise", invalid="raise"):
            return np.sum(np.exp(a)) + np.sqrt(a[0])
    except FloatingPointError as error:
        print(error)
        return a[1]


def filtered(x):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        warnings.warn("unseen", stacklevel=1)
        y = np.sum(np.where(x > 0, np.log(x * np.ones(2)), x))
    with warnings.catch_warnings():
        warnings.filterwarnings("error", category=RuntimeWarning)
        warnings.warn("seen", stacklevel=1)
        try:
            return y + np.sqrt(x)
        except RuntimeWarning:
            return y * y


def announced(function):
    def wrapper(x):
        print("calling", function.__name__)
        return function(x)

    return wrapper


@announced
def logged(x):
    best = x if x > 1 else None
    log.debug(f"unseen {x}")
    logging.getLogger("model").log(logging.ERROR, "best is %s", best)
    if log.isEnabledFor(logging.WARNING):
        print(f"x = {x:8.3f}", end=";", file=sys.stdout, flush=True)
    return x * x


@pytest.mark.parametrize(
    "program",
    [
        (sections, 1.5, 6.0, -1.0, 2.5),
        (overridden, 0.5, 40.0, -0.5, 1.2),
        (suppressed, 2.0, -2.0),
        (raising_events, 1.0, 300.0, -1.0),
        (filtered, 2.0, -2.0),
        (logged, 2.0, 0.5),
    ],
    ids=lambda program: program[0].__name__,
)
@pytest.mark.parametrize(
    "how",
    [{}, {"guessing": False, "mode": "forward"}, pytest.param({"backend": "native"}, marks=pytest.mark.slow)],
    ids=str,
)
def test_a_block_is_entered_and_left_as_in_the_plain_call(program, how):
    check(*program, **how)


def test_a_line_of_the_log_follows_the_level():
    def f(x):
        log.info("x is %g", x)
        return x * x

    with compiling():
        derivative = s2sad.grad(f)
        assert "info" not in derivative.source(3.0)
        assert observed(lambda: derivative(3.0)) == (6, "", [])
        log.setLevel(logging.INFO)
        try:
            assert observed(lambda: derivative(3.0)) == (6, "model INFO x is 3\n", [])
        finally:
            log.setLevel(logging.NOTSET)


def test_a_lock_is_left_out_only_if_no_other_thread_runs():
    def f(x):
        with lock:
            return x * x * lock.locked()

    def g(x):
        with lock:
            return x * x

    check(g, 2.0, whole=threading.active_count() == 1)
    check(f, 2.0, whole=False)
    finished = threading.Event()
    (rival := threading.Thread(target=finished.wait)).start()
    try:
        with pytest.raises(s2sad.DifferentiationError, match="while other threads run"):
            s2sad.grad(g, backend="native")(2.0)
    finally:
        finished.set()
        rival.join()
