"""The quick way through a repeated call: a generated function for each kind of derivative.

A shortcut is written from one call that has taken the general way. It takes `(function, args, kwargs)` and
gives the answer, or None, before anything has run, for a call of another kind.
"""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from s2sad.api.arguments import Call, Ready, result_slots, unit_cotangent
from s2sad.api.repeating.glue import Glue, Unsuited, listed
from s2sad.compiler.cache import Shortcuts
from s2sad.compiler.derivatives import kept_copy, shadow_for
from s2sad.compiler.executable import execute
from s2sad.compiler.trees import Structure, flatten
from s2sad.frontend.guesses import Restart
from s2sad.ir.nodes import type_of
from s2sad.ir.types import Array, Scalar
from s2sad.runtime.arrays import snapshot
from s2sad.runtime.ties import this_thread

MOST_KEPT = 8
"""For one derivative of one function. Each is tried in turn."""
PARAMETERS = "function, args, kwargs"


def taken(shortcuts: Shortcuts, *call: Any) -> Any:
    """The answer of the first that suits the call, or None. Some run only within `tested_at_ties`."""
    try:
        for shortcut in shortcuts:
            if (found := shortcut(*call)) is not None:
                return found
    except Restart:
        pass
    return None


def learn(shortcuts: Shortcuts, write: Callable[..., Glue], *example: Any) -> None:
    """Add what `write` makes of a call that no shortcut took. After many such calls, it seldom tries."""
    if this_thread.repeat is not None:
        return
    shortcuts.misses = misses = shortcuts.misses + 1
    if misses <= 2 * MOST_KEPT or misses % 64 == 0:
        with contextlib.suppress(Unsuited):
            shortcuts[:] = write(*example).function(), *shortcuts[: MOST_KEPT - 1]


def for_gradient(call: Call, ready: Ready, several: bool, with_value: bool, has_aux: bool) -> Glue:
    glue, count = Glue(PARAMETERS), ready.result_count
    leaves = glue.arguments(call, ready)
    glue.line(f"results = {glue.refer(ready.compiled.code)}.run(*inputs)")
    value = value_of(glue, ready)
    if not _has_known_results(ready):
        value = glue.let(value)
        glue.line(f"{glue.refer(unit_cotangent)}(function, {value}, {has_aux})")
    adjoints = [f"results[{count + k}]" for k in range(len(ready.wiring.places))]
    gradient = as_asked(glue.trees(call, glue.scattered(ready, adjoints, leaves)), several)
    if with_value or has_aux:
        glue.line(f"return {value}, {gradient}" if with_value else f"return {gradient}, {value}[1]")
    else:
        glue.line(f"return {gradient}")
    return glue


def for_jvp(call: Call, ready: Ready, value: Any) -> Glue:
    """It takes `tangents` too, which lie beside the arguments."""
    glue, count = Glue(f"{PARAMETERS}, tangents"), ready.result_count
    leaves = glue.arguments(call, ready)
    tests = [f"tangents[{k}] is {'not ' * (k in call.keys)}None" for k in range(len(call.args))]
    glue.require(" and ".join([f"len(tangents) == {len(call.args)}", *tests]))
    _push_forward(glue, call, ready, leaves, [f"tangents[{k}]" for k in call.keys], "The tangent")
    structure = flatten(value, promote=True)[1]
    places = result_places(ready, structure)
    tangent = _tangent(glue, ready, structure, places, count, [f"results[{k}]" for k in places])
    glue.line(f"return {value_of(glue, ready)}, {tangent}")
    return glue


def for_hvp(call: Call, ready: Ready) -> Glue:
    """It takes `vector` too, and gives the product in a tuple."""
    glue, (structure,) = Glue(f"{PARAMETERS}, vector"), call.structures
    leaves = glue.arguments(call, ready)
    _push_forward(glue, call, ready, leaves, ["vector"], "The vector")
    glue.line(f"return {_tangent(glue, ready, structure, result_places(ready, structure), 0, leaves)},")
    return glue


