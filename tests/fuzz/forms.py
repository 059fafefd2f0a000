"""The pieces that random programs are made of."""

HEADER = """\
import math
import numpy as np
from s2sad import checkpoint, checkpointed

WEIGHTS = np.array([0.31, -0.73, 1.13, 0.57])

class Pair:
    def __init__(self, u, w):
        self.u, self.w = u, w

    def mixed(self, t):
        return self.u * t + self.w[1]

def split(w, t):
    w[0] = np.sin(w[0] + t)
    return w[::-1], w[1] * t

def descend(t, w, depth):
    return t if depth == 0 else np.sin(descend(t * w[depth], w, depth - 1))
"""

# In a form, each of these letters after a `$` stands for something drawn: a scalar, vector or matrix
# expression (s v m), a variable of that kind (S V M), an index (i), a condition (c), a constant (k).
FORMS = {
    "s": [
        *("$S", "$k", "$V[$i]", "$M[$i, $i]", "$M[$i][$i]", "($s + $s)", "($s - $s)", "($s * $s)", "(-$s)"),
        *("($s / (2.0 + $S ** 2))", "math.sin($s)", "np.tanh($s)", "math.sqrt(1.5 + $S ** 2)", "($S * $i)"),
        *("np.exp(-$S ** 2)", "($s if $c else $s)", "max($s, $s)", "min($s, $s, $k)", "abs($s + $k)"),
        *("np.sum($v)", "$M.mean()", "($v @ $v)", "$V[1:].sum()", "np.dot($v, $v)", "float($s)"),
        *("sum(e * $S for e in $v)", "sum([$s, $s])", "(lambda e: e * $s)($s)", "WEIGHTS[$i]"),
        *("$V[:$i].sum()", "np.max($V + WEIGHTS)", "np.prod($v)", "np.trace($m)", "($V[:n] @ $V[:n])"),
        *(
            "$M[$i:, :$i].sum()",
            "np.sum($V[$V > $k] * $s)",
            "$V[np.argmax($V * WEIGHTS)]",
            "descend($s, $V, n)",
        ),
    ],
    "v": [
        *(
            "$V",
            "($v + $v)",
            "($v * $s)",
            "($v * $v)",
            "($s - $v)",
            "np.sin($v)",
            "(WEIGHTS * $v)",
            "$V[::-1]",
        ),
        *(
            "$M[$i]",
            "$M[:, $i]",
            "($m @ $v)",
            "($v @ $m)",
            "$m.sum(axis=0)",
            "np.mean($m, axis=1)",
            "$V.copy()",
        ),
        *("np.zeros(4)", "np.array([$s, $k, $S, $s])", "$V[[2, 0, 2, 1]]", "np.where($V > $k, $v, $s)"),
        *("($v if $c else $v)", "np.cumsum($v)", "np.concatenate([$V[2:], $V[:2]])", "$M.ravel()[3:7]"),
        *("np.full(4, $s)", "np.roll($v, 1)", "np.array([e * $S for e in $v])", "($v * $V[:1])"),
        *(
            "np.diag($m).copy()",
            "np.maximum($v, $k)",
            "np.sort($V + WEIGHTS)",
            "$M[[0, 3, 3, 1], [1, 2, 2, 0]]",
        ),
        *("np.zeros_like($V)", "np.asarray($V)", "$V.reshape(2, 2).T.ravel()", "np.stack([$V, $v])[n % 2]"),
    ],
    "m": [
        *("$M", "$M.T", "($m + $v)", "($m * $s)", "np.outer($v, $v)", "($V[:, None] * $m)", "np.cos($m)"),
        *("$M[::-1]", "$M.copy()", "$M.reshape(16).reshape(4, 4)", "(0.25 * $m @ $m)"),
    ],
    "c": [
        "$S > $k",
        "n > 1",
        "$s < $s + $k",
        "$i == 1",
        "($c and $c)",
        "($c or $c)",
        "not $c",
        "-0.41 < $S < $k",
    ],
}
CONSTANTS = ["0.37", "-0.61", "1.29", "0.83", "-0.17"]

