"""From one call of a Python callable to a function in the core form."""

from __future__ import annotations

import functools
import inspect
from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import Any

import gast

from s2sad.errors import NotStatic
from s2sad.frontend.analysis.overwritten import settle_overwriting
from s2sad.frontend.analysis.pruning import prune
from s2sad.frontend.calling import subfunctions
from s2sad.frontend.calling.evaluation import Lowering
from s2sad.frontend.containers import adoption
from s2sad.frontend.guards.world import World
from s2sad.frontend.heap import flattening, operands, outside, scopes
from s2sad.frontend.program import Declined, Path, Program
from s2sad.frontend.search import ALWAYS_RAISES, Search
from s2sad.frontend.state.emitter import Emitter
from s2sad.frontend.state.environment import Diverged, Environment
from s2sad.frontend.state.evaluator import Evaluator
from s2sad.frontend.values.kinds import Frame, Placeholder
from s2sad.frontend.values.layout import Layout
from s2sad.ir.nodes import Function, Operand, Var
from s2sad.limits import deep_stack
from s2sad.rules import registry
from s2sad.syntax.scopes import Scope
from s2sad.syntax.signatures import signature_of

__all__ = ["Placeholder", "lower_call"]

_NOWHERE = Scope(gast.parse("lambda: None", mode="eval").body)


def lower_call(
    callee: Any,
    args: Sequence[Any],
    kwargs: Mapping[str, Any],
    is_varied: Callable[[Path, Any], bool],
    *,
    mode: str | tuple[str, ...],
    guessing: bool = False,
    whole: bool = False,
) -> Program | Declined:
    """Lower `callee(*args, **kwargs)` for the transforms named by `mode`, outermost first.

    `guessing` is for a caller that can take the call again, if a line within a `try` does raise.
    `whole` is for one that writes state back (`compiler/state.py`), and whose `is_varied` goes by the path.
    """
    registry.load_rules()
    modes = (mode,) if isinstance(mode, str) else mode
    given: dict[tuple[str, Hashable], Any] = {("guess", ()): True} if guessing else {}
    search = Search(given, whole)
    with deep_stack():
        while True:
            ev = _evaluator(World(is_varied, whole), search.layout, modes, search.hints)
            outcome = _outcome(ev, callee, args, kwargs)
            if not search.goes_on(ev, outcome if isinstance(outcome, NotStatic) else None):
                break
    return outcome if isinstance(outcome, Program) else Declined(search.reason, ev.world.guards.binder([]))


def _evaluator(
    world: World, layout: Layout, modes: tuple[str, ...], hints: dict[tuple[str, Hashable], Any]
) -> Evaluator:
    layout.start_attempt()
    caller = Frame(_NOWHERE, lower_call, "", None, False, (), ())  # type: ignore[arg-type]
    ir = Emitter(world, layout, modes)
    ev = Lowering(ir, Environment(ir, caller, hints), world)
    world.stand_in = lambda given: outside.as_record(ev.env, given) or adoption.stand_in(ev, given)
    world.as_box = functools.partial(outside.as_box, ir.heap)
    return ev


def _outcome(
    ev: Evaluator, callee: Any, args: Sequence[Any], kwargs: Mapping[str, Any]
) -> Program | NotStatic:
    try:
        return _attempt(ev, callee, args, kwargs)
    except NotStatic as error:
        return error
    except Diverged:
        return scopes.reading_of_appended(ev.heap) or NotStatic(ALWAYS_RAISES)
    except RecursionError:
        return NotStatic("its calls are nested too deeply")


def _attempt(ev: Evaluator, callee: Any, args: Sequence[Any], kwargs: Mapping[str, Any]) -> Program:
    world = ev.world
    world.guards.require(f"len(args) == {len(args)}")
    world.guards.require(f"list(kwargs) == {list(kwargs)!r}" if kwargs else "not kwargs")
    function = world.read(callee, "callee", (("callee", None),), "")
    names = _parameter_names(callee)
    positional = [
        world.read(value, f"args[{position}]", (("argument", position),), names.get(position, ""))
        for position, value in enumerate(args)
    ]
    keywords = {key: world.read(x, f"kwargs[{key!r}]", (("keyword", key),), key) for key, x in kwargs.items()}
    block = ev.ir.block
    result = ev.call(function, positional, keywords)
    result = operands.presumed_present(ev, result)
    block.results, tree = flattening.leaves_and_tree(ev, result, leaving=True)
    scopes.close(ev, block, result)
    subfunctions.check_types(ev, block)
    scopes.bind_outside(ev.env)
    inputs = list(world.inputs.values())
    lowered = Function(_name(callee), [given.var for given in inputs], block)
    settle_overwriting(lowered)
    prune(lowered)
    bind = world.guards.binder([given.text for given in inputs])
    is_converted = any(given.original != given.text for given in inputs)
    return Program(
        function=lowered,
        paths=tuple([given.path for given in inputs]),
        varied=tuple([given.varied for given in inputs]),
        bind=bind,
        rebuild=functools.partial(flattening.as_objects, tree, False),
        rebuild_tangent=functools.partial(flattening.as_objects, tree, True),
        returns_leaf=isinstance(tree, int),
        reached=tuple(ev.world.reached),
        bind_raw=world.guards.binder([given.original for given in inputs]) if is_converted else bind,
        pinned=frozenset(world.pinned),
        jitted=bool(world.jitted),
        guesses=ev.env.flow.guesses if ev.env.flow.guesses.caught else None,
        varied_within=_varied_within(ev.ir.integers.stands_for, lowered.params),
    )


def _varied_within(stands_for: Mapping[Var, Operand], params: Sequence[Var]) -> tuple[bool, ...] | None:
    points = {x if type(x) is Var else None for x in stands_for.values()} - stands_for.keys()
    return tuple([var in points for var in params]) if points and points.issubset(params) else None


def _parameter_names(callee: Any) -> dict[int, str]:
    code = getattr(inspect.unwrap(getattr(callee, "py_func", callee)), "__code__", None)
    if inspect.iscode(code):
        return dict(enumerate(code.co_varnames[inspect.ismethod(callee) : code.co_argcount]))
    try:
        parameters = signature_of(callee).parameters.values()
    except (TypeError, ValueError):
        return {}
    return dict(enumerate(x.name for x in parameters if x.kind <= x.POSITIONAL_OR_KEYWORD))


def _name(callee: Any) -> str:
    callee = callee.func if isinstance(callee, functools.partial) else callee
    name = str(getattr(callee, "__name__", type(callee).__name__)).strip("<>")
    return "function" if name == "lambda" or not name.isidentifier() else name
