"""Whether a comparison or a look-up is the test of a cache's key.

It is if the code goes on to store a copy of one operand where the other was read from, and nothing shows that
the two outcomes are meant to differ in more than cost:

    if t != self.last:                      # A cache: `.last` remembers `t`.
        self.last, self.value = t, f(t)
    if t == self.start: ...                 # Plain: nothing is remembered.
    if t == self.last: return 0.0           # Plain: a hit has an answer of its own.
"""

from __future__ import annotations

import ast
import enum
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from s2sad.memoisation.copies import (
    Copies,
    Definition,
    Locations,
    Store,
    fields_read,
    is_field,
    name_called,
)

EQUALITY_FUNCTIONS = frozenset(
    {"array_equal", "array_equiv", "allclose", "isclose", "equal", "not_equal", "eq", "ne"}
)
_LOOKUP_METHODS = frozenset({"get", "setdefault", "pop", "__getitem__", "__contains__"})
_MAGNITUDES = frozenset({"abs", "fabs", "absolute", "norm", "square", "any", "count_nonzero"})


class Verdict(enum.Enum):
    PLAIN = enum.auto()
    CACHE = enum.auto()
    UNCLEAR = enum.auto()  # The key is remembered, but a miss may do more than refill.


class Step(NamedTuple):
    """One level of the call stack: a function, and the expression that it is evaluating."""

    function: Copies
    node: ast.expr


class KeyTest(NamedTuple):
    verdict: Verdict
    depth: int = 0
    """Which step, counted from the comparison outwards, refills the cache."""
    lines: range = range(0)
    """The lines on which it does so."""
    keys: Locations = frozenset()
    payload: Locations = frozenset()
    """The fields that a miss replaces, which should come out as they were."""
    is_mask: bool = False
    """Whether the outcome is kept as data, rather than tested."""


PLAIN = KeyTest(Verdict.PLAIN)


class _Decision(NamedTuple):
    """The branch that a comparison decides, and the statements that only one outcome runs."""

    depth: int
    node: ast.If | ast.IfExp | ast.While
    hit: Sequence[ast.AST]
    miss: Sequence[ast.AST]


def is_comparison(function: Copies, node: ast.AST) -> bool:
    """Whether it asks if two values, neither of them a literal, are the same."""
    match node:
        case ast.Compare(ops=[ast.Lt() | ast.LtE() | ast.Gt() | ast.GtE()]):
            return False
        case ast.Compare(ops=[_]) | ast.BinOp(op=ast.Sub()):
            operands = _operands(node)
        case ast.Call() if name_called(node) in EQUALITY_FUNCTIONS:
            operands = node.args[:2]
        case _:
            return False
    is_asked = not isinstance(node, ast.BinOp) or is_distance(function, node)
    return is_asked and len(operands) == 2 and all(map(function.reads, operands))


def distances_in(tree: Definition) -> set[ast.AST]:
    """The differences that serve as comparisons."""
    function = Copies(tree)
    return {node for node in function.nodes if isinstance(node, ast.BinOp) and is_comparison(function, node)}


def is_lookup(node: ast.AST) -> bool:
    match node:
        case ast.Subscript(ctx=ast.Load()) | ast.Compare(ops=[ast.In() | ast.NotIn()]):
            return True
    return isinstance(node, ast.Call) and name_called(node) in _LOOKUP_METHODS


def is_distance(function: Copies, node: ast.AST, has_magnitude: bool = False) -> bool:
    """Whether only the size of a difference matters, and only to tests, as in `abs(t - last) > 1e-12`."""
    for parent in function.ancestors(node):
        match parent:
            case ast.Compare(ops=[op]):
                return has_magnitude or isinstance(op, (ast.Eq, ast.NotEq))
            case ast.Call() if name_called(parent) == "any":
                return True
            case ast.Call() | ast.BinOp(op=ast.Pow()):
                has_magnitude |= isinstance(parent, ast.BinOp) or name_called(parent) in _MAGNITUDES
            case ast.Assign(targets=[ast.Name(id=name)]) if not isinstance(node, ast.Name):
                uses = _uses(function, name)
                return bool(uses) and all(is_distance(function, use, has_magnitude) for use in uses)
            case ast.Attribute() | ast.BinOp(op=ast.Div()) | ast.GeneratorExp() | ast.ListComp():
                continue
            case _:
                break
    return False


