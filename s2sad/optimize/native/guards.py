"""Tests of what a rewrite relies on."""

from __future__ import annotations

from s2sad.ir.nodes import Block, If, Operand
from s2sad.rules.symbolic import Builder
from s2sad.runtime import markers

_GIVE_UP = ValueError("this is left to Python")


def give_up_if(builder: Builder, test: Operand) -> None:
    with builder.inside() as then:
        builder.emit(markers.throw, _GIVE_UP)
    builder.add(If(test, then, Block(), [], builder.origin))
