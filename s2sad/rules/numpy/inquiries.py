"""Functions whose results carry no derivative: tests, positions, counts and facts about types."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from s2sad.ir.nodes import Operand, type_of
from s2sad.ir.primitive import Constant
from s2sad.ir.types import BOOL, NUMERIC, Array, Type, ndim_of
from s2sad.rules.define import by_example, composite, constant, primitive
from s2sad.rules.numpy.arguments import as_tuple, delivered, numeric
from s2sad.rules.numpy.arrays.writing import unravelled
from s2sad.rules.numpy.reductions import masked

_INDICES = Array(np.dtype(np.intp), 1)

_FUNCTIONS = """
all any allclose isclose array_equal array_equiv isin isneginf isposinf isreal iscomplex isrealobj
iscomplexobj isscalar iterable isfortran ndim shape size result_type can_cast min_scalar_type common_type
issubdtype promote_types finfo iinfo may_share_memory shares_memory argmax argmin nanargmax nanargmin
argsort argpartition lexsort argwhere nonzero flatnonzero count_nonzero searchsorted digitize unravel_index
ravel_multi_index ix_ diag_indices diag_indices_from tril_indices tril_indices_from triu_indices
triu_indices_from array2string array_repr array_str format_float_positional format_float_scientific
"""
_METHODS = "all any argmax argmin argsort argpartition nonzero searchsorted"
_ATTRIBUTES = "shape size ndim dtype itemsize nbytes flags strides"
constant(*[getattr(np, name) for name in _FUNCTIONS.split()])
constant(*[getattr(np.ndarray, name) for name in f"{_METHODS} {_ATTRIBUTES}".split()])
constant(*[getattr(np.generic, name) for name in f"all any {_ATTRIBUTES}".split()])


def _test(function: Any, neutral: bool) -> None:
    def infer(a: Operand, **options: Any) -> Type | tuple[Type, ...]:
        return BOOL if type_of(a) == NUMERIC and not options else by_example(function)(a, **options)

    primitive(function, "a | axis -out keepdims", Constant(), infer=infer)

    @composite(function, getattr(np.ndarray, function.__name__), getattr(np.generic, function.__name__))
    def test(a: Any, axis: Any = None, out: Any = None, keepdims: bool = False, *, where: Any = True) -> Any:
        return delivered(function(masked(a, where, neutral), axis=axis, keepdims=keepdims), out)


_test(np.all, True)
_test(np.any, False)


def _with_method(function: Any, parameters: str, **properties: Any) -> None:
    primitive(function, parameters, Constant(), **properties)

    @composite(getattr(np.ndarray, function.__name__))
    def method(self: Any, *args: Any, **kwargs: Any) -> Any:
        return function(self, *args, **kwargs)


_with_method(np.argmax, "a | axis -out keepdims")
_with_method(np.argmin, "a | axis -out keepdims")
_with_method(np.argsort, "a | axis kind -order stable")
_with_method(np.searchsorted, "a v | side")
_with_method(np.nonzero, "a", infer=lambda a: (_INDICES,) * (ndim_of(type_of(a)) or 1))
primitive(np.flatnonzero, "a", Constant(), infer=_INDICES)
primitive(np.nanargmax, "a | axis -out keepdims", Constant())
primitive(np.nanargmin, "a | axis -out keepdims", Constant())
primitive(np.digitize, "x bins | right", Constant())
primitive(np.array_equal, "a1 a2 | equal_nan", Constant(), infer=BOOL)


def _ranks_type(a: Operand, kth: Operand, axis: Any = -1) -> Type:
    return Array(np.dtype(np.intp), 1 if axis is None else ndim_of(type_of(a)) or 1)


_with_method(np.argpartition, "a kth | axis", infer=_ranks_type)


@composite(np.argwhere)
def argwhere(a: Any) -> Any:
    return np.transpose(np.array(np.nonzero(a)))


@composite(np.unravel_index)
def unravel_index(indices: Any, shape: Any, order: str = "C") -> Any:
    places, sizes = np.asarray(indices, np.intp)[()], as_tuple(shape)
    if np.any(places < 0) or np.any(places >= math.prod(sizes)):
        raise ValueError("an index is out of bounds for an array of this size")
    return unravelled(places, sizes) if order == "C" else unravelled(places, sizes[::-1])[::-1]


@composite(np.where)
def where(condition: Any, /) -> Any:
    return np.nonzero(condition)


@composite(np.count_nonzero)
def count_nonzero(a: Any, axis: Any = None, *, keepdims: bool = False) -> Any:
    return np.sum(numeric(a) != 0, axis=axis, keepdims=keepdims)


@composite(np.isclose)
def isclose(a: Any, b: Any, rtol: Any = 1e-5, atol: Any = 1e-8, equal_nan: bool = False) -> Any:
    a, b = numeric(a), numeric(b) * 1.0
    with np.errstate(all="ignore"):
        close = ((np.abs(a - b) <= atol + rtol * np.abs(b)) & np.isfinite(b)) | (a == b)
    return close | (np.isnan(a) & np.isnan(b)) if equal_nan else close


@composite(np.allclose)
def allclose(a: Any, b: Any, rtol: Any = 1e-5, atol: Any = 1e-8, equal_nan: bool = False) -> Any:
    return bool(np.all(isclose(a, b, rtol, atol, equal_nan)))


@composite(np.diag_indices)
def diag_indices(n: Any, ndim: int = 2) -> Any:
    return (np.arange(n),) * ndim


@composite(np.tril_indices)
def tril_indices(n: Any, k: Any = 0, m: Any = None) -> Any:
    return np.nonzero(np.tri(n, m, k, bool))


@composite(np.triu_indices)
def triu_indices(n: Any, k: Any = 0, m: Any = None) -> Any:
    return np.nonzero(~np.tri(n, m, k - 1, bool))
