"""`functools.cache`, `lru_cache` and `cached_property`."""

from __future__ import annotations

import dataclasses
import dis
import functools
import gc
import itertools
from collections.abc import Sequence
from types import CodeType, FunctionType
from typing import Any

from s2sad.compiler.containers import contents_of
from s2sad.taping.caches.digests import Digests
from s2sad.taping.caches.state import CacheState, contents, not_a_cache, reproduces
from s2sad.taping.dispatcher import Dispatcher
from s2sad.taping.introspection import Boundary, names_in
from s2sad.taping.refusals import Refusals
from s2sad.taping.rewrite.frames import user_calls
from s2sad.taping.tape.base import Tape

_example: Any = functools.cache(dict)
CACHED_FUNCTION: Any = type(_example)
_example(name=0)
_KEYWORDS = next(
    key[0] for x in gc.get_referents(_example) if type(x) is dict for key in x if type(key) is tuple
)
"""What `functools` puts between the positional and the keyword arguments in a key."""


@dataclasses.dataclass(eq=False, repr=False)
class CachedFunctions(Boundary):
    """Results that carry a derivative go in `memos`: this session's, then each enclosing one's."""

    dispatcher: Dispatcher
    tape: Tape
    refusals: Refusals
    caches: CacheState
    memos: tuple[dict[Any, Any], ...]
    digests: Digests

    def call_cached(self, wrapper: Any, /, *args: Any, **kwargs: Any) -> Any:
        """A constant result comes from the real cache. Any other is kept for this derivative call only."""
        function, given = wrapper.__wrapped__, (*args, *kwargs.values())
        originals = tuple(self.caches.originals.get(id(each), each) for each in args)
        real_key = (*originals, _KEYWORDS, *itertools.chain(*kwargs.items())) if kwargs else originals
        if not (self._may_vary(wrapper, real_key, given) or self.digests.reaches_bytes(given)):
            if self.tape.table.before_any_write is not None and _stored_key(wrapper, real_key) is None:
                self.tape.table.expect_writes()
            return wrapper(*originals, **kwargs)
        key = (wrapper, args, *kwargs.items(), self.digests.provenance([x for x in given if not callable(x)]))
        memos = self.memos[0]
        if key not in memos:
            result = self.dispatcher.call(function, *args, **kwargs)
            if _stored_key(wrapper, real_key) is not None:
                stored = wrapper(*originals, **kwargs)
                if not reproduces(contents(stored), contents(result)):
                    if self.digests.provenance(given, by_hash=True):
                        self.refusals.fail(not_a_cache(user_calls()))
                    result = stored  # The plain function gives this too, whatever the object now holds.
            memos[key] = result
        return memos[key]

    def _may_vary(self, wrapper: Any, key: tuple[Any, ...], given: tuple[Any, ...]) -> bool:
        tape, function = self.tape, wrapper.__wrapped__
        if key and all(each.is_vast(given) for each in tape.chain) and (stored := _stored_key(wrapper, key)):
            # A unit leads to its whole registry. What it shares with the stored key cannot spoil the hit.
            parts = [part for pair in zip(key, stored) for part in _unshared(*pair)]
            if not (
                tape.reaches_active_outwards([function, *parts])
                or self.digests.provenance(given, by_hash=True)
            ):
                return False
        if tape.reaches_active_outwards([function, *given[1:]]):
            return True
        return bool(given) and reads_active(tape, function, given[0])

    def clear(self, wrapper: Any) -> None:
        wrapper.cache_clear()
        for memos in self.memos:
            for key in [key for key in memos if key[0] is wrapper]:
                del memos[key]

    def refresh_properties(self, made: Any) -> None:
        """In a varied object, compute again each `cached_property` that an earlier call has filled."""
        fields = getattr(made, "__dict__", {})
        found = {name: getattr(type(made), name, None) for name in fields}
        stale = {
            name: fields.pop(name)
            for name, each in found.items()
            if isinstance(each, functools.cached_property) and reads_active(self.tape, each.func, made)
        }
        for name, stored in stale.items():
            # A value that differs was assigned, or drawn at random. It is then a parameter like any other.
            if not reproduces(contents(stored), contents(self.dispatcher.getattr(made, name)), strictly=True):
                fields[name] = stored


class _Probe:
    """Equal to a key, and keeps the one that a dict compares it with."""

    def __init__(self, key: tuple[Any, ...]) -> None:
        self.key, self.found = key, None

    def __hash__(self) -> int:
        return hash(self.key)

    def __eq__(self, other: Any) -> bool:
        self.found = other
        return bool(self.key == other)


def _stored_key(wrapper: Any, args: tuple[Any, ...]) -> tuple[Any, ...] | None:
    """`functools` has no way to ask, but its dict is keyed on the tuple of the arguments."""
    probe = _Probe(args)
    return probe.found if any(type(x) is dict and probe in x for x in gc.get_referents(wrapper)) else None


def _unshared(given: Any, stored: Any) -> Sequence[Any]:
    """The parts of a value that an equal one does not hold too."""
    if given is stored:
        return ()
    mine, theirs = contents_of(given), contents_of(stored)
    if mine is None or theirs is None or list(mine[1]) != list(theirs[1]):
        return (given,)
    return [part for part, other in zip(mine[2], theirs[2]) if part is not other]


def reads_active(tape: Tape, method: Any, owner: Any) -> bool:
    """Whether a method may read an active value from its object, by the attributes that it names."""
    if not any(each.may_reach_active(owner) or each.table.is_proxied(owner) for each in tape.chain):
        return False
    return _names_active(tape, method, owner) and tape.reaches_active_outwards([owner])


def _names_active(tape: Tape, method: Any, owner: Any) -> bool:
    found = contents_of(owner)
    if found is None or found[0] != "attribute" or hasattr(type(owner), "__getattr__"):
        return True
    fields, pending = dict(zip(found[1], found[2])), [method]
    for function in pending:
        if type(function) is not FunctionType or _passes_on_receiver(function.__code__):
            return True
        for name in names_in(function.__code__):
            member = getattr(type(owner), name, None)
            inner = next((x for x in (getattr(member, y, None) for y in _WRAPPED) if x is not None), member)
            if name == "__dict__" or tape.reaches_active_outwards([fields.get(name), member]):
                return True
            if type(inner) is FunctionType and inner not in pending:
                pending.append(inner)
    return False


_WRAPPED = ("fget", "func", "__wrapped__")


@functools.lru_cache(maxsize=1024)
def _passes_on_receiver(code: CodeType) -> bool:
    """Whether it does anything with its first argument but take attributes from it."""
    if not code.co_argcount or "super" in code.co_names:
        return True
    return _has_bare_use(code, code.co_varnames[0])


def _has_bare_use(code: CodeType, name: str) -> bool:
    steps = list(dis.get_instructions(code))
    for step, following in zip(steps, steps[1:]):
        loaded = step.argval if isinstance(step.argval, tuple) else (step.argval,)
        if ("LOAD_FAST" in step.opname or step.opname == "LOAD_DEREF") and name in loaded:
            is_owner = loaded[-1] == name and following.opname.endswith(("_ATTR", "LOAD_METHOD"))
            if not is_owner and name not in code.co_cellvars or step.opname == "LOAD_DEREF" and not is_owner:
                return True
    inner = (each for each in code.co_consts if isinstance(each, CodeType) and name in each.co_freevars)
    return any(_has_bare_use(each, name) for each in inner)
