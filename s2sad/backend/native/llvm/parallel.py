"""Makes the body of each parallel loop a function, which the threads of `routines.team` call.

    for i in prange(n):               in_parallel(f.parallel.1, 0, n, pool, (a, x))
        a[i] = x * x         ->
                                      def f.parallel.1(captured, start, stop, pool):
                                          a, x = unpacked(captured)
                                          for i in range(start, stop):
                                              a[i] = x * x

Counts of references are not atomic, so the body sees the arrays of its surroundings as it would arguments,
which are not counted. It must not put those on a tape that outlives them.
"""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import replace

from s2sad.backend.native.llvm.arrays import as_address, as_pointer
from s2sad.backend.native.llvm.builder import Value, pack, word
from s2sad.backend.native.llvm.intrinsics import Site, intrinsic
from s2sad.backend.native.llvm.splitting import Part, assigned_by
from s2sad.backend.native.loops.form import nodes
from s2sad.backend.native.loops.form.building import constant
from s2sad.backend.native.loops.form.nodes import POOL, ZERO, Apply, Body, For, Function, Name, Pack, walk
from s2sad.backend.native.loops.form.types import BOOLEAN, INT64, VOID, ArrayType, TapeType

_CAPTURED, _START, _STOP = (Name(f"<{name}>", INT64) for name in ("captured", "start", "stop"))


def outlined(function: Function, calling_back: Collection[str]) -> list[Function]:
    """The function, and then the bodies. A loop stays whole if it may call Python, as the named do."""
    if not any(isinstance(statement, For) and statement.parallel for statement in walk(function.body)):
        return [function]
    variables = {x.name: x for x in (*function.params, *assigned_by(walk(function.body)))}
    bodies: list[Function] = []

    def call(loop: For) -> nodes.Statement:
        inner = replace(loop, start=_START, stop=_STOP, parallel=False)
        private = {x.name for x in assigned_by(walk([inner]))}
        read = dict.fromkeys(name for statement in walk(loop.body) for name in nodes.names_read(statement))
        captured = Pack(tuple(variables[name] for name in read if name not in private and name != POOL.name))
        whole = Name("<all>", captured.type)
        body: Body = [nodes.Assign((whole,), Apply("unpacked", (_CAPTURED,), whole.type))]
        body += [
            nodes.Assign((x,), Apply("field", (whole,), x.type, (k,)))
            for k, x in enumerate(captured.items)
            if isinstance(x, Name)
        ]
        name = f"{function.name}.parallel.{len(bodies) + 1}"
        bodies.append(Part(name, [_CAPTURED, _START, _STOP, POOL], [*body, inner]))
        keeps_pools = constant(any(isinstance(x.type, TapeType) for x in captured.items), BOOLEAN)
        args = Apply("function_address", (), INT64, (name,)), Apply("depth", (), INT64), loop.start, loop.stop
        pool = POOL if POOL.name in read else ZERO
        return nodes.Evaluate(Apply("in_parallel", (captured, *args, pool, keeps_pools), VOID))

    def rewritten(statement: nodes.Statement) -> nodes.Statement:
        if isinstance(statement, For) and statement.parallel and not calls_back(statement.body, calling_back):
            return call(statement)
        if isinstance(statement, nodes.If):
            then, orelse = (list(map(rewritten, arm)) for arm in nodes.bodies_of(statement))
            return replace(statement, then=then, orelse=orelse)
        if isinstance(statement, (For, nodes.While)):
            return replace(statement, body=list(map(rewritten, statement.body)))
        return statement

    return [replace(function, body=list(map(rewritten, function.body))), *bodies]


def calls_back(body: Body, calling_back: Collection[str]) -> bool:
    return any(
        part.operation == "call_back" if isinstance(part, Apply) else part.callee in calling_back
        for statement in walk(body)
        for part in nodes.parts_of(*nodes.expressions_of(statement))
        if isinstance(part, (Apply, nodes.Call))
    )


@intrinsic("in_parallel")
def _in_parallel(site: Site, node: Apply, captured: Value, *args: Value) -> None:
    frame = as_address(site.builder, site.builder.spilled(captured, "captured"))
    site.run("run_in_parallel", frame, *args)


@intrinsic("unpacked")
def _unpacked(site: Site, node: Apply, frame: Value) -> Value:
    values = site.builder.load(node.type, as_pointer(site.builder, frame.only)).items
    return pack([Value(x.type, ("0", *x.parts[1:])) if isinstance(x.type, ArrayType) else x for x in values])


@intrinsic("atomic_load", "atomic_exchange", "atomic_add")
def _atomic(site: Site, node: Apply, address: Value, *operand: Value) -> Value:
    """Each gives the word as it was. All threads see these operations in one order."""
    builder, pointer = site.builder, as_pointer(site.builder, address.only)
    if not operand:
        return word(builder.op(f"load atomic i64, ptr {pointer} seq_cst, align 8"))
    operation = "add" if node.operation == "atomic_add" else "xchg"
    return word(builder.op(f"atomicrmw {operation} ptr {pointer}, i64 {operand[0].only} seq_cst, align 8"))


@intrinsic("pause")
def _pause(site: Site, node: Apply) -> None:
    """`machine` puts the processor's own hint that a thread is waiting in its place, if it has one."""
    site.builder.call("llvm.donothing", "void", [], "")
