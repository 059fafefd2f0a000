"""Costs other than a warm gradient's: higher derivatives, a call's overhead, the first call, and memory.

Each function yields lines of the report.
"""

import re
import sys
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from pathlib import Path

import numpy as np

import s2sad
from benchmarks import array_code, columns, mapping
from benchmarks.catalogue import WORKLOADS, normal
from benchmarks.cold import first_call, long_call
from benchmarks.compile_time import compile_time
from benchmarks.overhead import overhead
from benchmarks.recursion import recursion
from benchmarks.report import figure
from benchmarks.timing import best_times


def compared(title, seconds, above, below):
    above(), below()
    times = best_times({"above": above, "below": below}, seconds)
    over, under = 1000 * times["above"], 1000 * times["below"]
    return f"{title}: {figure(over / under)} ({figure(over)} ms / {figure(under)} ms)"


def jax_call(function, *args):
    jax = columns.optional("jax")
    compiled, args = jax.jit(function), jax.device_put(args)
    return lambda: compiled(*args).block_until_ready()


def hvp(seconds):
    for name, backend in (("rosenbrock", "native"), ("oscillator", "native"), ("logistic", "python")):
        function, (x, *rest) = WORKLOADS[name].function, WORKLOADS[name].arguments()
        product = partial(s2sad.hvp(function, backend=backend), x, np.cos(x), *rest)
        gradient = partial(s2sad.grad(function, backend=backend), x, *rest)
        yield compared(f"hvp / gradient, {name}, {backend}", seconds, product, gradient)
        jax, rewrite = columns.optional("jax"), getattr(columns.optional("benchmarks.workloads_jax"), name)

        def jax_product(x, v, rewrite=rewrite, rest=rest, jax=jax):
            return jax.jvp(lambda x: jax.grad(rewrite)(x, *rest), (x,), (v,))[1]

        peer = jax_call(jax_product, x, np.cos(x))
        np.testing.assert_allclose(product(), peer(), rtol=1e-8, atol=1e-10)
        yield compared(f"hvp / JAX's, {name}", seconds, product, peer)


def dense_jacobian(seconds):
    function, x, mixing = array_code.residuals, normal(300), normal(300, 300) / 17
    jacobians = {
        way: partial(s2sad.jacobian(function, backend=way), x, mixing) for way in ("python", "native")
    }

    def by_columns():
        return [s2sad.jvp(function, (x, mixing), (v, None), backend="python")[1] for v in np.eye(300)]

    for jacobian in jacobians.values():
        np.testing.assert_allclose(jacobian(), np.transpose(by_columns()), atol=1e-12)
    yield compared("300 jvp calls / a 300 x 300 Jacobian, python", seconds, by_columns, jacobians["python"])
    jax, rewrite = columns.optional("jax"), columns.optional("benchmarks.array_code_jax").residuals
    peer = jax_call(jax.jacfwd(rewrite), x, mixing)
    for backend, jacobian in jacobians.items():
        yield compared(f"that Jacobian / JAX's, {backend}", seconds, jacobian, peer)


def bratu(u):
    residual = u.copy()
    for i in range(1, len(u) - 1):
        residual[i] = u[i - 1] - 2.0 * u[i] + u[i + 1] + 1e-3 * np.exp(u[i])
    return residual


def sparse_jacobian(seconds):
    u = normal(100_000)
    pattern = s2sad.jacobian(bratu, sparsity="auto", backend="native")(u)
    jacobian = partial(s2sad.jacobian(bratu, sparsity=pattern, backend="native"), u)
    np.testing.assert_allclose(jacobian().diagonal()[1:-1], 1e-3 * np.exp(u[1:-1]) - 2.0)
    yield compared("tridiagonal Jacobian / function, native", seconds, jacobian, columns.njit(bratu, (u,)))


def optimiser_loop(seconds):
    x = np.zeros(10)
    plain, compiled = (partial(f, x, 1000) for f in (mapping.descend, s2sad.jit(mapping.descend)))
    np.testing.assert_allclose(compiled(), plain(), rtol=1e-9)
    yield compared("1,000 steps of descent / the same under jit", seconds, plain, compiled)


def small_jacobians(seconds):
    args, jacobian = (normal(5000, 15), normal(5000, 2)), s2sad.jacobian(mapping.reprojection)
    ways = {way: partial(s2sad.vmap(jacobian, backend=way), *args) for way in ("python", "native")}

    def loop():
        return np.array(list(map(jacobian, *args)))

    for backend, mapped in ways.items():
        np.testing.assert_allclose(mapped(), loop(), rtol=1e-6, atol=1e-9)
        yield compared(f"a loop over 5,000 Jacobians of 2 x 15 / vmap, {backend}", seconds, loop, mapped)
    jax = columns.optional("jax")
    peer = jax_call(jax.vmap(jax.jacrev(partial(mapping.reprojection, np=jax.numpy))), *args)
    yield compared("that vmap, native / JAX's", seconds, ways["native"], peer)


def recurrent(weights, state, steps):
    for _ in range(steps):
        state = np.tanh(state @ weights)
    return np.sum(state)


def beside_blas(seconds):
    """Loops that go back and forth between BLAS's threads and ours. Each figure should be at most 1."""
    from s2sad.backend.native.runtime.threads import THREADS, team

    def alone(call):
        usual, team()[THREADS] = team()[THREADS], 1
        call()
        team()[THREADS] = usual

    gradient = s2sad.grad(recurrent, backend="native")
    within = partial(gradient, normal(128, 128) / 11, normal(512, 128), 10)
    profile = s2sad.grad(array_code.log_sum_exp, backend="native")

    def between(weights=normal(256, 256), state=normal(256, 256)):  # noqa: B008
        for _ in range(10):
            profile(state @ weights)

    for where, call in (("within a native call", within), ("in NumPy, between native calls", between)):
        yield compared(f"all our threads / one, with BLAS's {where}", seconds, call, partial(alone, call))


def resident_megabytes(field):
    return int(re.search(rf"{field}:\s*(\d+)", Path("/proc/self/status").read_text())[1]) / 1000


def added_by_heat(column):
    """What one call adds to the process's peak, once a call of one step has compiled it."""
    workload = WORKLOADS["heat"]
    *fields, steps = workload.arguments()
    one_step = columns.COLUMNS[column](workload.function, (*fields, 1))
    one_step()
    Path("/proc/self/clear_refs").write_text("5")  # Forgets the peak so far.
    before = resident_megabytes("VmRSS")
    one_step.func(*fields, steps)
    return resident_megabytes("VmHWM") - before


def memory(seconds):
    """Resident memory, since `tracemalloc` does not see native code's."""
    if sys.platform != "linux":
        raise columns.Absent("needs Linux")
    peaks = []
    for column in ("python", "native", "hand"):
        with ProcessPoolExecutor(1, get_context("spawn")) as fresh:
            peaks.append(
                f"{columns.TITLES[column]} {figure(fresh.submit(added_by_heat, column).result())} MB"
            )
    yield f"peak memory, heat: {', '.join(peaks)}"


COSTS = {
    cost.__name__: cost
    for cost in (
        hvp,
        dense_jacobian,
        sparse_jacobian,
        optimiser_loop,
        small_jacobians,
        recursion,
        beside_blas,
        overhead,
        first_call,
        long_call,
        compile_time,
        memory,
    )
}
