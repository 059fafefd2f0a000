"""Caches that are dicts, keyed on active numbers or on digests of them."""

from __future__ import annotations

import dataclasses
import enum
import re
from collections.abc import Sequence
from types import FunctionType
from typing import Any

import numpy as np

from s2sad.errors import UnsupportedError
from s2sad.memoisation import key_tests
from s2sad.memoisation.key_tests import Step, Verdict
from s2sad.taping.caches import call_stacks
from s2sad.taping.caches.digests import Digests
from s2sad.taping.caches.state import REMEDY, CacheState, Identity, contents, not_a_cache, reproduces
from s2sad.taping.introspection import Boundary
from s2sad.taping.refusals import Refusals
from s2sad.taping.rewrite.frames import user_calls
from s2sad.taping.tape.base import Tape
from s2sad.taping.tape.table import INEXACT, NUMBERS

_DIGIT = re.compile(r"\d")
_CONSTANT_KEYS = (NUMBERS - INEXACT) | {str, bytes, type(None), type}


def _classify(steps: Sequence[Step], texts: Sequence[str]) -> tuple[Verdict, bool]:
    # In a class such as an LRU cache, the dict is the class's own business and its caller stores the key.
    lookups = [
        steps[start:] for start, step in enumerate(steps[:3]) if not start or key_tests.is_lookup(step.node)
    ]
    verdicts = (key_tests.classify_lookup(each, texts) for each in lookups)
    return next((x for x in verdicts if x is not Verdict.PLAIN), Verdict.PLAIN), key_tests.is_guarded(steps)


@dataclasses.dataclass(eq=False, repr=False)
class DictCaches(Boundary):
    """Hides `cache[x]` where the entry was stored for an equal key with another derivative."""

    tape: Tape
    refusals: Refusals
    caches: CacheState
    digests: Digests

    def is_plain_key(self, key: Any) -> bool:
        """A quick test that no derivative hangs on the key, nor on any that was stored."""
        cls: Any = type(key)
        if cls in _CONSTANT_KEYS:
            return self.caches.is_quiet or not (
                self.caches.has_keys or (cls in (str, bytes) and _DIGIT.search(str(key)))
            )
        if cls in INEXACT:
            is_active = id(key) in self.tape.table.numbers
            return not (self.caches.has_keys or is_active) and self.tape.enclosing is None
        if cls is tuple or cls is frozenset:
            if self.caches.is_quiet and _CONSTANT_KEYS.issuperset(map(type, key)):
                return True
            return all(map(self.is_plain_key, key))
        return not self.caches.has_keys and (
            cls.__hash__ is object.__hash__ or isinstance(key, (type, enum.Enum))
        )

    def is_stale(self, table: dict[Any, Any], key: Any, use: str) -> bool:
        """Whether to act as if the key were absent, since its entry was not computed from this very key.

        `use` is "test" for `in`, "get" where a missing key has a default, and "read" where it raises.
        """
        if self.is_plain_key(key) or not dict.__contains__(table, key):
            return False
        state, found = self.caches, dict.__getitem__(table, key)
        if isinstance(found, (int, str, np.integer, type(None))):
            return False
        wanted, stored = self.digests.provenance(key, by_hash=True), state.entries.get((Identity(table), key))
        if wanted == (stored or ()) or (stored is None and self._is_keyed_by_itself(table, key)):
            return False
        verdict, is_guarded = call_stacks.analysed(
            _classify, call_stacks.instructions_of(call_stacks.innermost_frames())
        )
        if isinstance(getattr(type(table), "__missing__", None), FunctionType) and use == "get":
            verdict = Verdict.CACHE if verdict is Verdict.PLAIN else verdict
        if verdict is Verdict.CACHE and (use != "read" or is_guarded):
            calls = user_calls()
            state.count_miss(self.refusals, calls)
            state.hidden[Identity(table), key] = contents(found), calls
            return True
        was_just_filled = stored is not None and state.last_stored.get(Identity(table)) == key
        if was_just_filled and verdict is not Verdict.UNCLEAR:
            return False
        # `table[round(x)]` may be an honest table of constants. But `table[x]` is defined at that one point,
        # so it has no slope there, unless it is a cache of a kind that was not recognised.
        if use != "test" and (_has_numbers(self.tape, key) or verdict is Verdict.CACHE):
            self.refusals.refuse(
                UnsupportedError,
                "A key that carries a derivative finds a result that was stored for an equal number.",
                REMEDY,
            )
        return False

    def _is_keyed_by_itself(self, table: dict[Any, Any], key: Any) -> bool:
        """As in `{x: 2 * x}[x]`. An object may have been stored long ago, with other numbers in it."""
        if type(key) not in INEXACT and not isinstance(key, tuple):
            return False
        stored = next(other for other in reversed(dict.keys(table)) if other is key or other == key)
        return self.digests.provenance(stored, by_hash=True) == self.digests.provenance(
            key, by_hash=True
        ) and not any(hasattr(part, "__dict__") for part in (key if isinstance(key, tuple) else ()))

    def note_store(self, table: dict[Any, Any], key: Any, value: Any) -> None:
        """For `table[key] = value`. If the entry was made to miss, the new value must be the old one."""
        if self.is_plain_key(key):
            return
        state, found, place = self.caches, self.digests.provenance(key, by_hash=True), (Identity(table), key)
        if place in state.hidden:
            before, calls = state.hidden.pop(place)
            # An entry of this call may be a group that is still growing, so nothing of it may be missing.
            if not reproduces(
                before, contents(value), strictly=place in state.entries or type(value) is list
            ):
                self.refusals.fail(not_a_cache(calls))
        if found or place in state.entries:
            state.entries[place], state.last_stored[Identity(table)] = found, key
            state.is_quiet, state.has_keys = False, True

    def require_refilled(self) -> None:
        for _, calls in self.caches.hidden.values():
            self.refusals.fail(not_a_cache(calls))


def _has_numbers(tape: Tape, key: Any) -> bool:
    is_number = type(key) in INEXACT or isinstance(key, tuple)
    return is_number and any(type(x) in INEXACT for each in tape.chain for x in each.active_in(key))