def _uses(function: Copies, name: str) -> list[ast.Name]:
    names = (node for node in function.nodes if isinstance(node, ast.Name))
    return [node for node in names if node.id == name and isinstance(node.ctx, ast.Load)]


def _operands(node: ast.AST) -> list[ast.expr]:
    match node:
        case ast.Compare(left=left, comparators=[right, *_]) | ast.BinOp(left=left, right=right):
            return [left, right]
        case ast.Subscript(value=owner, slice=index):
            return [owner, index]
        case ast.Call(func=function, args=args, keywords=keywords):
            receiver = [function.value] if isinstance(function, ast.Attribute) and is_lookup(node) else []
            return [*receiver, *args, *(each.value for each in keywords)]
    return []


def _comes_after(node: ast.stmt | ast.expr, other: ast.expr) -> bool:
    return (node.end_lineno or 0, node.end_col_offset or 0) >= (
        other.end_lineno or 0,
        other.end_col_offset or 0,
    )


def _passed(call: Step, callee: Copies, sides: Sequence[Locations]) -> list[Locations]:
    """Where the caller took the sides of a comparison from, as far as those are the callee's parameters."""
    function, given = call.function, callee.arguments_in(call.node)
    if given is not None:
        return [function.origins(*[given[x] for x in side if x in given]) for side in sides]
    if sum(not callee.parameters.isdisjoint(side) for side in sides) == 1 and isinstance(call.node, ast.Call):
        return [function.origins(*_operands(call.node))]
    return [function.origins(each) for each in _operands(call.node)]


def _remembering(
    steps: Sequence[Step], texts: Sequence[str], in_locals: bool
) -> tuple[int, str, Store] | None:
    """The step that stores one operand where the other came from; that location; and the store."""
    inherited: list[tuple[str, Locations, bool]] = []
    operands: list[Locations] = []
    for depth, (function, node) in enumerate(steps):
        if depth:
            operands = _passed(steps[depth], steps[depth - 1].function, operands)
        else:
            operands = [function.origins(each) for each in _operands(node)]
        pairs = [
            (slot, frozenset().union(*[other for other in operands if slot not in other]))
            for operand in operands
            for slot in sorted(operand)
            if is_field(slot) or in_locals
        ]
        pairs += [
            (slot, keys.union(*[each for each in operands if is_given and slot not in each]))
            for slot, keys, is_given in inherited
        ]
        # After `old, self.last = self.last, x` the store comes first, and the test reads a variable.
        direct = set().union(*map(function.reads, _operands(node)), [slot for slot, _, _ in inherited])
        for store in function.stores(texts) if any(keys for _, keys in pairs) else ():
            targets = {target.replace("._", ".") for target in store.targets}  # A property's own field.
            for slot, keys in pairs:
                is_in_turn = _comes_after(store.node, node) or slot not in direct
                if is_in_turn and slot.replace("._", ".") in targets and keys & store.sources:
                    return depth, slot, store
        inherited = [
            (slot, frozenset(filter(is_field, keys)), bool(keys & function.parameters))
            for slot, keys in pairs
            if is_field(slot)
        ]
        if not any(is_given or keys for _, keys, is_given in inherited) and not any(
            operand & function.parameters for operand in operands
        ):
            break
    return None


def classify_lookup(steps: Sequence[Step], texts: Sequence[str]) -> Verdict:
    """A dict is a cache if the key is stored later, and no entry is built on, as a total is."""
    found = _remembering(steps, texts, in_locals=True)
    if found is None:
        return Verdict.PLAIN
    depth, slot, _ = found
    stores = steps[depth].function.stores(texts)
    return Verdict.UNCLEAR if any(x.accumulates and slot in x.targets for x in stores) else Verdict.CACHE


