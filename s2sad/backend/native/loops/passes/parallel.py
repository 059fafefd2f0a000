"""Shares out the loops of large array statements, and `prange` loops and their adjoints, among the cores.

    for i in range(n):                    for c in prange(chunks):
        total += f(x[i])         ->           own = 0.0
                                              for i in range(n * c // chunks, n * (c + 1) // chunks):
                                                  own += f(x[i])
                                              parts[c] = own
                                          for c in range(chunks):
                                              total += parts[c]

The number of chunks follows from the sizes alone, and partial results are joined in order. So a result does
not depend on how many threads there are, nor on which is quickest. Where neighbouring trips add to one
element, the even chunks run before the odd ones. Where any trip may, each chunk adds to a copy of the array.
"""

from __future__ import annotations

import contextlib
import functools
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from typing import Any

from s2sad.backend.native.loops.arrays import Arrays
from s2sad.backend.native.loops.estimates import Estimates
from s2sad.backend.native.loops.form.building import (
    Value,
    apply,
    cast,
    conditional,
    dtype_of,
    field,
    product_of,
    total_of,
)
from s2sad.backend.native.loops.form.nodes import (
    ONE,
    POOL,
    ZERO,
    Affine,
    Apply,
    Assign,
    Body,
    Conditional,
    Evaluate,
    For,
    If,
    Index,
    Load,
    Name,
    Pack,
    Store,
    bodies_of,
    span_of,
    walk,
)
from s2sad.backend.native.loops.form.parser import quote
from s2sad.backend.native.loops.form.rewriting import rewrite
from s2sad.backend.native.loops.form.types import INT64, ArrayType, DType
from s2sad.backend.native.loops.guesses import AS_EXPECTED, MODERATE, SMALL_WHEN_NESTED
from s2sad.backend.native.loops.numbers import neutral
from s2sad.backend.native.loops.passes import chunk_tapes
from s2sad.backend.native.loops.passes.chunk_tapes import ChunkTapes
from s2sad.backend.native.loops.passes.effects import Effects, allocation, borrowing
from s2sad.backend.native.loops.passes.independence import Independence, independence
from s2sad.backend.native.loops.passes.work import most_trips, work_of_trip

_LEAST_WORK = 2**17
"""Of a chunk. It takes about ten microseconds."""
_AWAKE = 4
"""Within a loop the helpers are awake, and hold their rows in their caches, so a quarter will do."""
_WORTH_COMPILING_AGAIN = 2**21
_MANY_LOOPS = 50
_MOST_CHUNKS = 32
_MOST_COPIED = 2**18
"""How many elements the copies of shared arrays may have in all."""


def parallelise(body: Body, arrays: Arrays, params: Iterable[Name], estimates: Estimates) -> None:
    _Parallel(body, arrays, params, estimates).block(body, 0)


