"""Digests: constants that stand for active values in a key, such as `hash(x)`, `x.tobytes()`, `round(x, 9)`.

Each is marked with its provenance, the active values that it was made from. So `cache[hash(x)]` can tell an
entry that was stored for this `x` from one that was stored for an equal number with another derivative.
"""

from __future__ import annotations

import dataclasses
import itertools
import re
from collections.abc import Hashable, Iterable, Sequence
from typing import Any

import numpy as np

from s2sad.errors import DifferentiationError
from s2sad.taping.caches.state import CacheState, Identity, Provenance, flattened
from s2sad.taping.digits import Digits
from s2sad.taping.dispatcher import Dispatcher
from s2sad.taping.introspection import Boundary
from s2sad.taping.refusals import Refusals
from s2sad.taping.rewrite.instrument import has_source
from s2sad.taping.tape.base import Tape
from s2sad.taping.tape.search import active_values
from s2sad.taping.tape.table import INEXACT, Table, unproxied

_HASHING = re.compile(r"hash|digest|crc|adler|md5|sha\d|sha3|shake|blake|xxh|murmur")
COPYING = frozenset(
    {"array", "asarray", "copy", "flatten", "float", "from_bytes", "item", "ravel", "tobytes", "tolist"}
)
"""The functions whose result is a digest if their argument is."""
_EXACT = "exact"
"""In the provenance of a digest that loses nothing."""
_LARGE = 10_000
"""An integer part as large as this is more likely a quantised key, `int(t * 1e9)`, than an index."""
_SHARED_INTEGERS = range(-5, 257)


class _Hash(int):
    """CPython has one object for each small integer, such as `hash(1.0)`. A digest needs its own."""

    def __reduce__(self) -> tuple[Any, ...]:
        return int, (int(self),)


@dataclasses.dataclass(eq=False, repr=False)
class Digests(Boundary):
    """Marks digests as they are made, and tells which active values a key stands for."""

    dispatcher: Dispatcher
    tape: Tape
    refusals: Refusals
    caches: CacheState
    digits: Digits

    def marked(self, digest: Any, provenance: Provenance) -> Any:
        if type(digest) is list:
            return [self.marked(each, provenance) for each in digest] if provenance else digest
        if provenance and digest is not None and type(digest) is not bool:
            if type(digest) is int and digest in _SHARED_INTEGERS:
                digest = _Hash(digest)
            self.caches.add_digest(digest, provenance)
        return digest

    def made_from(self, result: Any, *values: Any) -> Any:
        """Mark a result as a digest, if it is made from others."""
        if not self.caches.digests:
            return result
        known = self.caches.digests
        found = [known[id(each)][1] for each in flattened(values) if id(each) in known]
        return self.marked(result, tuple(itertools.chain(*found))) if found else result

    def reaches_bytes(self, values: Iterable[Any]) -> bool:
        """Whether code given these values could find the very bytes of an active one, and make it again."""
        exact = {key for key, (_, found) in self.caches.digests.items() if _EXACT in found}
        reached = active_values(self.tape.table, values, exact) if exact else ()
        return any(id(each) in exact for each in reached)

    def provenance(self, key: Any, *, by_hash: bool = False) -> Provenance:
        """Of all that an object holds; or `by_hash`, only of what its hash is made from."""
        if not isinstance(key, (list, tuple, frozenset)):
            return tuple(self._provenance(key, by_hash))
        return tuple([part for each in flattened(key) for part in self._provenance(each, by_hash)])

    def _provenance(self, key: Any, by_hash: bool) -> Iterable[Hashable]:
        state = self.caches
        if id(key) in state.digests:
            return state.digests[id(key)][1]
        if isinstance(key, (str, bytes)):
            return [Identity(key)] * self.digits.has_digits_outwards([key])
        if isinstance(key, (int, np.integer, type(None), type)):
            return ()
        if type(key) in INEXACT or not by_hash:
            return [_of_leaf(each.table, leaf) for each in self.tape.chain for leaf in each.active_in(key)]
        method: Any = type(key).__hash__
        if method is object.__hash__ or not (
            state.digests or any(x.may_reach_active(key, budget=8) for x in self.tape.chain)
        ):
            return ()
        if has_source(method):
            return self._of_hash_method(key)
        if dataclasses.is_dataclass(key):
            fields = [x.name for x in dataclasses.fields(key) if (x.compare if x.hash is None else x.hash)]
            return self.provenance([getattr(key, name) for name in fields], by_hash=True)
        return ()

    def _of_hash_method(self, key: Any) -> Provenance:
        before = [each.latest for each in self.refusals.chain]
        try:
            return self.provenance(self.dispatcher.interpret(type(key).__hash__, key))
        except DifferentiationError:  # It pickles its numbers, say. The hash then depends on them all.
            for each, refusal in zip(self.refusals.chain, before):
                each.latest = refusal
            return self.provenance(key)

    def hash_(self, value: Any, /) -> Any:
        return self.marked(hash(value), _lossy(self.provenance(value, by_hash=True)))

    def id_(self, value: Any, /) -> Any:
        is_number = type(value) in INEXACT or type(value) is np.ndarray and value.dtype.kind in "fc"
        return self.marked(id(unproxied(value)), self.provenance(value) if is_number else ())

    def to_bytes(self, function: Any, /, *args: Any, **kwargs: Any) -> Any:
        """For `tobytes`, `struct.pack` and their like."""
        found = self.provenance([*args, *kwargs.values()])
        return self.marked(function(*args, **kwargs), (*found, _EXACT) if found else ())

    def to_integer(self, function: Any, /, *args: Any, **kwargs: Any) -> Any:
        made = function(*args, **kwargs)
        if args and type(args[0]) in INEXACT:
            return self.rounded_from(made, args[0])
        return self.made_from(made, *args[:1])

    def rounded_from(self, rounded: Any, source: Any) -> Any:
        is_index = isinstance(rounded, (int, np.integer)) and abs(int(rounded)) < _LARGE
        return rounded if is_index else self.marked(rounded, self.provenance(source))

    def call_hashing(self, function: Any, args: Sequence[Any], kwargs: dict[str, Any]) -> Any:
        given = [*args, *kwargs.values(), getattr(function, "__self__", None)]
        found = _lossy(self.provenance(given))
        for hasher in [each for each in given if hasattr(each, "hexdigest")]:
            self.marked(hasher, found)
        return self.marked(function(*args, **kwargs), found)


def _of_leaf(table: Table, leaf: Any) -> Hashable:
    if not isinstance(leaf, np.ndarray):
        return Identity(leaf)
    buffer = table.arrays[id(table.root(leaf))][1]
    return buffer.serial, buffer.writes, leaf.__array_interface__["data"], leaf.shape, leaf.strides


def _lossy(found: Provenance) -> Provenance:
    """A hash of hashes would otherwise grow with each that goes into it."""
    parts = tuple(part for part in found if part is not _EXACT)
    return parts if len(parts) < 4 else (frozenset(enumerate(parts)),)


def is_hashing(function: Any, given: Sequence[Any]) -> bool:
    """Whether compiled code only takes a checksum, as those of `hashlib` and `zlib` do."""
    owner = given[0] if given and hasattr(function, "__objclass__") else getattr(function, "__self__", None)
    name = f"{getattr(function, '__module__', '')}.{getattr(function, '__name__', '')}"
    return hasattr(owner, "hexdigest") or _HASHING.search(name.lower()) is not None
