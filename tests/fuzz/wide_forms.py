"""The pieces of wide random programs, by theme. `forms.py` explains the letters after `$`.

Here there are three more: a number whose class depends on the path taken (u), a variable that holds one (U),
and a number that is real on some paths and complex on others (z). A `;` parts lines, and each `>` that
starts one indents it.
"""

EXPRESSIONS = {
    "s": [
        *("$S", "$S", "$V[$i]", "$k", "($s + $s)", "($s * $s)", "($S - $s)", "math.sin($s)", "np.cos($s)"),
        *("$V.sum()", "($s if $c else $s)", "($S * $u)", "float($u)", "(1.5 + math.sin($s)) ** 1.5"),
    ],
    "v": ["$V", "$V", "$V[::-1]", "($V * $s)", "np.sin($V)", "($V + $u)"],
    "c": ["$S > $k", "$V[$i] < $k", "n > 1", "$S < $S + $k", "not $c"],
    "u": [
        *("$U", "max($S, 0)", "min($S, 1)", "($S if $c else 2)", "(-3 if $c else $V[$i])", "relu($s)"),
        *("($c or $S)", "($c and $S)", "max($V[$i], False)", "sum($V[:n])", "first_above($V, $k)"),
        *("sum(e for e in $V if e > $k)", "($u + $u)", "($u * $u)", "(-$u)", "abs($u)", "($u + n)"),
        *("($S if $c else n)", "(np.int64(2) if $c else $S)", "($S if $c else np.uint8(200))", "($u ** 2)"),
        *("(True if $c else 3)", "[$S, 1, $k, 0][n]", "max($u, $u)", "(2 ** (n - 2))"),
    ],
    "z": [
        *("float($S) ** 0.5", "(float($s) - 0.2) ** 1.5", "pow(float($S), 1 / 3)", "np.emath.sqrt($S)"),
        *(
            "($S if $c else $S * 1j)",
            "np.emath.log($S)",
            "np.emath.power($S, 0.5)",
            "np.emath.arccos(2 * $S)",
        ),
        *("(-1.5) ** float($S)", "float($S) ** float($S)", "np.real_if_close($S + 1j * max($S, 0.0))[()]"),
        *("np.linalg.eigvals(np.array([[0.1, 1.0], [$S, 0.3]])).prod()", "np.emath.sqrt($V + $k)[$i]"),
        *(
            "(np.roots([1.0, 0.3, $S]) ** 3).sum()",
            "($z * $s)",
            "($z + $z)",
            "np.exp($z)",
            "(1j if $c else 2)",
        ),
    ],
}

_CLASSES = """
$U = $u
$U += $u
$U = 0; for e in $V[:n]:; >$U += e * $S
u = 1; while u < $S + 1 and u < 3:; >u = u + 0.4 + $S ** 2
if $c:; >$U = 1
w = np.array([$u, 1]); w[1] = $s; $S = np.sin(w.sum())
w = np.array([$u, $u]); $S = np.sin(w @ $V[:2])
w = np.array([$u, 0.5]); w[0] += $s; $S = np.sin(w.prod())
w = np.full(4, $u); w[$i] = 3 * $s; $V = np.sin(w)
w = np.zeros_like($u); w[...] = 3 * $s; $S = np.sin(w[()])
w = np.full_like($u, 3 * $s); $S = np.sin(w[()])
w = np.arange(4) * $u; w[1:] = $v[1:]; $V = np.sin(w)
w = np.arange(4) + $u; w += $v; $V = np.sin(w)
w = np.where($V > $k, $u, 1); w[$i] = $s; $V = np.cos(w * 1.0)
w = np.asarray([$u] * 4); $V = np.sin($v.astype(w.dtype) * 1.0)
w = np.array([$u, 2]); $S = np.sin(np.reciprocal(w + 7).sum() + $S)
w = np.array([$u, 2]); $S = np.sin(((w + 7) ** -1).sum())
w = np.stack([$u, $u]); $S = np.sin(np.cumsum(w)[1] + np.mean(w))
w = np.array([$u, 1]); $S = np.sin(np.pad(w, 1, constant_values=$s).sum())
w = np.array([$u, 1]); $S = np.sin(np.insert(w, 1, 3 * $s).sum())
w = np.arange(4) if $c else $V * 2; $S = np.sin(w @ $v)
w = np.arange(4) if $c else $V * 2; w[$i] = $s; $S = np.sin(w.sum())
w = [0] * 4; w[n] = $s; w = np.array(w[:2]); w[0] = 3 * $s; $S = np.sin(w.sum())
w = [0] * (n + 2); w[n] = $u; w = np.array(w); w[-1] = 3 * $s; $S = np.sin(w.sum())
w = [1]; for e in $V[:n]:; >w.append(max(e, 0)); w = np.array(w); w[0] = 3 * $s; $S = np.sin(w.sum())
$S = np.sin($u // 2 + $u % 2 * $s)
$S = np.sin(divmod($s * 5, $u + 7)[1])
$S = np.sin(($u + 7) ** -2 + $u / 3)
$S = $s / $u; $S = np.tanh($S)
$S = $V[min($u, 3)] * $s
$S = np.sin($s + $u * 10 ** 17 % 7 * ($U == 2))
$S = $s if isinstance($u, int) else np.cos($s)
$S = $s if isinstance($u + 1, float) else np.cos($s)
$S = $s if type($u) is float else np.cos($s)
$S = $s if np.asarray($u).dtype.kind == "f" else np.cos($s)
$S = $s if np.result_type($u, 1) == np.float64 else np.cos($s)
$S = $s if hasattr($u, "shape") else np.cos($s)
$S = $s if $u is True else np.cos($s)
$S = $s if "." in str($u) else np.cos($s)
$S = np.sin($s + np.add($u, $u))
$S = np.sin($s + round($u) + math.floor($u))
$S = np.sin($s * math.copysign(1, -$u))
$S = np.sin(np.maximum($u, $s) + np.square($u))
"""

