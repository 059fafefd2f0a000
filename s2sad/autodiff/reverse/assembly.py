"""The steps round a reverse sweep that a whole function and each of its callees go through."""

from __future__ import annotations

from collections.abc import Collection, Sequence

from s2sad.analysis.activity import Activity
from s2sad.analysis.descriptions import describe
from s2sad.analysis.memory import AliasClass, Memory
from s2sad.autodiff.building import derivative_of
from s2sad.autodiff.checkpoint.requests import Requests
from s2sad.autodiff.preparation import define_arrays, freeze_finished_arrays
from s2sad.autodiff.reverse.halves import CalleeHalves, Unthreaded, interface_of, thread_tapes
from s2sad.autodiff.reverse.saving import Saver, hoist_size_queries
from s2sad.autodiff.reverse.shadows import Shadows
from s2sad.autodiff.reverse.state import Setting
from s2sad.autodiff.reverse.sweep import Sweep
from s2sad.autodiff.signatures import Signature, Signatures, analysed, volatile_in
from s2sad.errors import NotStatic
from s2sad.ir.nodes import Block, Function, Operand, Var, type_of
from s2sad.ir.rewrite import clone, replace_uses
from s2sad.ir.types import Stack
from s2sad.optimize.dead_code import remove_dead_code
from s2sad.rules.symbolic import Builder
from s2sad.runtime import markers


def prepare(function: Function, exposed: bool) -> Requests:
    requests = Requests(function)
    describe(function)
    define_arrays(function)
    freeze_finished_arrays(function, exposed)
    return requests


def cotangent_for(result: Operand) -> Var:
    cotangent = derivative_of(result) if isinstance(result, Var) else Var(type_of(result))
    cotangent.name = cotangent.name or "d_result"
    return cotangent


class Assembly:
    """One transform of a function, with the halves of the callees that it reaches."""

    def __init__(self, level: int, split: bool, recomputes: bool = False) -> None:
        self.setting = Setting(level, split, self._halves, recomputes)
        self._made: dict[Signature, CalleeHalves] = {}
        self._signatures = Signatures(level, is_reverse=True)
        self._pending: list[tuple[CalleeHalves, Function, Memory, Activity, Collection[AliasClass]]] = []

    def start(
        self,
        function: Function,
        requests: Requests,
        memory: Memory,
        activity: Activity,
        volatile: Collection[AliasClass],
        shadowed: Sequence[Var] = (),
    ) -> tuple[Sweep, Shadows]:
        """`volatile` memory may change between the sweeps. The `shadowed` parameters come with shadows."""
        sweep = Sweep(function, requests, memory, activity, self.setting, volatile)
        shadows = Shadows(sweep.build, activity, sweep.pullbacks.sites)
        shadows.add_to(function, shadowed, self.setting.split)
        sweep.adjoints.shadows, sweep.adjoints.shadow_lists = shadows.of, shadows.read_whole
        sweep.rereadable = shadows.rereadable
        return sweep, shadows

    def finish(
        self, function: Function, params: list[Var], backward: Block, sweep: Sweep
    ) -> tuple[Block, Block]:
        """The two sweeps of the outermost function, with the tapes that take values from one to the other."""
        callees = [self._transformed(*each) for each in self._pending]
        thread_tapes(callees, Block([*function.body.body, *backward.body]), sweep.tapes)
        forward, backward = _trimmed(function, params, backward, sweep)
        Saver(sweep).resolve(backward)
        sweep.undoing.drop_needless(backward)
        return Block([*sweep.tapes.block.body, *forward.body]), backward

    def _halves(self, signature: Signature) -> CalleeHalves:
        signature = self._signatures.serving(signature)
        if signature not in self._made:
            callee, level = clone(signature.target.callee), self.setting.level
            prepare(callee, exposed=True)
            memory, activity = analysed(callee, signature, level)
            if any(isinstance(type_of(x), Stack) and activity.is_active(x) for x in callee.body.results):
                raise NotStatic(
                    f"`{callee.name}` returns a list of unknown length", callee.body.body[0].origin
                )
            interface = interface_of(callee, signature, memory, activity)
            halves = self._made[signature] = CalleeHalves(interface, [x.type for x in callee.params])
            self._pending.append((halves, callee, memory, activity, volatile_in(callee, signature, memory)))
        return self._made[signature]

    def _transformed(
        self,
        halves: CalleeHalves,
        callee: Function,
        memory: Memory,
        activity: Activity,
        volatile: Collection[AliasClass],
    ) -> Unthreaded:
        interface, params, results = halves.interface, list(callee.params), list(callee.body.results)
        shadowed = [params[k] for k in interface.shadows_in]
        sweep, shadows = self.start(callee, Requests(callee), memory, activity, volatile, shadowed)
        callee.params += map(shadows.handed_on, shadowed)
        callee.body.results += [shadows.handed_on(results[k]) for k in interface.shadows_out]
        adjoints = sweep.adjoints
        cotangents = [cotangent_for(results[k]) for k in interface.cotangents]
        later = [*cotangents, *(adjoints.given_accumulator(params[k]) for k in interface.accumulators)]
        with sweep.build.inside() as backward:
            for k, cotangent in zip(interface.cotangents, cotangents, strict=True):
                adjoints.add(results[k], cotangent)
            sweep.run(callee)
            backward.results = [adjoints.take_dense(params[k]) for k in interface.adjoints]
        forward, backward = _trimmed(callee, [*callee.params, *later], backward, sweep)
        del backward.body[0]  # The note that the reverse sweep begins.
        again = {params[k]: Var(params[k].type, params[k].name) for k in interface.invariants}
        Saver(sweep, shares_tapes=True).resolve_callee(
            forward, [x for x in callee.params if x not in again], backward
        )
        sweep.undoing.drop_needless(backward)
        replace_uses(backward, again)
        return Unthreaded(
            halves,
            Function(f"{callee.name}_forward", callee.params, forward, callee.shared),
            Function(f"{callee.name}_backward", [*again.values(), *later], backward),
            [tape for op in sweep.tapes.block.body for tape in op.outs],
        )


def _trimmed(function: Function, params: list[Var], backward: Block, sweep: Sweep) -> tuple[Block, Block]:
    """The two sweeps without what neither needs, so that it is not saved."""
    builder = Builder()
    builder.emit(markers.note, text="Reverse sweep")
    (turn,) = builder.block.body
    count = len(function.body.results)
    statements = [*sweep.tapes.block.body, *function.body.body, turn, *backward.body]
    body, sweep.tapes.block = Block(statements, [*function.body.results, *backward.results]), Block()
    whole = Function(function.name, params, body, function.shared)
    hoist_size_queries(whole, body.body.index(turn), function.params, sweep.memory)
    remove_dead_code(whole, Memory(whole))
    statements, results, middle = whole.body.body, whole.body.results, whole.body.body.index(turn)
    return Block(statements[:middle], results[:count]), Block(statements[middle:], results[count:])