class _Parallel:
    def __init__(self, body: Body, arrays: Arrays, params: Iterable[Name], estimates: Estimates) -> None:
        self.code, self.dense, self.guesses = arrays.code, arrays.dense, arrays.guesses
        self.estimates = estimates
        self.defined = {param.name for param in params}
        self.roots: dict[str, str] = {}
        for statement in walk(body):
            if array := allocation(statement):
                self.roots[array.name] = array.name
            elif (view := borrowing(statement)) and (root := self.roots.get(view[1].name)):
                self.roots[view[0].name] = root
        if MODERATE in self.guesses and sum(isinstance(each, For) for each in walk(body)) > _MANY_LOOPS:
            self.guesses |= {"small"}
        self.tapes = ChunkTapes(body, self.code)

    def block(self, body: Body, depth: int) -> None:
        """`depth` counts the loops of the function's own that it is in."""
        statements, known = Body(), []
        for statement in body:
            if isinstance(statement, For) and (replacement := self._loop(statement, depth)):
                statements += replacement
                continue
            statements.append(statement)
            if isinstance(statement, Assign):
                known += (names := [x.name for x in statement.targets if x.name not in self.defined])
                self.defined.update(names)
            elif not (isinstance(statement, For) and statement.is_sweep):
                for inner in bodies_of(statement):
                    self.block(inner, depth + (not isinstance(statement, If)))
                if isinstance(statement, If):  # What both arms assign exists after it.
                    assigned = Effects.of(statement.then).assigned & Effects.of(statement.orelse).assigned
                    known += (names := list(assigned - self.defined))
                    self.defined.update(names)
        self.defined.difference_update(known)
        body[:] = statements

    def _loop(self, loop: For, depth: int) -> Body | None:
        if loop.is_prange:
            return self._prange(loop)
        trips = most_trips(loop)
        if not loop.is_sweep or trips is None or depth > 2:
            return None
        effects = Effects.of(loop.body)
        if (depth == 2 and not effects.has_loops) or any(
            each.index is None and each.writes for each in effects.accesses
        ):
            return None  # The first is likely short, and BLAS has threads of its own.
        each = work_of_trip(loop)
        if trips.constant is not None and isinstance(each, Affine) and not each.terms:
            return None
        if (found := independence(loop, self.defined, self.roots)) is None:
            return None
        work = apply("multiply", trips, each)
        is_hoped_small = (SMALL_WHEN_NESTED if depth == 2 else "small") in self.guesses
        least = _LEAST_WORK // (_AWAKE if depth else 1)
        expected = self.estimates.of(work) if AS_EXPECTED in self.guesses else None
        enough = _WORTH_COMPILING_AGAIN if is_hoped_small else 2 * least
        if is_hoped_small if expected is None else expected < enough:
            is_small = apply("less", work, _WORTH_COMPILING_AGAIN)
            return [Evaluate(apply("insist", is_small, options=("small",)), needed=True), loop]
        return self._shared_out(loop, found, least)

    def _prange(self, loop: For) -> Body | None:
        tapes = self.tapes.of(loop)
        found = independence(loop, self.defined, self.roots, tapes)
        if found is not None and tapes and not self.tapes.may_share_out(loop, found):
            found = None
        if found is not None:
            return self._shared_out(loop, found, _LEAST_WORK)
        if not self.tapes.are_in_chunks(loop):
            return None
        with self.code.scope() as scope, self.tapes.chunks(loop, self._part) as run:
            run(ZERO, ONE)
        return scope.body

    def _shared_out(self, loop: For, found: Independence, least: int) -> Body:
        code, trips = self.code, most_trips(loop)
        assert trips is not None
        with code.scope() as scope:
            work = code.let(apply("multiply", trips, work_of_trip(loop)), "work")
            shapes = {array: self._shape(array) for array in found.shared}
            count = self._count(loop, work, least, found, shapes.values())
            parts = {total: self._empty((count,), dtype_of(total), None, "parts") for total in found.totals}
            copies = {array: self._copies(array, (count - 1, *shape)) for array, shape in shapes.items()}
            phases = 2 if found.reach else 1
            with contextlib.ExitStack() as stack:
                run = (
                    stack.enter_context(self.tapes.chunks(loop, self._part)) if self.tapes.of(loop) else None
                )
                phase = stack.enter_context(self._counted(ONE * phases, "phase")) if found.reach else ZERO
                with self._counted(
                    count, "chunk", parallel=True, work=apply("floor_divide", work, count * phases)
                ) as chunk:
                    own = {
                        total: self._own_total(total, found.totals[total], parts[total], chunk, phase)
                        for total in parts
                    }
                    own |= {
                        array: self._own_array(array, copies[array], shapes[array], chunk, phase)
                        for array in copies
                    }
                    _rename(loop.body, own)
                    if run:
                        run(chunk, count)
                    else:
                        code.add(self._part(loop, chunk * phases + phase, count * phases))
                    for total, array in parts.items():
                        code.add(Store(Load(array, (chunk,)), own[total]))
            self._join(found, parts, copies, shapes, count)
        return scope.body

    def _count(
        self, loop: For, work: Name, least: int, found: Independence, shapes: Iterable[Index]
    ) -> Affine:
        """A power of two, so that the chunks divide evenly among most numbers of cores."""
        if self.tapes.fills(loop):
            return Affine.of(chunk_tapes.CHUNKS)
        limits: list[Value] = [chunk_tapes.CHUNKS if self.tapes.of(loop) else _MOST_CHUNKS]
        limits.append(apply("floor_divide", work, least * (2 if found.reach else 1)))
        limits.append(apply("floor_divide", most_trips(loop) or ZERO, max(2 * found.reach, 1)))
        if sizes := [product_of([ONE, *shape]) for shape in shapes]:
            limits.append(
                quote(
                    "1 + min(most, work // 16) // max(size, 1)",
                    most=_MOST_COPIED,
                    work=work,
                    size=total_of(sizes),
                )
            )
        limit = self.code.let(functools.reduce(functools.partial(apply, "min"), limits), "limit")
        zeros = Apply("leading_zeros", (apply("max", limit, 1),), INT64)
        count = quote("1 << (63 - zeros)", zeros=zeros)
        return Affine.of(self.code.let(count, "chunks"))

    def _part(self, loop: For, chunk: Affine, count: Affine, backwards: bool = False) -> For:
        """The loop, over one of some equal parts of its range. `backwards` numbers them from its end."""
        assert (span := span_of(loop)) is not None
        trips = apply("max", most_trips(loop) or ZERO, 0)
        first, last = (
            Affine.of(
                self.code.let(
                    quote("int(np.uint64(n * k) // np.uint64(count))", n=trips, k=k, count=count), "cut"
                )
            )
            for k in (chunk, chunk + 1)
        )
        if backwards:
            return replace(
                loop, start=span[1] - last * span[2], stop=span[1] - first * span[2], is_prange=False
            )
        return replace(loop, start=span[0] + first * span[2], stop=span[0] + last * span[2], is_prange=False)

    def _own_total(self, total: Name, operation: str, parts: Name, chunk: Affine, phase: Affine) -> Name:
        start = apply("choose", apply("equal", chunk, 0), total, neutral(operation, dtype_of(total), -0.0))
        return self.code.let(
            start if phase == ZERO else conditional(phase, Load(parts, (chunk,)), start), total.name
        )

    def _own_array(self, array: Name, copies: Name, shape: Index, chunk: Affine, phase: Affine) -> Name:
        """The first chunk adds to the array itself."""
        strides = tuple(field(apply("strides", copies), axis + 1) for axis in range(len(shape)))
        copy = apply("window", copies, (chunk - 1, *[ZERO] * len(shape)), shape, strides)
        own = self.code.let(
            Apply("retyped", (Conditional(apply("equal", chunk, 0), array, copy),), array.type), array.name
        )
        if array.name in self.dense:
            self.dense[own.name] = self.dense[array.name]
        with (
            self.code.when(quote("(chunk > 0) & (phase == 0)", chunk=chunk, phase=phase)),
            self._nest(shape) as index,
        ):
            self.code.add(Store(element := Load(own, index), cast(0, element.type)))
        return own

    def _join(
        self,
        found: Independence,
        parts: Mapping[Name, Name],
        copies: Mapping[Name, Name],
        shapes: Mapping[Name, Index],
        count: Affine,
    ) -> None:
        if not parts and not copies:
            return
        for total, array in parts.items():
            self.code.assign(total, Load(array, (ZERO,)))
        with self._counted(count - 1, "chunk", may_unroll=False) as chunk:
            for total, array in parts.items():
                self.code.assign(total, apply(found.totals[total], total, Load(array, (chunk + 1,))))
            for array, stack in copies.items():
                with self._nest(shapes[array]) as index:
                    self.code.add(Store(Load(array, index), Load(stack, (chunk, *index)), "add"))

    def _shape(self, array: Name) -> Index:
        assert isinstance(array.type, ArrayType)
        sizes = (field(apply("shape", array), axis) for axis in range(array.type.ndim))
        return self.dense.get(array.name) or tuple(Affine.of(self.code.let(size, "n")) for size in sizes)

    def _copies(self, array: Name, shape: Index) -> Name:
        assert isinstance(array.type, ArrayType)
        return self._empty(shape, array.type.dtype, array.type.region, "copies")

    def _empty(self, shape: Index, dtype: DType, region: Any, hint: str) -> Name:
        array = self.code.own(Apply("empty", (POOL, Pack(shape)), ArrayType(dtype, len(shape), region)), hint)
        self.dense[array.name] = shape
        return array

    @contextlib.contextmanager
    def _counted(self, count: Affine, hint: str, **notes: Any) -> Iterator[Affine]:
        with self.code.scope() as scope:
            yield Affine.of(index := self.code.variable(INT64, hint))
        self.code.add(For(index, ZERO, count, ONE, scope.body, **notes))

    @contextlib.contextmanager
    def _nest(self, shape: Index) -> Iterator[Index]:
        with contextlib.ExitStack() as stack:
            yield tuple(
                ZERO if n == ONE else stack.enter_context(self._counted(n, "k", is_sweep=True)) for n in shape
            )


def _rename(body: Body, names: Mapping[Name, Name]) -> None:
    for statement in walk(body) if names else ():
        rewrite(statement, lambda node: names.get(node) if isinstance(node, Name) else None)
        if isinstance(statement, Assign):
            statement.targets = tuple(names.get(target, target) for target in statement.targets)
