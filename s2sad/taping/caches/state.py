"""What one derivative call knows about the caches that it has met."""

from __future__ import annotations

import sys
import weakref
from collections import Counter
from collections.abc import Callable, Hashable, Iterable, Iterator
from types import FrameType
from typing import Any, NamedTuple

import numpy as np

from s2sad.compiler.containers import contents_of
from s2sad.errors import Position, UnsupportedError
from s2sad.taping.introspection import Boundary
from s2sad.taping.refusals import Refusals

Provenance = tuple[Hashable, ...]
"""Which active values a key was made from. Equal keys of one provenance have the same derivative."""

_FEWEST_DIGESTS = 16
MOST_MISSES = 200_000
"""A test that has been made to miss this often in one call is taken for a loop that would never end."""
REMEDY = (
    "Use functools.cache for a cache, or turn the cache off. If no derivative should flow through the key, "
    "use s2sad.stop_gradient(key)."
)


class Identity:
    """Equal only for the very same object, which it keeps alive."""

    def __init__(self, value: Any) -> None:
        self.value = value

    def __hash__(self) -> int:
        return id(self.value)

    def __eq__(self, other: object) -> bool:
        return type(other) is Identity and other.value is self.value


def flattened(values: Iterable[Any]) -> Iterator[Any]:
    for value in values:
        if isinstance(value, (list, tuple, frozenset)):
            yield from flattened(value)
        else:
            yield value


class Refill(NamedTuple):
    """A miss that was forced, while the code that refills the cache is running."""

    frame: FrameType
    lines: range
    keys: list[tuple[Callable[[], Any], Any]]
    payload: list[tuple[Callable[[], Any], Any]]
    """How to read each field, and its contents before the miss."""
    calls: list[Position]


class CacheState(Boundary):
    """Nested sessions share one."""

    def __init__(self) -> None:
        self.digests: dict[int, tuple[Any, Provenance]] = {}
        """By identity, the constants that stand for active values: their hashes, bytes and roundings."""
        self.entries: dict[tuple[Identity, Any], Provenance] = {}
        """For each dict and key that this call has stored under, the provenance of the key."""
        self.last_stored: dict[Identity, Any] = {}
        self.hidden: dict[tuple[Identity, Any], tuple[Any, list[Position]]] = {}
        """The entries that were made to miss and are not yet stored again, with their contents."""
        self.refills: list[Refill] = []
        self.originals: dict[int, Any] = {}
        """For each container that was copied to hold the varied arguments, the caller's own."""
        self.is_quiet = True
        """Whether no digest, entry or text has yet been made from an active value, so that keys are plain."""
        self.has_keys = False
        """Whether a digest or an entry has."""
        self.sessions: weakref.WeakSet[Any] = weakref.WeakSet()
        self._misses: Counter[Position] = Counter()
        self._digest_limit = _FEWEST_DIGESTS

    def clear(self) -> None:
        if not self.is_quiet or self.hidden or self.refills or self.originals or self._misses:
            vars(self).update(vars(CacheState()), sessions=self.sessions)

    def add_digest(self, digest: Any, provenance: Provenance) -> None:
        if len(self.digests) > self._digest_limit:  # Forget those that nothing else holds.
            probe = (object(), None)
            unheld = sys.getrefcount(probe[0])
            self.digests = {key: x for key, x in self.digests.items() if sys.getrefcount(x[0]) > unheld}
            self._digest_limit = 2 * len(self.digests) + _FEWEST_DIGESTS
        self.digests[id(digest)], self.is_quiet, self.has_keys = (digest, provenance), False, True

    def invalidate(self) -> None:
        """Make each session forget what it knows of classes and callees."""
        for session in list(self.sessions):
            session.forget()

    def holds_digest(self, values: Iterable[Any]) -> bool:
        return any(id(each) in self.digests for each in flattened(values))

    def count_miss(self, refusals: Refusals, calls: list[Position]) -> None:
        self._misses.update(calls[-1:])
        if calls and self._misses[calls[-1]] > MOST_MISSES:
            why = "A cache keeps meeting equal keys whose derivatives differ, so it cannot do its work."
            refusals.fail(UnsupportedError(why, REMEDY, calls))


def not_a_cache(calls: list[Position]) -> UnsupportedError:
    return UnsupportedError(
        "A value that carries a derivative equals a key that was stored earlier. What was stored with that "
        "key lacks the derivative, and computing it again does not give the same result.",
        REMEDY,
        calls,
    )


def contents(value: Any, depth: int = 4) -> Any:
    """A private copy of the floating-point numbers in a value, in dicts and lists. None if it has none."""
    if isinstance(value, (float, complex, np.inexact, np.ndarray)):
        return np.array(value) if np.asarray(value).dtype.kind in "fc" else None
    found = contents_of(value) if depth else None
    if found is None:
        return None
    _, keys, parts = found
    copies = [contents(part, depth - 1) for part in parts]
    return copies if isinstance(keys, range) else dict(zip(keys, copies))


def reproduces(old: Any, new: Any, *, strictly: bool = False, exactly: bool = False) -> bool:
    """Whether two `contents` agree. Unless `strictly`, parts may be missing, as lazy ones are at first."""
    if type(old) is type(new) is np.ndarray:
        # A solver that starts from its last answer gives that again only to its tolerance.
        scale = np.max(np.abs(old), initial=0.0, where=np.isfinite(old))
        relative = 0.0 if exactly else 1e-6
        return old.shape == new.shape and np.allclose(
            old, new, relative, 1e-3 * relative * scale, equal_nan=True
        )
    if type(old) is type(new) is list:
        old, new = dict(enumerate(old)), dict(enumerate(new))
    if type(old) is type(new) is dict:
        shared = old.keys() & new.keys()
        is_whole = len(shared) == len(old) == len(new) or not strictly
        return is_whole and all(
            reproduces(old[key], new[key], strictly=strictly, exactly=exactly) for key in shared
        )
    return not strictly or old is new
