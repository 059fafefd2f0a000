"""First calls, each in a new process with an empty disk cache. s2sad's time includes loading its compiler."""

import math
import os
import statistics
import subprocess
import sys
import tempfile
import time

import numpy as np

import s2sad
from benchmarks import columns
from benchmarks.catalogue import WORKLOADS
from benchmarks.report import figure

TRIPS = 30_000_000


def in_new_process(function, *args, cache=None):
    """The number that a function of this module gives."""
    program = f"from benchmarks import cold; print(cold.{function.__name__}(*{args!r}))"
    with tempfile.TemporaryDirectory() as empty:
        environment = {**os.environ, "S2SAD_CACHE_DIR": cache or empty}
        return float(subprocess.check_output([sys.executable, "-c", program], env=environment))


def timed(call):
    start = time.perf_counter()
    call()
    return time.perf_counter() - start


def first_less_second(name, column):
    """What the first call takes beyond a later one, once JAX has been imported."""
    workload, calls = WORKLOADS[name], []
    args = workload.arguments()
    columns.optional("benchmarks.workloads_jax" if column == "jax" else "numpy")

    def first():
        calls.append(columns.COLUMNS[column](workload.function, args))
        return calls[0]() if column == "jax" else None  # Ours has been called, to see if it is refused.

    try:
        return timed(first) - timed(calls[0])
    except columns.Absent:
        return math.inf  # It is refused, so it counts as the worst.


def first_call(seconds):
    times = {name: in_new_process(first_less_second, name, "native") for name in WORKLOADS}
    worst, median = max(times, key=times.get), statistics.median(times.values())
    at_worst = f"{figure(times[worst])} s at worst, {worst}"
    yield f"first native gradient: {figure(median)} s (median of {len(times)}); {at_worst}"
    with tempfile.TemporaryDirectory() as cache:
        cold, warm = (in_new_process(first_less_second, "kalman", "native", cache=cache) for _ in range(2))
    yield f"that of kalman: {figure(cold)} s; in a later process, {figure(warm)} s"
    in_python = in_new_process(first_less_second, "kalman", "python")
    yield f"first Python gradient of kalman: {figure(in_python)} s"
    columns.optional("jax")
    yield f"JAX's first gradient of kalman: {figure(in_new_process(first_less_second, 'kalman', 'jax'))} s"


def swings(gravity, trips):
    angle, speed = 1.0, 0.0
    for _ in range(trips):
        speed -= 1e-6 * gravity * math.sin(angle)
        angle += 1e-6 * speed
    return angle


def swings_until(gravity, trips):
    angle, speed, t = 1.0, 0.0, 0.0
    while t < 1e-6 * trips:
        speed -= 1e-6 * gravity * np.sin(angle)
        angle, t = angle + 1e-6 * speed, t + 1e-6
    return angle


def long_gradient(name):
    return timed(lambda: s2sad.grad(globals()[name])(9.8, TRIPS))


def long_call(seconds):
    for function, kind in (
        (swings, "a `for` loop of `math.sin`"),
        (swings_until, "a `while` loop of `np.sin`"),
    ):
        ours = in_new_process(long_gradient, function.__name__)
        plain = 10 * timed(lambda function=function: function(9.8, TRIPS // 10))
        times = f"{figure(ours)} s / {figure(plain)} s"
        yield f"gradient from cold / function, {TRIPS:,} trips of {kind}: {figure(ours / plain)} ({times})"
