"""The order of the passes."""

from __future__ import annotations

from collections.abc import Iterable

from s2sad.backend.native.loops.arrays import Arrays
from s2sad.backend.native.loops.estimates import Estimates
from s2sad.backend.native.loops.form.nodes import Body, For, Name, walk
from s2sad.backend.native.loops.passes.accumulation import accumulate_products
from s2sad.backend.native.loops.passes.collapsing import collapse
from s2sad.backend.native.loops.passes.contraction import contract
from s2sad.backend.native.loops.passes.dead_code import drop_dead
from s2sad.backend.native.loops.passes.folding import fold_temporaries
from s2sad.backend.native.loops.passes.fusion import fuse
from s2sad.backend.native.loops.passes.inner_loops import improve_inner_loops
from s2sad.backend.native.loops.passes.jamming import jam
from s2sad.backend.native.loops.passes.nan_checks import check_as_stored
from s2sad.backend.native.loops.passes.parallel import parallelise
from s2sad.backend.native.loops.passes.prefetching import add_prefetches
from s2sad.backend.native.loops.passes.releases import add_releases
from s2sad.backend.native.loops.polling import add_polls

_LONG = 64


def finish(arrays: Arrays, params: Iterable[Name]) -> Body:
    """The body that has been written, ready to be emitted."""
    integers, body = arrays.integers, arrays.code.scopes[0].body
    drop_dead(body)  # First, so that what nobody reads keeps no loops apart.
    accumulate_products(body)  # Before fusion hides the loop that adds.
    fuse(body, integers)
    contract(body, arrays)
    check_as_stored(body, integers.code)
    collapse(body, arrays, whole_nests=True)  # One long loop divides among cores better than a few rows do.
    estimates = Estimates(list(body), arrays.expected)
    add_prefetches(body, estimates)
    for loop in walk(body):
        if isinstance(loop, For) and loop.is_sweep:
            loop.may_unroll = (estimates.of(loop.stop) or _LONG) >= _LONG
    parallelise(body, arrays, params, estimates)
    collapse(body, arrays)
    jam(body, integers)
    improve_inner_loops(body, integers)  # It must see every statement that shares a loop.
    add_polls(body, integers.code)
    fold_temporaries(body)
    add_releases(body)  # Last, since it follows the last use of each reference.
    return body
