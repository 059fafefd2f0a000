"""The core form of small Python functions and of their gradients."""

import numpy as np

from s2sad.autodiff.reverse.transform import Seed, reverse_mode
from s2sad.frontend.entry import lower_call
from s2sad.ir.nodes import Loop, operations, walk
from s2sad.runtime import lists

X, A = np.linspace(0.1, 0.9, 5), np.eye(4) + 0.1


def lowered(f, *args):
    return lower_call(f, args, {}, lambda path, value: path[0] == ("argument", 0), mode="reverse")


def gradient(f, *args):
    program = lowered(f, *args)
    return reverse_mode(program.function, program.varied, [Seed.ONE]).body


def calls(block, function):
    return [op for op in operations(block) if op.function is function]


def loops(block):
    return [statement for statement in walk(block) if isinstance(statement, Loop)]


def taped(block):
    return [len(op.args[1]) for op in calls(block, lists.push)]
