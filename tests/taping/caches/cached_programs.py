"""Ways to cache `law`. Each maker gives a fresh function of one number, or of one array."""

import collections
import dataclasses
import functools
import hashlib
import math
import pickle
import struct
import zlib

import numpy as np

OF_NUMBERS, OF_ARRAYS = [], []


def of_numbers(maker):
    OF_NUMBERS.append(maker)
    return maker


def of_arrays(maker):
    OF_ARRAYS.append(maker)
    return maker


def law(t):
    return np.exp(-1 / t) * t


@of_numbers
class LastValue:
    last = None

    def __call__(self, t):
        if t != self.last:
            self.value, self.last = law(t), t
        return self.value


@of_numbers
class EarlyReturn:
    def __init__(self):
        self.key, self.hits, self.misses = None, 0, 0

    def __call__(self, t):
        if self.key is not None and self.key == t:
            self.hits += 1
            return self.value
        self.misses += 1
        total = 0.0
        total += law(t)
        self.key, self.value = t, total
        return total


@of_numbers
class Pair:
    _cache = (None, None)

    def __call__(self, t):
        key, value = self._cache
        if key == t:
            return value
        self._cache = (t, law(t))
        return self._cache[1]


@of_numbers
class TwoKeys:
    state = None

    def at(self, t, pressure):
        if (t, pressure) != self.state:
            self.state, self.value = (t, pressure), law(t) * pressure
        return self.value

    def __call__(self, t):
        return self.at(t, 3.0) - self.at(t, 2.0)


@of_numbers
class SecondKeyChanges:
    t = pressure = None

    def at(self, t, pressure):
        if t != self.t or pressure != self.pressure:
            self.t, self.pressure, self.value = t, pressure, law(t) * pressure
        return self.value

    def __call__(self, t):
        return self.at(t, 3.0) - self.at(t, 2.0)


@of_numbers
class DirtyFlag:
    def __init__(self):
        self._t, self.dirty = None, True

    @property
    def t(self):
        return self._t

    @t.setter
    def t(self, value):
        changed = value != self._t
        self._t = value
        if changed:
            self.dirty = True

    def __call__(self, t):
        self.t = t
        if self.dirty:
            self.value, self.dirty = law(self.t), False
        return self.value


@of_numbers
class OwnField:
    _t = None

    def refresh(self):
        self._t, self.value = self.t, law(self.t)

    def __call__(self, t):
        self.t = t
        if self.t != self._t:
            self.refresh()
        return self.value


@of_numbers
class WithinTolerance:
    last = 1e300

    def __call__(self, t):
        if abs(t - self.last) > 1e-14:
            self.last, self.value = t, law(t)
        return self.value


@of_numbers
class Close:
    last = 1e300

    def __call__(self, t):
        return self.value if math.isclose(t, self.last, rel_tol=1e-14) else self.refresh(t)

    def refresh(self, t):
        self.last, self.value = t, law(t)
        return self.value


@of_numbers
class LinearSearch:
    def __init__(self):
        self.entries = []

    def __call__(self, t):
        for key, value in self.entries:
            if key == t:
                return value
        self.entries.append((t, law(t)))
        return self.entries[-1][1]


@of_numbers
class ParallelLists:
    def __init__(self):
        self.keys, self.values = [], []

    def __call__(self, t):
        if t in self.keys:
            return self.values[self.keys.index(t)]
        self.keys.append(t)
        self.values.append(law(t))
        return self.values[-1]


class Slot:
    key = None

    def fetch(self, key):
        return self.value if key == self.key else None

    def keep(self, key, value):
        self.key, self.value = key, value


@of_numbers
def separate_methods():
    slot = Slot()

    def cached(t):
        found = slot.fetch(t)
        if found is None:
            found = law(t)
            slot.keep(t, found)
        return found

    return cached


@of_numbers
def in_a_closure():
    last = value = None

    def cached(t):
        nonlocal last, value
        if not t == last:
            last, value = t, law(t)
        return value

    return cached


LAST = VALUE = None


@of_numbers
def in_globals():
    def cached(t):
        global LAST, VALUE
        if t != LAST:
            LAST, VALUE = t, law(t)
        return VALUE

    return cached


@of_numbers
def in_a_record():
    def cached(t, state={}):
        if state.get("t") != t:
            state.update(t=t, value=law(t))
        return state["value"]

    return cached


@of_numbers
def by_membership():
    memo = {}

    def cached(t):
        if t not in memo:
            memo[t] = law(t)
        return memo[t]

    return cached


@of_numbers
def by_exception():
    memo = collections.OrderedDict()

    def cached(*args):
        try:
            return memo[args]
        except KeyError:
            result = memo[args] = law(*args)
            return result

    return cached


@of_numbers
def by_default():
    memo = {}
    return lambda t: memo.setdefault(("law", t), law(t))