_COMPLEX = """
$S = np.sin(abs($z))
$S = np.sin(($z).imag)
$S = np.sin(($z).real + $s)
w = $z; $S = np.sin(np.real(w * np.conj(w)))
w = $z; $S = np.sin(w.imag if isinstance(w, complex) else w)
w = $z; $S = np.sin(abs(w)) if np.iscomplexobj(w) else np.cos(w)
$S = np.sin(weigh(np.array([$z, $s])))
$V = np.sin(np.abs($V * $z + 0.1))
$S = abs(cmath.sin(0.1 * $z))
$S = math.sin(float($S) ** 0.5)
w = 0; for e in $V[:n]:; >w += float(e) ** 1.5; $S = np.sin(abs(w + 0.1))
"""

_OBJECTS = """
o = Spring($s); o.stretch($s).stretch($u); $S = np.sin(o.energy + o.work)
o = Damped($s, $s); o.energy = $s; $S = np.sin(o.force())
o = (Damped if $c else Spring).between($s, $S); $S = np.sin(o.stretch($s).work)
o = Damped($s); $S = o.period; o.length = $s; $S = np.sin(o.period + o.length)
o = Spring($S); for e in $V[:n]:; >o.stretch(e); $S = np.sin(o.work + o.length)
o = Spring($s); o.stiffness = $s; p = o if $c else Spring($k); p.stretch($s); $S = np.sin(o.energy)
o = Damped($s); p = copy.copy(o); o.stretch($s); $S = np.sin(p.energy - o.work)
o = Spring($V.copy()); p = copy.deepcopy(o); o.length[$i] = $s; $V = np.sin(p.energy + o.length)
o = [Spring($s), Damped($s, $S)]; o[n % 2].stretch($s); $S = np.sin(sum(p.force() for p in o))
o = Vector($s, $u) + float($s) * Vector($S, 1); $S = np.sin(abs(o) + o[n % 2])
o = p = Vector($s, $S); o *= $s; $S, $S = map(np.sin, p)
$S = np.sin(max(Vector($s, $S), Vector($k, $s))($s))
o = dataclasses.replace(Event($s), size=$u); $S = np.sin(o.time * o.size)
o = Point($s)._replace(q=$u); $S = np.sin(o.p * o[1])
o = types.SimpleNamespace(t=$s); setattr(o, "r", $s); $S = np.sin(getattr(o, "t" if $c else "r"))
match Point($s, $u):; >case Point(p, 0):; >>$S = np.sin(p); >case Point(p, q):; >>$S = np.sin(p * q)
class Local(Spring):; >def force(self):; >>return self.length * $k; $S = np.sin(Local($s).stretch($s).work)
$S = np.sin(functools.reduce(lambda p, q: p * q + $k, $V[:n], $u))
$S = np.sin(functools.partial(Vector($S, $s), t=$s)())
$V = np.sin(SPACE.load($v, $s) * SPACE.latest)
SPACE.load($v, $s); SPACE.buffer[$i] *= $s; $S = np.sin(SPACE.buffer @ $v)
"""

