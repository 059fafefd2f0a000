"""Caches that are dicts, keyed on active numbers or on digests of them."""

from __future__ import annotations

from collections.abc import Sequence
from types import FunctionType
from typing import TYPE_CHECKING, Any

import numpy as np

from s2sad.errors import UnsupportedError
from s2sad.memoisation import key_tests
from s2sad.memoisation.key_tests import Step, Verdict
from s2sad.taping.caches import call_stacks
from s2sad.taping.caches.digests import provenance
from s2sad.taping.caches.state import REMEDY, Identity, contents, not_a_cache, reproduces
from s2sad.taping.rewrite.instrument import user_calls
from s2sad.taping.tape.table import INEXACT

if TYPE_CHECKING:
    from s2sad.taping.session import Session


def _classify(steps: Sequence[Step], texts: Sequence[str]) -> tuple[Verdict, bool]:
    # In a class such as an LRU cache, the dict is the class's own business and its caller stores the key.
    lookups = [
        steps[start:] for start, step in enumerate(steps[:3]) if not start or key_tests.is_lookup(step.node)
    ]
    verdicts = (key_tests.classify_lookup(each, texts) for each in lookups)
    return next((x for x in verdicts if x is not Verdict.PLAIN), Verdict.PLAIN), key_tests.is_guarded(steps)


def _is_plainly_constant(session: Session, key: Any) -> bool:
    state = session.caches
    return (
        (type(key) is str or type(key) is int)
        and not (state.entries or state.digests)
        and not any(each.numerals for each in session.chain)
    )


def is_stale(session: Session, table: dict[Any, Any], key: Any, use: str) -> bool:
    """Whether to act as if the key were absent, since its entry was not computed from this very key.

    `use` is "test" for `in`, "get" where a missing key has a default, and "read" where it raises.
    """
    if _is_plainly_constant(session, key) or not dict.__contains__(table, key):
        return False
    state, found = session.caches, dict.__getitem__(table, key)
    if isinstance(found, (int, str, np.integer, type(None))):
        return False
    wanted, stored = provenance(session, key, by_hash=True), state.entries.get((Identity(table), key))
    if wanted == (stored or ()) or (stored is None and _is_keyed_by_itself(session, table, key)):
        return False
    verdict, is_guarded = call_stacks.analysed(
        _classify, call_stacks.instructions_of(call_stacks.innermost_frames())
    )
    if isinstance(getattr(type(table), "__missing__", None), FunctionType) and use == "get":
        verdict = Verdict.CACHE if verdict is Verdict.PLAIN else verdict
    if verdict is Verdict.CACHE and (use != "read" or is_guarded):
        calls = user_calls()
        session.fail(state.count_miss(calls))
        state.hidden[Identity(table), key] = contents(found), calls
        return True
    was_just_filled = stored is not None and state.last_stored.get(Identity(table)) == key
    if was_just_filled and verdict is not Verdict.UNCLEAR:
        return False
    # A table of constants may well be looked up by a rounded number. One that is asked for an exact number
    # has no value beside it, unless it is a cache of a kind that was not recognised.
    if use != "test" and (_has_numbers(session, key) or verdict is Verdict.CACHE):
        session.refuse(
            UnsupportedError,
            "A key that carries a derivative finds a result that was stored for an equal number.",
            REMEDY,
        )
    return False


def _has_numbers(session: Session, key: Any) -> bool:
    is_number = type(key) in INEXACT or isinstance(key, tuple)
    return is_number and any(type(x) in INEXACT for each in session.chain for x in each.active_in(key))


def _is_keyed_by_itself(session: Session, table: dict[Any, Any], key: Any) -> bool:
    """As in `{x: 2 * x}[x]`. An object may have been stored long ago, with other numbers in it."""
    if type(key) not in INEXACT and not isinstance(key, tuple):
        return False
    stored = next(other for other in reversed(dict.keys(table)) if other is key or other == key)
    return provenance(session, stored, by_hash=True) == provenance(session, key, by_hash=True) and not any(
        hasattr(part, "__dict__") for part in (key if isinstance(key, tuple) else ())
    )


def note_store(session: Session, table: dict[Any, Any], key: Any, value: Any) -> None:
    """For `table[key] = value`. If the entry was made to miss, the new value must be the old one."""
    if _is_plainly_constant(session, key):
        return
    state, found, place = session.caches, provenance(session, key, by_hash=True), (Identity(table), key)
    if place in state.hidden:
        before, calls = state.hidden.pop(place)
        # An entry of this call may be a group that is still growing, so nothing of it may be missing.
        if not reproduces(before, contents(value), strictly=place in state.entries or type(value) is list):
            session.fail(not_a_cache(calls))
    if found or place in state.entries:
        state.entries[place], state.last_stored[Identity(table)] = found, key


def require_refilled(session: Session) -> None:
    for _, calls in session.caches.hidden.values():
        session.fail(not_a_cache(calls))