def is_guarded(steps: Sequence[Step]) -> bool:
    """Whether a `KeyError` here would be caught, which makes `cache[key]` a test."""
    return any(
        isinstance(parent, ast.With)
        or (isinstance(parent, ast.Try) and child in parent.body and parent.handlers)
        for function, node in steps
        for child, parent in zip((node, *function.ancestors(node)), function.ancestors(node))
        if not isinstance(parent, ast.With) or "suppress" in ast.dump(parent.items[0])
    )


def classify_comparison(steps: Sequence[Step], texts: Sequence[str]) -> KeyTest:
    """`steps` start at the comparison, and `texts` are the files in which to look for its stores."""
    found = _remembering(steps, texts, in_locals=False)
    if found is None:
        return PLAIN
    depth, slot, store = found
    decisions = list(_decisions(steps, 0, steps[0].node, _truth_when_equal(steps[0].node)))
    if not decisions:
        return KeyTest(Verdict.UNCLEAR, is_mask=True)
    if any(_ends_iteration(steps, each, depth, store) for each in decisions):
        return PLAIN
    decision = decisions[0]
    function = steps[decision.depth].function
    answers = [value for value in map(_own_answer, decision.hit) if value is not None]
    if any(not isinstance(each, int) for each in answers) or _measures_change(function, decision, slot):
        return PLAIN
    depth = max(depth, *(each.depth for each in decisions))
    decision = next((each for each in decisions[::-1] if each.depth == depth), decision)
    function, node = steps[depth]
    is_branch = decision.depth == depth and bool(decision.miss)
    lines = _lines(decision.miss) if is_branch else range(node.lineno, (function.tree.end_lineno or 0) + 1)
    stores = [each for each in function.stores(texts) if each.node.lineno in lines]
    replaced = frozenset(x for each in stores if not each.accumulates for x in each.targets if is_field(x))
    built_on = {x for each in stores if each.accumulates for x in each.targets} - {slot}
    if is_branch and built_on and replaced <= {slot} and not _falls_through(decision):
        return KeyTest(Verdict.UNCLEAR) if any(map(is_field, built_on)) else PLAIN
    if answers:
        return KeyTest(Verdict.UNCLEAR)
    keys = frozenset(
        filter(is_field, steps[decisions[0].depth].function.mentions(decisions[0].node.test))
    ) | {slot}
    payload = replaced.union(filter(is_field, built_on)) & fields_read(texts)
    return KeyTest(Verdict.CACHE, depth, lines, keys, payload - keys)


def _truth_when_equal(node: ast.AST) -> bool:
    if isinstance(node, ast.Compare):
        return isinstance(node.ops[0], (ast.Eq, ast.Is, ast.In))
    return isinstance(node, ast.Call) and name_called(node) not in ("not_equal", "ne")


def _decisions(steps: Sequence[Step], depth: int, node: ast.AST, truth: bool) -> Iterator[_Decision]:
    """Follow the outcome, which is `truth` if equal, through variables and returns to its branches."""
    function = steps[depth].function
    for parent in function.ancestors(node):
        match parent:
            case ast.If(test=test) | ast.IfExp(test=test) | ast.While(test=test) if test is node:
                decision = _decision(function, depth, parent, truth)
                yield decision
                for branch, is_hit in (decision.hit, True), (decision.miss, False):
                    match branch:
                        case [*_, ast.Return(value=ast.Constant(value=bool(answer)))] if depth + 1 < len(
                            steps
                        ):
                            yield from _decisions(steps, depth + 1, steps[depth + 1].node, answer == is_hit)
                            break
                return
            case ast.UnaryOp(op=ast.Not() | ast.Invert()):
                truth = not truth
            case ast.Compare(ops=[op], left=left):  # A difference or a count of differences, against a limit.
                smaller = (ast.Lt, ast.LtE) if left is node else (ast.Gt, ast.GtE)
                truth ^= isinstance(op, (*smaller, ast.Eq))
            case ast.Assign(targets=[ast.Name(id=name)]) | ast.AugAssign(target=ast.Name(id=name)):
                for use in [] if isinstance(node, ast.Name) else _uses(function, name):
                    if use.lineno > parent.lineno:
                        yield from _decisions(steps, depth, use, truth)
                return
            case ast.Return() | ast.Lambda() if depth + 1 < len(steps):
                yield from _decisions(steps, depth + 1, steps[depth + 1].node, truth)
                return
            case ast.stmt():
                return
        node = parent