_CONTAINERS = """
d = {"p": $s, "q": $u}; d["p" if $c else "r"] = $s; $S = np.sin(sum(d.values()))
d = {}; for k in range(n + 2):; >d[k % 2] = d.get(k % 2, 0) + $V[k - 1] * $S; $S = np.sin(d[0] * d[1])
d = collections.defaultdict(float); for k, e in enumerate($V):; >d[e > $k] += e * k; $S = np.sin(d[True])
d = collections.defaultdict(list); for e in $V:; >d[e > $k].append(e * $S); $S = np.sin(sum(d[False]))
d = {k: e * $S for k, e in zip("pqr", $V)}; $S = np.sin(d.pop(max(d, key=d.get)) - d.popitem()[1])
d = {"p": $s} | {"q": $s}; d |= {"p": $u}; $S = np.sin(Point(**d).p + d.setdefault("q", $S))
d = collections.OrderedDict(p=$s, q=$s); d.move_to_end("p"); $S = np.sin(next(iter(d.values())))
d = collections.Counter(); d["p"] += $s; d.update({"p": $s}); $S = np.sin(d["p"] + d["q"])
d = collections.ChainMap({"p": $s}, {"p": $k, "q": $s}); $S = np.sin(d["p"] * d["q"])
q = collections.deque([$s], maxlen=2); for e in $V[:n]:; >q.append(e * q[0]); $S = np.sin(sum(q))
q = collections.deque($V); q.rotate(n); q.appendleft($s); $S = np.sin(q.pop() * q.popleft())
h = [$s + 0.01, $k, $V[$i] - 0.02]; heapq.heapify(h); $S = np.sin(heapq.heappushpop(h, $S * 1.1) + 2 * h[0])
h = []; for k in range(4):; >heapq.heappush(h, ($V[k] + k / 9, $s)); $S = np.sin(heapq.heappop(h)[1])
h = [Event($k, $s)]; heapq.heappush(h, Event($S + 0.03, $s)); $S = np.sin(h[0].size * h[1].time)
$S = np.sin(heapq.nlargest(2, $V + WEIGHTS)[1])
t = {$S + 0.01, $V[$i] * 0.9, 2}; t.discard(2); $S = np.sin(max(t) * len(t))
t = {k for k in range(4) if $V[k] > $k}; $S = np.sin(sum($V[k] for k in sorted(t | {n})))
t = frozenset([$S + 0.01, $k]); $S = np.sin(math.fsum(t))
h = sorted($V + WEIGHTS); bisect.insort(h, $S * 1.1); $S = np.sin(h[2])
h = [$s, $u, $s]; h.insert(n, $s); h.reverse(); del h[1]; $S = np.sin(h[0] - h[-1] * h[1])
h = list($V + WEIGHTS); h.sort(key=abs); h[1:3] = [$s]; $S = np.sin(math.prod(h))
first, *rest = itertools.accumulate($V, lambda p, q: p * $S + q); $S = np.sin(rest[n - 1] - first)
$S = np.sin(sum(p * q for p, q in itertools.combinations([$s, $u, $S], 2)))
w = np.array([$s, $V[:2]], dtype=object); $S = np.sin(w[0] * w[1].sum())
w = np.array([($s, 1), ($S, 2)], dtype=[("p", float), ("q", int)]); $S = np.sin(w["p"] @ w["q"])
"""

_HANDLERS = """
try:; >$S = checked_root($s); except ValueError:; >$S = np.cos($s)
try:; >$S = checked_root($s); except ValueError as error:; >$S = np.sin(error.args[1] * $s)
try:; >$V[$i] = np.sin($s); >$S = limited($S, $k); except Overshoot as error:; >$S = np.sin(error.excess)
try:; >$S = np.tanh(float($s) / $u); except ZeroDivisionError:; >$S = np.cos($s); else:; >$V *= np.cos($s)
try:; >$S = math.log($S); except ValueError:; >$U = 0; finally:; >$S = np.sin($s)
try:; >for k in range(n + 3):; >>$V[k] = np.sin($V[k - 1] * $s); except IndexError:; >$S = np.sin($s)
try:; >$S = {0: $s, 2: $s}[n]; except KeyError:; >pass
try:; >if $c:; >>return $s; finally:; >$V[$i] = np.sin($s)
try:; >assert $c, $s; except AssertionError as error:; >$S = np.sin(error.args[0])
for e in $V:; >try:; >>$S += checked_root(e); >except ValueError:; >>continue; >finally:; >>$S = np.sin($S)
with Scaled($V, $s) as factor:; >$S = np.sin($V[$i] + factor)
with Scaled($V, $s, True):; >$S = np.sin(limited($V[$i], $k))
with shifted($V, $s) as e:; >$S = np.sin(e + $V[0])
with contextlib.suppress(ValueError):; >$S = np.sin($s); >$S = checked_root($s)
with np.errstate(all="ignore"):; >$V = np.where($V > 0, np.sqrt($V + 0.1), $s)
$S = checked_root($S + 0.8)
"""

_CACHES = """
$S = LAST_VALUE($s)
$S = np.sin(LAST_VALUE($S) + LAST_VALUE($S))
$S = LAST_ARRAY($v)
$S = BY_NUMBER($s)
$S = BY_HASH($S)
$S = REMEMBERED($s)
"""

THEMES = {
    name: [form.split("; ") for form in text.strip().split("\n")]
    for name, text in {
        "classes": _CLASSES,
        "complex": _COMPLEX,
        "objects": _OBJECTS,
        "containers": _CONTAINERS,
        "handlers": _HANDLERS,
        "caches": _CACHES,
    }.items()
}
