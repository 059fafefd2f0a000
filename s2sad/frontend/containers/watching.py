"""Loops over containers that their own bodies may change.

A loop is first lowered over the container as it is at the start. If the body may change it, as in
`for node in queue: queue.append(...)`, the next attempt reads it anew on each trip, as Python does.
"""

from __future__ import annotations

import collections

from s2sad.errors import NotStatic
from s2sad.frontend.state.environment import Environment, Region
from s2sad.frontend.values.collection import Change, Collection, Watch
from s2sad.frontend.values.hints import Retry

_RESIZING = Change.GROWS | Change.SHRINKS


def note_change(env: Environment, collection: Collection, change: Change) -> None:
    family = collection.family
    if change not in family.changes_in_callees and _is_older_than_callee(env, collection):
        family.changes_in_callees |= change
        env.heap.layout.is_stale = True  # A loop that was lowered earlier may call it.
    for watch in env.iterated:
        if type(watch) is Watch and watch.collection.may_be(collection):
            check(watch, change)


def _is_older_than_callee(env: Environment, collection: Collection) -> bool:
    """One that the callee has just made is not what any of its callers is looping over."""
    region: Region | None = env.region
    while region and not region.repeats:
        region = region.outer
    return region is not None and not (collection.is_new and collection.created > region.start)


def check(watch: Watch, change: Change) -> None:
    watch.changes |= change
    cls = watch.collection.cls
    if not watch.is_live and (change & _RESIZING if cls is list else change):
        raise Retry("a container may be changed while it is iterated over", (("live", watch.site), True))
    # Python notices these although the size stays the same.
    is_shuffled = _RESIZING in watch.changes or Change.REORDERS in watch.changes
    if cls is not list and (is_shuffled or (cls is collections.deque and Change.GROWS in change)):
        raise NotStatic(f"a {cls.__name__} may gain and lose items while it is iterated over")