@of_numbers
def by_missing():
    class Memo(dict):
        def __missing__(self, t):
            self[t] = law(t)
            return self[t]

    memo = Memo()
    return lambda t: memo[t]


@of_numbers
def in_a_user_dict():
    memo = collections.UserDict()

    def cached(t):
        if t not in memo:
            memo[t] = law(t)
        return memo[t]

    return cached


@of_numbers
def by_lru_cache():
    return functools.lru_cache(8)(law)


@dataclasses.dataclass(frozen=True)
class Conditions:
    t: float


class Hashed:
    def __init__(self, values):
        self.values = np.asarray(values)

    def __hash__(self):
        return hash(self.values.tobytes())

    def __eq__(self, other):
        return isinstance(other, Hashed) and np.array_equal(self.values, other.values)


def keyed(make_key):
    memo = {}

    def cached(t):
        key = make_key(t)
        found = memo.get(key)
        if found is None:
            found = memo[key] = law(t)
        return found

    return cached


class LastKey:
    def __init__(self, make_key):
        self.make_key, self.key = make_key, None

    def is_current(self, key):
        return key == self.key

    def __call__(self, t):
        key = self.make_key(t)
        if not self.is_current(key):
            self.key, self.value = key, law(t)
        return self.value


def digest(x):
    hasher = hashlib.sha1()
    hasher.update(x.tobytes())
    return hasher.digest()[:12]


NUMBER_KEYS = {
    "float": float,
    "hash": hash,
    "combined_hash": lambda t: hash(t) ^ hash("law"),
    "rounded": lambda t: round(t, 12),
    "repr": lambda t: repr(float(t)),
    "formatted": lambda t: f"law at {t:.14f}",
    "dataclass": Conditions,
    "quantised": lambda t: int(t * 1e12),
    "packed": lambda t: struct.pack("d", t),
    "hex": lambda t: float(t).hex(),
}
ARRAY_KEYS = {
    "bytes": lambda x: x.tobytes(),
    "shape_and_bytes": lambda x: (x.shape, b"x" + x.tobytes()),
    "tuple": tuple,
    "rounded_tuple": lambda x: tuple(np.round(x, 12)),
    "rounded_bytes": lambda x: x.round(12).tobytes(),
    "hash": lambda x: hash(tuple(x.tolist())),
    "object": lambda x: Hashed(x.copy()),
    "hash_of_object": lambda x: hash((Hashed(x), "law")),
    "md5": lambda x: hashlib.md5(x).hexdigest(),
    "sha1": digest,
    "blake": lambda x: int(hashlib.blake2b(x.data.tobytes()).hexdigest(), 16) % 2**60,
    "pickle": pickle.dumps,
    "crc": lambda x: zlib.crc32(x.tobytes()),
    "text": lambda x: np.array2string(x, precision=14),
}
for makers, keys in (OF_NUMBERS, NUMBER_KEYS), (OF_ARRAYS, ARRAY_KEYS):
    for kind in keyed, LastKey:
        for name, make_key in keys.items():
            makers.append(functools.partial(kind, make_key))
            makers[-1].__name__ = f"{kind.__name__}_{name}"


@of_arrays
class LastArray:
    x = None

    def _update(self, x):
        self.x, self.value = np.array(x, dtype=float), None

    def __call__(self, x):
        if not np.array_equal(x, self.x):
            self._update(x)
        if self.value is None:
            self.value = law(self.x)
        return self.value


@of_arrays
class AllEqual:
    x = None

    def __call__(self, x):
        if self.x is None or not (x == self.x).all():
            self.x, self.value = 1.0 * x, law(x)
        return self.value


@of_arrays
class ItemByItem:
    x = None

    def __call__(self, x):
        if self.x is None or any(new != old for new, old in zip(x, self.x)):
            self.x, self.value = list(x), law(x)
        return self.value


@of_arrays
class ByDistance:
    x = np.full(1, 1e100)

    def __call__(self, x):
        moved = np.linalg.norm(x - self.x)
        if moved < 1e-14:
            return self.value
        self.x, self.value = x.copy(), law(x)
        return self.value


def same(first, second):
    if second is None:
        return False
    return np.allclose(first, second, rtol=0, atol=1e-14)


@of_arrays
class ByHelper:
    x = None

    def __call__(self, x):
        if not same(x, self.x):
            self.x, self.value = x.copy(), law(x)
        return self.value


@of_arrays
class ByIdentity:
    x = None

    def __call__(self, x):
        if x is not self.x:
            self.x, self.value = x, law(x)
        return self.value


@of_arrays
def in_scratch_arrays():
    last, value = np.zeros(3), np.zeros(3)

    def cached(x):
        if np.any(x != last):
            last[:] = x
            value[:] = law(x)
        return value

    return cached
