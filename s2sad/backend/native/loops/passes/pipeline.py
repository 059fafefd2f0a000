"""The order of the passes."""

from __future__ import annotations

from s2sad.backend.native.loops.form.nodes import Body
from s2sad.backend.native.loops.integers import Integers
from s2sad.backend.native.loops.passes.contraction import contract
from s2sad.backend.native.loops.passes.dead_code import drop_dead
from s2sad.backend.native.loops.passes.folding import fold_temporaries
from s2sad.backend.native.loops.passes.fusion import fuse
from s2sad.backend.native.loops.passes.inner_loops import improve_inner_loops
from s2sad.backend.native.loops.passes.releases import add_releases
from s2sad.backend.native.loops.polling import add_polls


def finish(integers: Integers) -> Body:
    """The body that has been written, ready to be emitted."""
    body = integers.code.scopes[0].body
    drop_dead(body)  # First, so that what nobody reads keeps no loops apart.
    fuse(body, integers)
    contract(body, integers.code)
    improve_inner_loops(body, integers)  # It must see every statement that shares a loop.
    add_polls(body, integers.code)
    fold_temporaries(body)
    add_releases(body)  # Last, since it follows the last use of each reference.
    return body
