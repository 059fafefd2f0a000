"""Names the variables. Those that are never needed at once share a name, so moves between them vanish."""

from __future__ import annotations

import bisect
import functools
import itertools
from collections import Counter, defaultdict
from dataclasses import dataclass

from s2sad.backend.python.lifetimes import Lifetimes, Span
from s2sad.backend.python.scope import Scope, identifier
from s2sad.backend.python.spelling import Speller
from s2sad.ir.nodes import Var

_TRIES = 4
"""How many earlier holders of a name a variable tries to join. The bound keeps naming linear."""


@dataclass(eq=False, slots=True)
class Slot:
    """One Python variable."""

    members: list[Var]
    spans: list[Span]
    """In order, and disjoint."""
    name: str

    def is_busy(self, start: int, end: int) -> bool:
        after = bisect.bisect_left(self.spans, (end + 1, 0))
        return after > 0 and self.spans[after - 1][1] >= start


def _disjoint(spans: list[Span]) -> list[Span]:
    if len(spans) == 2 and spans[0][0] == spans[1][0]:  # Where it is made, and from there to its last read.
        return [max(spans)]
    merged: list[Span] = []
    for start, end in sorted(spans):
        if merged and start <= merged[-1][1]:
            merged[-1] = merged[-1][0], max(end, merged[-1][1])
        else:
            merged.append((start, end))
    return merged


def name_variables(params: list[Var], lifetimes: Lifetimes, speller: Speller) -> dict[Var, Slot]:
    scope = speller.scope
    legal = functools.cache(identifier)
    slots = {var: Slot([var], _disjoint(spans), legal(var.name)) for var, spans in lifetimes.spans.items()}
    for var, slot in slots.items():
        if var.name == "tape" and var.description and scope.is_free(legal(var.description)):  # `u_tape`
            slot.name = legal(var.description)

    def join(first: Var, second: Var) -> bool:
        kept, gone = slots[first], slots[second]
        if kept is gone:
            return True
        name = kept.name or gone.name
        if len(kept.spans) < len(gone.spans):
            kept, gone = gone, kept
        if any(itertools.starmap(kept.is_busy, gone.spans)):
            return False
        for span in gone.spans:
            bisect.insort(kept.spans, span)
        kept.members += gone.members
        kept.name = name
        slots.update(dict.fromkeys(gone.members, kept))
        return True

    for param, out in lifetimes.same:
        slot, after = slots[param], slots[out]
        slot.members.append(out)
        slot.spans, slot.name, slots[out] = _disjoint(slot.spans + after.spans), slot.name or after.name, slot
    for _, target, source in sorted(lifetimes.copies, key=lambda copy: -copy[0]):
        if len({slots[target].name, slots[source].name} - {""}) < 2:
            join(target, source)

    @functools.cache
    def free(text: str) -> str:
        return next(
            filter(scope.is_free, itertools.chain([text], map(f"{text}_{{}}".format, itertools.count(2))))
        )

    given = set(params)
    for var, slot in slots.items():
        if not slot.name and (var in lifetimes.read or var in given):
            is_index = var in lifetimes.indices
            text = legal(speller.description(var)) if not is_index else "k" if scope.is_free("k") else "index"
            slot.name = free(text or "value")

    # A variable that is carried round a loop has first call on its name, after the parameters.
    order = [*params, *(param for param, _ in lifetimes.same), *lifetimes.spans]
    holders: dict[str, list[Var]] = defaultdict(list)
    for var in dict.fromkeys(order):
        earlier = holders[slots[var].name]
        if slots[var].name and not any(
            join(other, var) for other in earlier[:1] + earlier[max(1, len(earlier) - _TRIES) :]
        ):
            earlier.append(var)

    _number_namesakes(list(dict.fromkeys(slots[var] for var in order if slots[var].name)), scope)
    for slot in slots.values():
        slot.name = slot.name or "_"
    return slots


def _number_namesakes(slots: list[Slot], scope: Scope) -> None:
    used: set[str] = set()
    counts: Counter[str] = Counter()
    for slot in slots:
        name = stem = slot.name
        while name in used or (name in scope.taken if name == stem else not scope.is_free(name)):
            counts[stem] += 1
            name = f"{stem}_{counts[stem] + 1}"
        slot.name = name
        used.add(name)
