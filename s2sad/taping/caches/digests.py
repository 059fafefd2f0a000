"""Constants that stand for active values in a key: a hash, the bytes, a rounding, the digits."""

from __future__ import annotations

import dataclasses
import re
from collections.abc import Hashable, Iterable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from s2sad.errors import DifferentiationError
from s2sad.taping.caches.state import Identity, Provenance, flattened
from s2sad.taping.protocols import formatting
from s2sad.taping.rewrite.instrument import has_source
from s2sad.taping.tape.search import active_values
from s2sad.taping.tape.table import INEXACT, unproxied

if TYPE_CHECKING:
    from s2sad.taping.session import Session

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


def marked(session: Session, digest: Any, provenance: Provenance) -> Any:
    if type(digest) is list:
        return [marked(session, each, provenance) for each in digest] if provenance else digest
    if provenance and digest is not None and type(digest) is not bool:
        if type(digest) is int and digest in _SHARED_INTEGERS:
            digest = _Hash(digest)
        session.caches.add_digest(digest, provenance)
    return digest


def made_from(session: Session, result: Any, *values: Any) -> Any:
    """Mark a result as a digest, if it is made from others."""
    if not session.caches.digests:
        return result
    known = session.caches.digests
    found = [known[id(each)][1] for each in flattened(values) if id(each) in known]
    return marked(session, result, tuple(part for each in found for part in each))


def reaches_bytes(session: Session, values: Iterable[Any]) -> bool:
    """Whether code given these values could find the very bytes of an active one, and make it again."""
    exact = {key for key, (_, found) in session.caches.digests.items() if _EXACT in found}
    reached = active_values(session.table, values, exact) if exact else ()
    return any(id(each) in exact for each in reached)


def provenance(session: Session, key: Any, *, by_hash: bool = False) -> Provenance:
    """Of all that an object holds; or `by_hash`, only of what its hash is made from."""
    return tuple(part for each in flattened([key]) for part in _provenance(session, each, by_hash))


def _provenance(session: Session, key: Any, by_hash: bool) -> Iterable[Hashable]:
    state = session.caches
    if id(key) in state.digests:
        return state.digests[id(key)][1]
    if isinstance(key, (str, bytes)):
        has_digits = any(each.numerals and formatting.has_digits(each, [key]) for each in session.chain)
        return [Identity(key)] * has_digits
    if isinstance(key, (int, np.integer, type(None), type)):
        return ()
    if type(key) in INEXACT or not by_hash:
        return [_of_leaf(each, leaf) for each in session.chain for leaf in each.active_in(key)]
    method: Any = type(key).__hash__
    if method is object.__hash__ or not (state.digests or session.reaches_active_outwards([key])):
        return ()
    if has_source(method):
        return _of_hash_method(session, key)
    if dataclasses.is_dataclass(key):
        fields = [x.name for x in dataclasses.fields(key) if (x.compare if x.hash is None else x.hash)]
        return provenance(session, [getattr(key, name) for name in fields], by_hash=True)
    return ()


def _of_hash_method(session: Session, key: Any) -> Provenance:
    refusals = [each.refusal for each in session.chain]
    try:
        return provenance(session, session.interpret(type(key).__hash__, key))
    except DifferentiationError:  # It pickles its numbers, say. The hash then depends on them all.
        for each, refusal in zip(session.chain, refusals):
            each.refusal = refusal
        return provenance(session, key)


def _of_leaf(session: Session, leaf: Any) -> Hashable:
    if not isinstance(leaf, np.ndarray):
        return Identity(leaf)
    buffer = session.table.arrays[id(session.table.root(leaf))][1]
    return buffer.serial, buffer.writes, leaf.__array_interface__["data"], leaf.shape, leaf.strides


def hash_(session: Session, value: Any, /) -> Any:
    return marked(session, hash(value), _lossy(provenance(session, value, by_hash=True)))


def id_(session: Session, value: Any, /) -> Any:
    is_number = type(value) in INEXACT or type(value) is np.ndarray and value.dtype.kind in "fc"
    return marked(session, id(unproxied(value)), provenance(session, value) if is_number else ())


def to_bytes(function: Any, session: Session, /, *args: Any, **kwargs: Any) -> Any:
    """For `tobytes`, `struct.pack` and their like."""
    found = provenance(session, [*args, *kwargs.values()])
    return marked(session, function(*args, **kwargs), (*found, _EXACT) if found else ())


def to_integer(function: Any, session: Session, /, *args: Any, **kwargs: Any) -> Any:
    made = function(*args, **kwargs)
    if args and type(args[0]) in INEXACT:
        return rounded_from(session, made, args[0])
    return made_from(session, made, *args[:1])


def rounded_from(session: Session, rounded: Any, source: Any) -> Any:
    is_index = isinstance(rounded, (int, np.integer)) and abs(int(rounded)) < _LARGE
    return rounded if is_index else marked(session, rounded, provenance(session, source))


def _lossy(found: Provenance) -> Provenance:
    return tuple(part for part in found if part is not _EXACT)


def is_hashing(function: Any, given: Sequence[Any]) -> bool:
    """Whether compiled code only takes a checksum, as those of `hashlib` and `zlib` do."""
    owner = given[0] if given and hasattr(function, "__objclass__") else getattr(function, "__self__", None)
    name = f"{getattr(function, '__module__', '')}.{getattr(function, '__name__', '')}"
    return hasattr(owner, "hexdigest") or _HASHING.search(name.lower()) is not None


def call_hashing(session: Session, function: Any, args: Sequence[Any], kwargs: dict[str, Any]) -> Any:
    given = [*args, *kwargs.values(), getattr(function, "__self__", None)]
    found = _lossy(provenance(session, given))
    for hasher in [each for each in given if hasattr(each, "hexdigest")]:
        marked(session, hasher, found)
    return marked(session, function(*args, **kwargs), found)