# An assignment that makes a variable starts with its kind.
SIMPLE = [
    *(
        "s np.sin($s)",
        "s $S",
        "s $V[$i]",
        "s $k",
        "v np.sin($v)",
        "v $V",
        "v $V[::-1]",
        "v $M[$i]",
        "v $M[:, $i]",
    ),
    *("v $V.copy()", "v np.zeros(4)", "m np.sin($m)", "m $M.T", "m $M if $c else $M", "v $V if $c else $V"),
    *("$S += np.sin($s)", "$S *= np.cos($s)", "$S, $S = $S, np.sin($s)", "$V, $V = $V, $V"),
    *("$V[$i] = np.sin($s)", "$V[$i] += np.sin($s)", "$V[$i] *= np.cos($s)", "$M[$i, $i] -= np.sin($s)"),
    *(
        "$V[$i], $V[$i] = $V[$i], $S",
        "$V[:] = $V",
        "$V[1:] = $V[:-1]",
        "$V[:-1] -= 0.5 * $V[1:]",
        "$V[::2] = $S",
    ),
    *("$V += np.sin($v)", "$V *= np.cos($v)", "$V -= $V", "$V /= 2.0 + $V ** 2", "$M[$i] = np.sin($v)"),
    *("$M[:, $i] += np.sin($s)", "$M *= np.cos($v)", "$M[...] = $M.T", "$V[[0, 2, 0]] = np.sin($v)[:3]"),
    *("$V[[1, 1, 3]] += np.sin($s)", "$V[$V > $k] = np.sin($s)", "np.multiply($V, np.cos($v), out=$V)"),
]
CONTAINERS = [
    ["box = [$S, $S]", "box.append(np.sin($s))", "$S = box[$i % 3] * np.cos(box.pop())"],
    [
        "items = []",
        "for k in range(n + 1):",
        "    items.append(np.sin($s + k))",
        "$S = sum(items) - items[0]",
    ],
    [
        "rows = []",
        "for k in range(n + 1):",
        "    rows.append(np.sin($v))",
        "$V = np.array(rows).mean(axis=0)",
    ],
    ["kept = [$V, $V]", "kept[$i % 2][$i] = np.sin($s)"],
    ["named = {'u': $S, 'w': $V}", "named['w'][$i] += np.sin(named['u'])", "$V = named['w']"],
    ["pair = Pair($S, $V)", "pair.u = np.sin($s)", "$S = np.sin(pair.mixed($s))"],
    ["both = ($S, $V)", "$S, $V = both"],
    ["def inner(e):", "    return np.sin(e * $s)", "$S = inner($S) * inner($s)"],
    ["for k, e in enumerate($v):", "    $S += np.sin(e * k)"],
    ["for e, row in zip($V, $M):", "    row[$i] = np.sin(e * $s)"],
]
CONTAINERS += [
    [
        "scale = np.ones(4)",
        "$V = np.sin($v * scale)",
        "scale[$i] = $k",
        "$S += np.sin($v @ scale)",
        "scale *= 2",
    ],
    ["order = np.array([1, 0, 3, 3])", "$V = $V[order]", "order[$i] = 2", "$V[order] += np.sin($v)"],
    ["$V, $S = split($V, np.sin($s))"],
    ["part = $V", "while len(part) > 1:", "    part = np.sin(part[1:] * part[:-1])", "$S = part[0]"],
    ["part = $V[: n + 1]", "part *= np.cos($V[: 1 if $c else n + 1])"],
    ["block = $M[1:3, ::2]", "block += np.sin($M[:2, 1:3] * $s)"],
    ["square = $V.reshape(2, 2)", "square[n % 2] *= np.cos($s)"],
    ["total = 0", "for e in $V:", "    total += e * $S", "    $V[$i] = np.sin(total)"],
    ["total = 0.0", "for row in $M:", "    total = total + row * $S", "$V = np.sin(total)"],
    [
        "stack = [$S]",
        "for k in range(n):",
        "    stack.append(np.sin(stack[-1] * $s))",
        "    stack[k] += $S",
        "$S = np.sin(stack.pop() + stack[0] if n else $k)",
    ],
    ["past = []", "for k in range(n + 1):", "    past.append($V)", "    $V[$i] = np.sin($s)", "$V = past[0]"],
    ["def bump(e):", "    nonlocal x", "    x = np.sin(x + e)", "bump($s)", "if $c:", "    bump($s)"],
    [
        "old, new = $V, $V.copy()",
        "for k in range(n):",
        "    new[1:] = np.sin(old[:-1] * $s)",
        "    old, new = new, old",
        "$V = old",
    ],
    ["cell = np.array($s)", "cell *= np.cos($s)", "$S = np.sin(cell)"],
    ["np.add.at($V, [0, 2, 0], np.sin($s))"],
    ["$V.fill(np.sin($s))"],
    ["for k in checkpointed(range(n + 1), snapshots=2):", "    $V[k] = np.sin($s)", "    $S = np.sin($s)"],
    ["$S = checkpoint(lambda e, w: np.sin(e * w[$i]))($s, $v)"],
]
LISTS = [
    [
        "table = [[0.0] * (n + 2) for k in range(n + 2)]",
        "for k in range(1, n + 2):",
        "    for q in range(1, n + 2):",
        "        table[k][q] = np.sin(table[k - 1][q] * table[q][k - 1] + $s)",
        "$S = table[-1][-1] + np.sin(np.array(table).sum())",
    ],
    [
        "ragged = [[$S]]",
        "for k in range(n):",
        "    ragged.append([$k] * (k + 2))",
        "    ragged[k + 1][k] = np.sin(ragged[k][0] * $s)",
        "$S = sum(ragged[-1])",
    ],
    [
        "views = [$V, np.sin($v)]",
        "for k in range(n):",
        "    views[k][$i] *= np.cos($s)",
        "    views.append($v)",
        "    $S += np.sin(views[k] @ views[k + 1])",
        "$V = views.pop()",
        "$S = np.sin(np.array(views).sum())",
    ],
    [
        "slots = [np.sin($v) for k in range(n + 2)]",
        "for k in range(n + 1):",
        "    slots[k - 1] = $v",
        "    $V = np.sin(slots[k] * slots[k - 1])",
        "$V = np.sin(slots[n] + np.array(slots).sum(axis=0))",
    ],
    [
        "slots = [$v for k in range(n + 2)]",
        "for k in range(n + 1):",
        "    before = np.array(slots)",
        "    slots[k], slots[-1] = slots[-1], $V",
        "    slots[k] += np.sin($s)",
        "    $S = np.sin(np.mean(np.sin(before) * np.array(slots)))",
    ],
    [
        "pairs = [($s, $k) for k in range(n + 1)]",
        "for k in range(n):",
        "    pairs[k + 1] = (np.sin(pairs[k][0] * $s), pairs[k + 1][0])",
        "$S = np.sin(pairs[-1][0] * pairs[-1][1])",
    ],
    [
        "points = [[$s, $k] for k in range(n + 1)]",
        "for point in points:",
        "    point[1] += np.sin(points[0][1] * point[0])",
        "$S = np.sin(points[n][1])",
    ],
    [
        "bodies = [Pair($s, $v) for k in range(n + 2)]",
        "for one, other in zip(bodies, bodies[1:]):",
        "    other.u = np.sin(one.mixed($s) * other.u)",
        "    one.w *= np.cos(other.w * $S)",
        "$S = np.sin(sum(body.u for body in bodies if body is not bodies[-2]))",
        "$V = bodies[n].w",
    ],
    [
        "bodies = [Pair(k, np.sin($v)) for k in range(n + 1)]",
        "last = bodies[-1]",
        "bodies.append(Pair($S, $V))",
        "for body in reversed(bodies):",
        "    body.u += np.sin(last.u * $s)",
        "    last.w = np.sin(last.w + body.w * body.u)",
        "$V = last.w",
    ],
    [
        "log = []",
        "for k in range(n + 1):",
        "    log.append({'step': k, 'u': $s, 'w': $V})",
        "    $V[$i] = np.sin($s)",
        "$S = np.sin(sum(entry['u'] * entry['w'][entry['step']] for entry in log))",
    ],
    [
        "table = [[0] * (n + 2) for k in range(n + 2)]",
        "for k in range(n + 1):",
        "    table[k][k] = np.sin($s)",
        "    table[k + 1] = [np.sin(e * $S + q) for e, q in zip(table[k], table[k + 1])]",
        "    table[0], table[k] = table[k], table[0]",
        "$S = table[-1][n] * table[0][n]",
    ],
    [
        "state = 'low'",
        "for k in range(n):",
        "    state = 'high' if $c else state",
        "    $S = np.sin($s) if state in ('high', 'other') else np.cos($s)",
    ],
    [
        "counts = [np.ones(4) for k in range(n + 1)]",
        "for k in checkpointed(range(n + 1), snapshots=2):",
        "    counts[0][k] += 1",
        "    $S = np.sin($s * counts[0].sum())",
    ],
]
CONTAINERS += LISTS
# These cannot be compiled whole.
DYNAMIC = [
    ["try:", "    $V[$i] = np.sin($s)", "    $S = $V[n + 2]", "except IndexError:", "    $S = np.sin($s)"],
    ["def pieces():", "    yield $s", "    yield $V[$i]", "$S = np.sin(sum(pieces()))"],
    ["$S = np.sin(sorted([$s, $s, $k])[1])"],
]
