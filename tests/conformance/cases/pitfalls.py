"""Program shapes that other tools have got wrong or refused."""

import math

import numpy as np

from conformance.case import case


@case(0.4, 4)
def cell_scaled_by_its_own_old_value(rate, steps):
    level = np.array([1.5, 0.5])
    for k in range(steps):
        level[0] = level[0] * math.tanh(rate + 0.3 * k) + level[1]
    return level[0] ** 2


@case(np.array([0.3, 1.2, -0.7]))
def constants_changed_after_use(x):
    gains = np.array([2.0, -1.0])
    picks = np.array([0, 2])
    total = 0.0
    for _ in range(3):
        total += np.sum(gains * x[picks] ** 2)
        gains *= 0.5
        picks[0] = (picks[0] + 1) % 3
    return total


@case(np.array([[0.3, 1.2, -0.7], [0.5, -0.2, 0.9], [1.1, 0.4, 0.6]]))
def lattice_table_filled_in_place(cost):
    rows, cols = cost.shape
    paths = np.zeros((rows + 1, cols + 1))
    paths[0, 1] = 1.0
    for r in range(1, rows + 1):
        for c in range(1, cols + 1):
            paths[r, c] = (paths[r - 1, c] + paths[r, c - 1]) * math.exp(-cost[r - 1, c - 1])
    return -math.log(paths[-1, -1])


_SHARED_ROW = np.zeros(3)


class Workspace:
    def __init__(self, row):
        self.row = row


@case(np.array([0.3, 1.2, -0.7]))
def global_buffer_written_through_object(x):
    ws = Workspace(_SHARED_ROW)
    ws.row[:] = np.sin(x) * x[0]
    return np.dot(_SHARED_ROW, _SHARED_ROW)


def _damp(values, amount):
    for k in range(len(values)):
        values[k] = values[k] / (1.0 + amount * values[k] ** 2)


@case(np.array([0.3, 1.2, -0.7]))
def helper_mutates_and_returns_nothing(x):
    y = x + 0.25
    _damp(y, 0.8)
    _damp(y, y[1])
    return np.dot(y, x)


@case(np.array([0.3, 1.2, -0.7, 0.8, 2.5]))
def nearest_pair_with_continue(x):
    closest = math.inf
    for a in range(len(x)):
        for b in range(len(x)):
            if b <= a:
                continue
            gap = (x[a] - x[b]) ** 2 + 0.01 * a
            if gap >= closest:
                continue
            closest = gap
    return closest


@case(np.array([0.3, 1.2, -0.7]))
def assignment_inside_condition(x):
    excess = x[0] ** 2
    score = 3.0 * excess
    if (excess := x[1] * x[2]) > 0.0 and (score := score + excess) > 1.0:
        score *= 2.0
    return score + math.exp(excess)


@case(np.array([0.3, 1.2, -0.7]))
def exception_after_partial_update(x):
    score = 0.5
    for v in x:
        try:
            score += v * v
            score *= math.sqrt(v)
        except ValueError:
            score -= math.sin(v)
        finally:
            score *= 0.9
    return score


@case(np.array([0.3, 1.2, -0.7]), 11)
def random_draws_not_replayed(x, seed):
    rng = np.random.default_rng(seed)
    price = x
    for _ in range(3):
        price = price * (1.0 + 0.2 * rng.standard_normal(3))
    return np.sum(price**2)


@case(np.array([0.3, 1.2, -0.7]))
def user_names_look_like_adjoints(x):
    d = x * x
    dx, bx, d_x, _d_x, x_bar = d[0], d[1], d[2], x[0] * x[1], x[2] + 1.0
    grad = np.zeros(3)
    for i in range(3):
        grad[i] += d[i] * x_bar
    return dx * bx + d_x * _d_x + np.sum(grad)


@case(np.array([0.3, 1.2, -0.7]))
def locals_shadow_np_and_builtins(x):
    np = x.size
    sum = 0.0
    for k in range(np):
        sum += math.sin(x[k])
    len = (x * x).sum() ** 0.5
    return sum * len / np


def _soft_law(s):
    return math.atan(s)


def _stiff_law(s):
    return s + s**3


_current_law = _soft_law


def _stress(s):
    return 2.0 * _current_law(s)


@case(0.8)
def global_helper_rebound_between_calls(strain):
    global _current_law
    _current_law = _soft_law
    first = _stress(strain)
    _current_law = _stiff_law
    return first + 0.5 * _stress(strain)


@case(0.9)
def derivative_only_through_capture(width):
    bump = lambda c: math.exp(-((c / width) ** 2))
    return sum(map(bump, (0.2, 0.5, 1.4))) + sum(width / c for c in (2.0, 3.0))


def _spring(stretch, **options):
    return 0.5 * options["k"] * (stretch - options.get("rest", 0.0)) ** 2


def _stiffer_spring(stretch, **options):
    return _spring(stretch, **{**options, "k": 3.0 * options["k"]})


@case(np.array([0.3, 1.2, -0.7]))
def keyword_arguments_forwarded(x):
    return _stiffer_spring(x[0], k=x[1], rest=x[2])


@case(0.35, 4)
def list_grown_from_empty(r, n):
    history = []
    for _ in range(n):
        history.append(r * history[-1] + math.cos(history[0]) if history else r * r)
    return history.pop() * history[0]