def for_vjp(call: Call, ready: Ready, value: Any, finds_keys: bool) -> Glue:
    """It gives the value, what takes its cotangent to a tree for each argument, and the chosen ones' keys."""
    if finds_keys and any(structure.converted for structure in call.structures):
        raise Unsuited  # `[1, 2.0]` is chosen, but `[1, 2]` is not.
    glue, code = Glue(PARAMETERS), ready.compiled.code
    leaves = glue.arguments(call, ready)
    for k in (k for k in range(len(call.args)) if finds_keys and k not in call.keys):
        glue.taken_apart(flatten(call.args[k])[1], f"args[{k}]")
    count, names = len(code.halves.outputs_active), glue.unpack("inputs", len(ready.inputs))
    kept = [f"{glue.refer(kept_copy)}({x})" if k in code.to_keep else x for k, x in enumerate(names)]
    inputs = [glue.let(x) if k in code.shadowed else x for k, x in enumerate(kept)]
    glue.line(f"results = {glue.refer(execute)}({glue.refer(code.forward)}, {listed(inputs)})")
    structure = flatten(value, promote=True)[1]
    places = result_places(ready, structure)
    with glue.block("def pull_trees(cotangent):"):
        given = glue.matching(structure, "cotangent", value_of(glue, ready), "The cotangent")
        seeds = {}
        for name, k, leaf, what in zip(given, places, structure.leaves, structure.labels("The cotangent")):
            glue.conform(name, f"results[{k}]", leaf, what)
            seeds[k] = f"np.conjugate({name})" if np.iscomplexobj(leaf) else name
        wanted = [k for k, is_active in enumerate(code.halves.outputs_active) if is_active]
        if not seeds.keys() >= set(wanted):
            raise Unsuited
        shadows = [glue.let(f"{glue.refer(shadow_for)}({inputs[k]})") for k in code.shadowed]
        given = [glue.refer(code.backward), f"*results[{count}:]", *(seeds[k] for k in wanted), *shadows]
        numbers = [glue.fresh() for _ in range(sum(code.halves.active) - len(shadows))]
        glue.line(f"({listed(numbers)}) = {glue.refer(execute)}({listed(given)})")
        adjoints = [[*numbers, *shadows][k] for k in code.order]
        trees = dict(zip(call.keys, glue.trees(call, glue.scattered(ready, adjoints, leaves)), strict=True))
        glue.line(f"return ({listed(trees.get(k, 'None') for k in range(len(call.args)))})")
    private = glue.refer(snapshot)
    if ready.compiled.program.returns_leaf:
        value = f"{private}(results[0])"
    else:
        value = f"{glue.refer(ready.compiled.program.rebuild)}([*map({private}, results[:{count}])])"
    glue.line(f"return {value}, pull_trees, {call.keys!r}")
    return glue


def value_of(glue: Glue, ready: Ready) -> str:
    """The call's value, from `results`."""
    program = ready.compiled.program
    if program.returns_leaf:
        return "results[0]"
    return f"{glue.refer(program.rebuild)}(results[:{ready.result_count}])"


def as_asked(trees: Sequence[str], several: bool) -> str:
    return f"({listed(trees)})" if several else trees[0]


def result_places(ready: Ready, structure: Structure) -> list[int]:
    """Which of the flat results each leaf of the value is."""
    slots = result_slots(ready.compiled.program, structure)
    places = [slot.result for slot in slots if slot is not None]
    if len(set(places)) < len(slots) or not _has_known_results(ready):
        raise Unsuited
    return places


def _has_known_results(ready: Ready) -> bool:
    results = ready.compiled.program.function.body.results
    return all(isinstance(type_of(result), (Scalar, Array)) for result in results)


def _push_forward(
    glue: Glue, call: Call, ready: Ready, leaves: Sequence[str], trees: Sequence[str], what: str
) -> None:
    """Set `results`, from a tangent for each chosen argument."""
    tangents: list[str] = []
    for key, structure, tree in zip(call.keys, call.structures, trees, strict=True):
        whole = f"{what} of argument {key!r}"
        given = glue.matching(structure, tree, f"args[{key}]", whole)
        for name, label in zip(given, structure.labels(whole), strict=True):
            glue.conform(name, leaves[len(tangents)], call.leaves[len(tangents)], label)
            tangents.append(name)
    code, seeds = glue.refer(ready.compiled.code.executable), listed(glue.gathered(ready, tangents))
    glue.line(f"results = {glue.refer(execute)}({code}, *inputs, {seeds})")


def _tangent(
    glue: Glue, ready: Ready, structure: Structure, places: Sequence[int], first: int, likes: Sequence[str]
) -> str:
    """A tree of the tangents, which start at `results[first]`. An inactive one is zeros like its value."""
    active = ready.compiled.code.outputs_active
    parts = [
        glue.as_class_of(f"results[{first + sum(active[:k])}]", leaf) if active[k] else glue.zero(like, leaf)
        for k, leaf, like in zip(places, structure.leaves, likes, strict=True)
    ]
    return glue.tree(structure.root, parts)
