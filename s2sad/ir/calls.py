"""Calls between functions of the core form, and the graph that they make.

    y = call step(x, dt)

A call is an operation whose primitive is a `Call`. Passes do not look into the callee: they ask for a
summary, which is worked out once for each callee.
"""

from __future__ import annotations

import re
import threading
from collections import defaultdict, deque
from collections.abc import Callable, Hashable, Iterator
from typing import Any, TypeVar

from s2sad.ir.nodes import Block, Function, Op, operations
from s2sad.ir.primitive import Primitive, Structural
from s2sad.ir.rewrite import clone
from s2sad.ir.types import Type

T = TypeVar("T")
_summarising = threading.RLock()


def call(*operands: Any) -> Any:
    """The `function` of every call. Each back end writes the callee's own name in its place."""
    raise NotImplementedError("a function of the core form is run only as generated code")


class Call(Primitive):
    """The primitive that runs `callee`. All calls of one function share it.

    It is made before its callee, so that a recursive callee can use it. Once `define`d, neither changes.
    """

    callee: Function
    function = staticmethod(call)
    derivative = Structural()
    fetches = True  # A result may be an operand, or a view of one.

    def __init__(self, callee: Function | None = None) -> None:
        self.summaries: dict[Hashable, Any] = {}
        self.is_optimized = False
        if callee is not None:
            self.define(callee)

    def define(self, callee: Function) -> None:
        self.callee = callee

    @property
    def is_defined(self) -> bool:
        return "callee" in vars(self)

    @property
    def name(self) -> str:
        return self.callee.name if self.is_defined else "unfinished"

    @property
    def stem(self) -> str:
        """The user's name for the callee, without what transforms have added."""
        return re.sub(r"(_forward|_backward|_jvp)+$", "", self.name)

    @property
    def effect(self) -> bool:
        return reaches(self, _has_effect)

    def infer(self, *operands: Any) -> tuple[Type, ...]:
        raise NotImplementedError("the types of a call's results are those that its maker gave it")

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "summaries": {}}


def _has_effect(op: Op) -> bool:
    return op.primitive.effect


def call_of(op: object) -> Call | None:
    """The statement's `Call`, if it is a call."""
    return op.primitive if type(op) is Op and type(op.primitive) is Call else None


def calls_in(block: Block) -> Iterator[tuple[Op, Call]]:
    return ((op, op.primitive) for op in operations(block) if type(op.primitive) is Call)


def _search(roots: list[Call], skipped: Callable[[Call], bool]) -> tuple[list[Call], set[Call]]:
    """What the roots reach, each after its callees; and the calls that close a cycle."""
    order: dict[Call, None] = {}
    closing: set[Call] = set()
    path: dict[Call | None, Iterator[Call]] = {None: iter(roots)}
    while path:
        current = next(reversed(path))
        following = next(path[current], None)
        if following is None:
            del path[current]
            order.update({} if current is None else {current: None})
        elif following in path:
            closing.add(following)
        elif following not in order and following.is_defined and not skipped(following):
            path[following] = iter(_targets(following.callee))
    return list(order), closing


def _targets(function: Function) -> list[Call]:
    return list({target: None for _, target in calls_in(function.body)})


def callees(function: Function) -> list[Call]:
    """All that the function may call, directly or not. Each comes after those that it calls, if it can."""
    return _search(_targets(function), lambda target: False)[0]


def recursive_callees(function: Function) -> set[Call]:
    """Enough of the callees that every recursion passes through one."""
    return _search(_targets(function), lambda target: False)[1]


def is_recursive(target: Call) -> bool:
    """Whether the callee may call itself, directly or not."""
    with _summarising:
        if is_recursive not in target.summaries:
            target.summaries[is_recursive] = _leads_to_a_cycle(target) and target in callees(target.callee)
        return bool(target.summaries[is_recursive])


def _leads_to_a_cycle(target: Call) -> bool:
    """Only the greatest solution shows a cycle, so this starts from "yes" and finds the calls that end."""
    return summary(
        target, _leads_to_a_cycle, lambda callee: any(map(_leads_to_a_cycle, _targets(callee))), True
    )


def with_callees(function: Function) -> list[Function]:
    """The function, and then all that it may call, callers first."""
    return [function, *(target.callee for target in reversed(callees(function)))]


def bodies_within(*blocks: Block) -> list[Block]:
    """The blocks, and the body of each function that they may call."""
    whole = Function("", [], Block([each for block in blocks for each in block.body]))
    return [*blocks, *(target.callee.body for target in callees(whole))]


def all_operations(function: Function) -> Iterator[Op]:
    """Those of the function and of its callees."""
    return (op for each in with_callees(function) for op in operations(each.body))


def summary(target: Call, key: Hashable, summarise: Callable[[Function], T], least: T) -> T:
    """`summarise(target.callee)`, which may ask for the same summary of the calls that it finds.

    Under recursion it starts from `least`, and is repeated until nothing changes.
    """
    with _summarising:
        if key not in target.summaries:
            order, _ = _search([target], lambda each: key in each.summaries)
            callers: dict[Call, list[Call]] = defaultdict(list)
            for each in order:
                each.summaries[key] = least
                for inner in _targets(each.callee):
                    callers[inner].append(each)
            pending, waiting = deque(order), set(order)
            try:
                while pending:
                    waiting.remove(each := pending.popleft())
                    if (found := summarise(each.callee)) != each.summaries[key]:
                        each.summaries[key] = found
                        pending += [caller for caller in callers[each] if caller not in waiting]
                        waiting.update(callers[each])
            except BaseException:
                for each in order:
                    del each.summaries[key]
                raise
        result: T = target.summaries[key]
        return result


def reaches(target: Call, test: Callable[[Op], bool]) -> bool:
    """Whether the call may run an operation that passes the test. An unfinished callee may do anything."""

    def summarise(callee: Function) -> bool:
        return any(
            reaches(op.primitive, test) if type(op.primitive) is Call else test(op)
            for op in operations(callee.body)
        )

    return not target.is_defined or summary(target, test, summarise, False)


def map_functions(function: Function, change: Callable[[Function, Call | None], Function]) -> Function:
    """The function and its callees, each as `change(copy, its call)` makes it. That may alter the copy."""
    function = change(clone(function), None)
    replace_callees(function, change)
    return function


def replace_callees(function: Function, change: Callable[[Function, Call], Function]) -> None:
    """As `map_functions`, for the callees alone. The function itself is made to call the new ones."""
    renewed: dict[Call, Call] = {}
    changed = [function]
    for each in changed:
        for op, target in calls_in(each.body):
            if target not in renewed:
                renewed[target] = Call()
                changed.append(change(clone(target.callee), target))
            op.primitive = renewed[target]
    for target, callee in zip(renewed.values(), changed[1:], strict=True):
        target.define(callee)
