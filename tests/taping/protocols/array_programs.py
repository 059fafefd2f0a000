"""Programs that share, view and overwrite memory, or pass between lists and arrays."""

import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

PROGRAMS = []
SCRATCH = np.zeros((2, 4))


def program(function):
    PROGRAMS.append(function)
    return function


def axpy(out, a, b):
    for i in range(len(out)):
        out[i] += a[i] * b[i]


@program
def overlapping_views_as_arguments(x):
    y = np.concatenate([x, x * x])
    axpy(y[1:], y[:-1], y[::-1])
    axpy(y[:4], x, x)
    axpy(y, y, y)
    return np.sum(np.tanh(y))


@program
def overlapping_slices_in_one_statement(x):
    y = x * 1.0
    y[1:] += y[:-1]
    y[:-1] = y[1:] * y[0]
    y *= y[::-1]
    np.multiply(y[:2], y[1:3], out=y[2:])
    return y @ x


@program
def argument_is_overwritten(x):
    first = x[0]
    x[0] = x[1] * x[2]
    x *= first
    x.sort()
    return x @ np.arange(4.0)


@program
def global_scratch_reused(x):
    total = 0.0
    for k in range(3):
        row = SCRATCH[k % 2]
        np.sin(x * (k + 1), out=row)
        total += row @ x
        row.fill(0.0)
    return total + SCRATCH.sum()


@program
def constant_changed_after_use(x):
    b = np.arange(4.0)
    y = x * b
    z = np.exp(y)
    total = z.sum()
    b[:] = 5
    z[:] = 7
    return total + (y * b * z).sum()


@program
def repeated_elements(x):
    wide = np.broadcast_to(x * x, (3, 4))
    windows = sliding_window_view(x, 2)
    spread = np.broadcast_to(x[0], (2, 2))
    return (
        np.sum(wide**2 * np.arange(3)[:, None])
        + np.prod(windows, axis=1).sum() * wide[1, 2]
        + np.sum(spread**3)
    )


@program
def flat_iterators(x):
    m = np.outer(x, x)[:, :3].T
    m.flat[2] = x[0] ** 3
    m.flat[::5] *= 2
    return (
        sum(v * k for k, v in enumerate(m.flat)) + sum(v * i for (i, j), v in np.ndenumerate(m)) + m.flat[4]
    )


@program
def complex_views(x):
    z = (x * x).view(complex)
    z.imag *= x[:2]
    z.real = z.real * x[2:]
    w = np.zeros(2, complex)
    w[0], w[1] = x[0], z[1] * z[0]
    return np.sum(np.abs(w * z) ** 2) + w.view(float)[3]


@program
def fancy_reads_and_writes(x):
    y = np.outer(x, x)
    y[[0, 0, 2], 1:3] = x[:2]
    y[y < 0] *= x[0]
    y[np.ix_([1, 3], [0, 2])] += 1.5 * x[1]
    np.add.at(y, ([0, 0], [3, 3]), x[2:])
    y[3] = [x[0], 1.0, x[1] ** 2, 2]
    y[2, :2] = x[3], x[2]
    return np.sum(y[[1, 1, 3, 0, 2]] ** 2) + y[(0, 1), (3, 2)].prod() + y[..., None, 0].sum()


@program
def long_lists_become_arrays(x):
    numbers = [math.sin(k * x[k % 4]) for k in range(40)]
    rows = [x * v for v in numbers]
    ragged = [x[: 1 + k % 4] * k for k in range(30)]
    return (
        np.sum(numbers) * np.std(numbers)
        + np.dot(numbers, np.array(rows)) @ np.mean(rows, axis=0)
        + np.sum(np.vstack(rows) * np.stack(rows, axis=1).T)
        + np.linalg.norm(np.concatenate(ragged)) * np.hstack(ragged)[17]
        + (np.arange(40) * numbers).max()
    )


@program
def short_lists_as_operands(x):
    m = np.array([[x[0], 1], [2.0, x[1] * x[2]]])
    block = np.block([[m, np.eye(2)], [np.zeros((2, 2)), m.T]])
    return (
        np.linalg.det([[x[0], x[1]], [1.0, x[3]]])
        + np.sum([x[0], 2.0] * x[:2] - (1.0, x[1]))
        + x @ block @ x
        + np.r_[x[0], x, 1.0][3]
    )


@program
def layouts_and_ranks(x):
    f = np.asfortranarray(np.outer(x, x + 1))
    f.T.reshape(-1)[3] *= x[0]
    f.reshape(-1)[5] = 0.0
    f.ravel("K")[1] = x[2]
    point = np.array(x[1])
    point *= x[2]
    point[...] += point[()] ** 2
    return np.sum(f**2) + float(point) + np.sum(x[:0]) + np.squeeze(x[None, :1]) * np.atleast_1d(x[3])[0]


@program
def narrower_types(x):
    counts = np.zeros(4, int)
    counts[:] = x * 3.1
    counts[0] = x[1] * 2
    holder = np.empty(2, object)
    holder[0], holder[1] = x[0] * x[1], x * x
    return counts @ x + holder[0] * holder[1].sum() + x.astype(int) @ x


@program
def fields_of_records(x):
    particles = np.zeros(4, [("mass", float), ("tag", int), ("speed", float)])
    particles["mass"] = x * x
    particles["speed"][:] = np.sin(x)
    particles["speed"] *= particles["mass"]
    return particles["speed"] @ particles["mass"]


@program
def loop_sees_its_own_writes(x):
    buffer, total = np.ones(4), 0.0
    for k, v in enumerate(buffer):
        buffer[(k + 1) % 4] = v * x[k]
        total += v
    for row in (m := np.outer(x, buffer)):
        row *= total
    return m.sum()


def halves(y):
    doubled = 2 * y
    return y[:2], doubled, doubled[1:], doubled


@program
def helper_returns_views(x):
    y = x * x
    front, whole, back, again = halves(y)
    front *= x[2:]
    back *= x[0]
    again[0] = y[0]
    return y @ whole + back.sum() + (whole is again) * x[0]


@program
def hot_loops_among_dynamic_code(x):
    state = {name: v for name, v in zip("abcd", x)}.copy()
    position, speed, path = state["a"], 0.0, np.zeros(300)
    for step in range(300):
        speed -= 0.01 * state["b"] * math.sin(position)
        position += 0.01 * speed
        path[step] = position
        if step == 290:
            break
    total = 0.0
    for v in path:
        total += v * v
    n = 0
    while n < 250:
        n, total = n + 1, total * 0.999 + state["c"] ** 2 / 250
    return total + speed * step * next(iter(state.values()))


@program
def callbacks_from_numpy(x):
    m = np.outer(x, x)
    along = np.apply_along_axis(lambda row: row @ x * x[0], 1, m)
    each = np.vectorize(lambda v: v * x[1] if v > 0 else math.sin(v))(x)
    pieces = np.piecewise(x, [x < 0, x >= 0], [lambda v: v * x[0], np.cos])
    made = np.fromiter((v * x[3] for v in x), float)
    return (
        along @ each + pieces @ made + np.fromfunction(lambda i, j: x[0] * i + j, (2, 2)).prod(axis=1).sum()
    )
