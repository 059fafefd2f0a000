"""The `heat` workload for many steps, checkpointed: the memory it adds, and its time beside a stored trace.

python -m benchmarks.long_run                            20,000 steps, on both back ends
python -m benchmarks.long_run --steps 2000 --backend native
"""

import argparse
import resource
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np

import s2sad
from benchmarks import report, workloads
from benchmarks.catalogue import WORKLOADS

STORED_STEPS = 1000
"""Few enough to store, and enough that the trace does not stay in the processor's caches."""


def heat(conductivity, initial, steps, snapshots):
    u = initial.copy()
    for _ in s2sad.checkpointed(range(steps), snapshots):
        u[1:-1, 1:-1] += conductivity[1:-1, 1:-1] * (
            u[2:, 1:-1] + u[:-2, 1:-1] + u[1:-1, 2:] + u[1:-1, :-2] - 4.0 * u[1:-1, 1:-1]
        )
    return np.sum(u * u)


def peak_megabytes():
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)


def cost(gradient, conductivity, initial, steps, *rest):
    """The gradient, the megabytes that it adds to the process's peak, and the processor's seconds a step."""
    before, start = peak_megabytes(), time.process_time()
    result = gradient(conductivity, initial, steps, *rest)
    return result, peak_megabytes() - before, (time.process_time() - start) / steps


def measure(backend, steps, snapshots):
    fields = WORKLOADS["heat"].arguments()[:2]
    checkpointed, stored = (s2sad.grad(f, backend=backend) for f in (heat, workloads.heat))
    checkpointed(*fields, 2, snapshots), stored(*fields, 2)
    _, added, seconds = cost(checkpointed, *fields, steps, snapshots)
    want, stored_added, first = cost(stored, *fields, STORED_STEPS)
    stored_seconds = min(first, *(cost(stored, *fields, STORED_STEPS)[2] for _ in range(2)))
    np.testing.assert_allclose(checkpointed(*fields, STORED_STEPS, snapshots), want, rtol=1e-9, atol=1e-12)
    trace = (added + stored_added) * steps / STORED_STEPS
    return (
        f"{backend}: adds {report.figure(added)} MB (a trace would be about {trace:,.0f} MB); "
        f"{report.figure(1e6 * seconds)} µs a step, {report.figure(seconds / stored_seconds)} times "
        f"the {report.figure(1e6 * stored_seconds)} µs of a stored trace"
    )


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--steps", type=int, default=20_000)
    parser.add_argument("--snapshots", type=int, help="by default, as many as s2sad chooses")
    parser.add_argument("--backend", choices=["python", "native"], action="append")
    options = parser.parse_args()
    print(report.machine(), f"heat, {options.steps:,} steps", sep="\n")
    for backend in options.backend or ["python", "native"]:
        with ProcessPoolExecutor(1, get_context("spawn")) as fresh:  # A process's peak never falls.
            print(fresh.submit(measure, backend, options.steps, options.snapshots).result(), flush=True)


if __name__ == "__main__":
    main()
