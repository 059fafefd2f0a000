"""`np.einsum`: it is linear in each operand, and each transpose is another `einsum`."""

from __future__ import annotations

import functools
import string
from collections.abc import Sequence
from typing import Any

import numpy as np

from s2sad.errors import NotStatic, UnsupportedError
from s2sad.ir.nodes import Operand, type_of
from s2sad.ir.primitive import Linear
from s2sad.ir.types import Type, ndim_of
from s2sad.rules.core.shapes import VIEW, VIEW_OR_COPY, known_rank
from s2sad.rules.define import by_example, composite, primitive
from s2sad.rules.numpy.arguments import delivered
from s2sad.rules.registry import entry
from s2sad.rules.symbolic import apply
from s2sad.rules.variants import variant
from s2sad.runtime import matrices, views

MAX_OPERANDS = 12


def explicit_labels(subscripts: str, ranks: Sequence[int]) -> tuple[list[str], str]:
    """A letter for every axis of each operand and of the result.

    >>> explicit_labels("...ij,j", [3, 1])
    (['aij', 'j'], 'ai')
    """
    left, arrow, output = subscripts.replace(" ", "").partition("->")
    terms = left.split(",")
    spare = "".join(letter for letter in string.ascii_letters if letter not in subscripts)
    hidden = [ndim - len(term.replace("...", "")) for term, ndim in zip(terms, ranks)]
    batch = spare[: max(hidden)]
    if not arrow:
        output = "..." + "".join(sorted(x for x in left if x.isalpha() and left.count(x) == 1))
    inputs = [term.replace("...", batch[len(batch) - count :]) for term, count in zip(terms, hidden)]
    return inputs, output.replace("...", batch)


def _transpose(position: int, g: Any, subscripts: str, *operands: Any, optimize: Any = False) -> Any:
    inputs, output = explicit_labels(subscripts, [known_rank(operand) for operand in operands])
    target, others = inputs.pop(position), [*operands[:position], *operands[position + 1 :]]
    reached = "".join(label for label in dict.fromkeys(target) if label in output + "".join(inputs))
    options = {"optimize": True} if optimize else {}
    contraction = f"{','.join([output, *inputs])}->{reached}"
    result = apply(_BY_COUNT[len(operands)], contraction, g, *others, **options)
    if not target:
        return result
    is_new = [label not in reached or label in target[:axis] for axis, label in enumerate(target)]
    if any(is_new):
        index = tuple(None if new else slice(None) for new in is_new)
        result = result[index] if reached else np.reshape(result, (1,) * len(target))
    result = apply(matrices.conform, result, apply(np.shape, operands[position]))
    for axis, label in enumerate(target):
        if label in target[:axis]:
            result = apply(matrices.only_diagonal, result, target.index(label), axis)
    return result


def _result_type(subscripts: Operand, *operands: Operand, optimize: Any = False) -> Type | tuple[Type, ...]:
    if not isinstance(subscripts, str):
        raise NotStatic("the subscripts of einsum are not known in advance")
    return by_example(functools.partial(np.einsum, subscripts, optimize=optimize))(*operands)


_BY_COUNT = {
    count: variant(
        np.einsum,
        f"subscripts {' '.join(f'x{position}' for position in range(count))} | optimize",
        Linear(
            (None, *(functools.partial(_transpose, position) for position in range(count))), jointly=False
        ),
        infer=_result_type,
    )
    for count in range(1, MAX_OPERANDS + 1)
}
primitive(
    matrices.conform,
    "value shape",
    Linear((lambda g, value, shape: apply(matrices.conform, g, value.shape), None)),
    infer=lambda value, shape: type_of(value),
    sharing=VIEW_OR_COPY,
)
primitive(
    matrices.only_diagonal,
    "x | axis1 axis2",
    Linear((lambda g, x, **axes: apply(matrices.only_diagonal, g, **axes),)),
)


primitive(
    views.einsum_view,
    "a | subscripts",
    Linear((lambda g, a, subscripts: _transpose(0, g, subscripts, a),)),
    sharing=VIEW,
)


def _as_view(lowering: Any, subscripts: Any, operand: Any, optimize: Any = False) -> Any:
    """With one operand and nothing to sum, `einsum` gives a view, so writes on either side must be seen."""
    a = lowering.array(operand)
    ndim = ndim_of(type_of(a))
    if not ndim:
        return NotImplemented
    subscripts = lowering.constant(subscripts)
    _result_type(subscripts, a)  # Declines subscripts that NumPy rejects.
    (labels,), output = explicit_labels(subscripts, [ndim])
    if set(labels) != set(output):
        return NotImplemented
    if len(labels) == len(output):
        return lowering.emit(np.transpose, a, tuple(map(labels.index, output)))
    return lowering.emit(views.einsum_view, a, subscripts=subscripts)


entry(_BY_COUNT[1]).static = _as_view


def _term(sublist: Any) -> str:
    letters = string.ascii_uppercase + string.ascii_lowercase
    return "".join(["..." if label is ... else letters[label] for label in sublist])


@composite(np.einsum)
def einsum(*operands: Any, out: Any = None, dtype: Any = None, optimize: Any = False) -> Any:
    if isinstance(operands[0], str):
        subscripts, factors = operands[0], operands[1:]
    else:
        subscripts = ",".join([_term(sublist) for sublist in operands[1::2]])
        factors = operands[0 : len(operands) - 1 : 2]
        if len(operands) % 2 == 1:
            subscripts = subscripts + "->" + _term(operands[-1])
    if len(factors) > MAX_OPERANDS:
        raise UnsupportedError("einsum is given too many operands", "Split it into two calls.")
    if dtype is not None:
        factors = tuple([np.asarray(factor, dtype) for factor in factors])
    if optimize is False:
        return delivered(_BY_COUNT[len(factors)](subscripts, *factors), out)
    return delivered(_BY_COUNT[len(factors)](subscripts, *factors, optimize=optimize), out)