def _decision(function: Copies, depth: int, node: ast.If | ast.IfExp | ast.While, truth: bool) -> _Decision:
    first: Sequence[ast.AST]
    second: Sequence[ast.AST]
    if isinstance(node, ast.IfExp):
        first, second = [node.body], [node.orelse]
    else:
        first, second = node.body, node.orelse or _rest(function, node) * _leaves(node.body)
    return _Decision(depth, node, *((first, second) if truth else (second, first)))


def _leaves(block: Sequence[ast.AST]) -> bool:
    return bool(block) and isinstance(block[-1], (ast.Return, ast.Continue, ast.Break, ast.Raise))


def _falls_through(decision: _Decision) -> bool:
    """Whether a miss is the rest of the function, after a hit has returned."""
    return bool(decision.hit) and isinstance(decision.hit[-1], ast.Return)


def _rest(function: Copies, node: ast.stmt) -> list[ast.stmt]:
    """The statements that come after this one, in its block and in those round it."""
    found: list[ast.stmt] = []
    for child, parent in zip((node, *function.ancestors(node)), function.ancestors(node)):
        for block in [getattr(parent, part, ()) for part in ("body", "orelse", "finalbody")]:
            if isinstance(block, list) and child in block:
                found += block[block.index(child) + 1 :]
    return found


def _lines(block: Sequence[ast.AST]) -> range:
    return range(getattr(block[0], "lineno", 0), (getattr(block[-1], "end_lineno", 0) or 0) + 1)


def _ends_iteration(steps: Sequence[Step], decision: _Decision, depth: int, store: Store) -> bool:
    """Whether it is a test of convergence: equality leaves the loop in which the last value is kept."""
    function, node = steps[decision.depth].function, decision.node
    loops = [each for each in (node, *function.ancestors(node)) if isinstance(each, (ast.For, ast.While))]
    stops = any(isinstance(x, (ast.Break, ast.Return)) for each in decision.hit for x in ast.walk(each))
    if not loops or not (isinstance(node, ast.While) or stops):
        return False
    return depth < decision.depth or (depth == decision.depth and store.node.lineno in _lines(loops[:1]))


def _own_answer(statement: ast.AST) -> object:
    """What a hit gives without looking anything up: a literal number, or an exception."""
    match statement:
        case ast.Raise():
            return statement
        case ast.Return(value=ast.expr() as value) | ast.Assign(value=value):
            return _own_answer(value)
        case ast.Constant(value=int() | float() | complex() as number) if not isinstance(number, bool):
            return number
        case ast.Call() if name_called(statement) in ("zeros", "zeros_like"):
            return statement
    return None


def _measures_change(function: Copies, decision: _Decision, slot: str) -> bool:
    """Whether a miss subtracts the old key from the new, as a controller does to find its time step."""
    tested = set(ast.walk(decision.node.test))
    differences = (x for x in function.nodes if isinstance(x, ast.BinOp) and isinstance(x.op, ast.Sub))
    return any(
        node not in tested
        and not is_distance(function, node)
        and slot in function.origins(node.left, node.right)
        and _comes_before_store(function, node, slot)
        and all(map(function.origins, (node.left, node.right)))
        for node in differences
    )


def _comes_before_store(function: Copies, node: ast.expr, slot: str) -> bool:
    """After the store, the location holds the new key, and the code may compute with it as it likes."""
    stores = [each for each in function.stores(()) if slot in each.targets]
    return bool(stores) and all(_comes_after(each.node, node) for each in stores)
