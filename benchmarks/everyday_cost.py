"""What a gradient of each everyday program costs over the plain function, and which tier made it."""

import contextlib
import io
import itertools
import logging
import statistics
import threading
import time
from pathlib import Path

import numpy as np

import s2sad
from benchmarks.everyday import FULL_SIZE, PROGRAMS
from benchmarks.report import figure
from s2sad.compiler.cache import specialise
from s2sad.compiler.pipeline import Compiled

SETTLING_SECONDS = 20
"""The longest that "auto" is given to choose its back end."""
_nudges = (1 + 1e-13 * k for k in itertools.count(1))


def cpu_time(function, x, rest, seconds):
    """The best of some calls. No point is given twice, so a program's own cache cannot answer."""
    best, end = np.inf, time.perf_counter() + seconds
    for count in itertools.count():
        if count >= 2 and time.perf_counter() > end:
            return best
        point, start = x * next(_nudges), time.process_time()
        function(point, *rest)
        best = min(best, time.process_time() - start)


def check(function, derivative, x, rest):
    direction = x * np.random.default_rng(0).normal(size=x.shape)
    slope = (function(x + 1e-6 * direction, *rest) - function(x - 1e-6 * direction, *rest)) / 2e-6
    value, gradient = derivative(x, *rest)
    np.testing.assert_allclose(value, function(x, *rest), rtol=1e-9)
    np.testing.assert_allclose(np.sum(gradient * direction), slope, rtol=2e-4)


def why_taped(derivative, args):
    """None if the typed tier compiles the whole call."""
    variant, _ = specialise(derivative.function, args, {}, derivative.request((0,)))
    if isinstance(variant, Compiled):
        return None
    places = [f" ({Path(file).name}:{line})" for file, line in getattr(variant.reason, "calls", ())]
    return getattr(variant.reason, "why", str(variant.reason)) + "".join(places[-1:])


@contextlib.contextmanager
def verdicts():
    """What "auto" logs about its choice of back end."""
    logger, lines = logging.getLogger("s2sad"), []
    handler, level = logging.Handler(), logger.level
    handler.emit = lambda record: lines.append(record.getMessage().splitlines()[0])
    handler.addFilter(lambda record: record.module == "tuning")
    logger.addHandler(handler), logger.setLevel(logging.INFO)
    try:
        yield lines
    finally:
        logger.removeHandler(handler), logger.setLevel(level)


def settle(call, said, is_whole):
    """Call until "auto" has been quiet for a while. The taped tier may never have anything to say."""
    start = quiet_since = time.perf_counter()
    heard = 0
    while (now := time.perf_counter()) < start + SETTLING_SECONDS:
        call()
        if heard < (heard := len(said)) or any(thread.name == "s2sad" for thread in threading.enumerate()):
            quiet_since = now
        elif now > quiet_since + (1 if is_whole and said else 3) and (said or not is_whole):
            return


def outcome(said):
    """Where "auto" ended up, in a few words."""
    if not said or "runs natively" not in said[-1]:
        return "stays in Python"
    return "native, with calls into Python" if any("held back" in line for line in said) else "native"


def measure(name, backend, seconds):
    """The gradient's time over the function's, and a word on how it ran."""
    function, (x, *rest) = PROGRAMS[name](FULL_SIZE)
    derivative = s2sad.value_and_grad(function, backend=backend)
    with verdicts() as said, contextlib.redirect_stdout(io.StringIO()):
        check(function, derivative, x, rest)
        reason = why_taped(derivative, (x, *rest))
        if backend == "auto":
            settle(lambda: derivative(x * next(_nudges), *rest), said, is_whole=not reason)
            check(function, derivative, x, rest)
        ratio = cpu_time(derivative, x, rest, seconds) / cpu_time(function, x, rest, seconds / 2)
    if backend == "auto":
        return ratio, "" if reason else outcome(said)
    return ratio, f"dispatched: {reason}" if reason else "typed"


def everyday(seconds, names=PROGRAMS, backends=("python", "auto")):
    ratios = {backend: {} for backend in backends}
    yield f"| gradient / function | {' | '.join(f'{backend:>6}' for backend in backends)} | tier |"
    yield f"|---------------------|{'-------:|' * len(backends)}------|"
    for name in names:
        cells, notes = [], []
        for backend in backends:
            try:
                ratios[backend][name], note = measure(name, backend, seconds / 2)
                cells.append(figure(ratios[backend][name]))
            except s2sad.DifferentiationError as error:
                cells.append("")
                note = f"refused: {' '.join(str(error).split())}"
            notes.append(note)
        yield f"| {name:<19} | {' | '.join(f'{c:>6}' for c in cells)} | {'; '.join(filter(None, notes))} |"
    for backend, found in ratios.items():
        if found:
            worst = max(found, key=found.get)
            yield (
                f"everyday, {backend}: {figure(statistics.geometric_mean(found.values()))} "
                f"(geometric mean of {len(found)}); {figure(found[worst])} at worst, {worst}"
            )
