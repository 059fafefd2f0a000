"""Rules for `scipy.sparse`: products with dense arrays, and building matrices from active entries."""

from __future__ import annotations

import functools
import inspect
import warnings
from typing import Any

import numpy as np
from scipy import sparse

from s2sad.errors import UnsupportedError
from s2sad.rules.handlers import RuleContext, handles
from s2sad.rules.registry import Function, entry
from s2sad.rules.scipy.sparse_entries import (
    Entries,
    Labels,
    assembled,
    copied,
    entries_of,
    joined,
    keeps_storage,
    of_class,
    paired,
    put,
    refill,
    stand_in,
    store,
    stored_like,
    with_data,
)
from s2sad.rules.scipy.sparse_products import FORMS, layout_of, sparse_product
from s2sad.rules.scipy.sparse_storage import require_zeros_stay

CLASSES = [
    getattr(sparse, f"{form}_{kind}")
    for form in (*FORMS, "bsr", "lil", "dok")
    for kind in ("array", "matrix")
]


def _methods(*names: str) -> set[Function]:
    found = (inspect.getattr_static(cls, name, None) for cls in CLASSES for name in names)
    return {method for method in found if inspect.isfunction(method)}


def _functions(*names: str) -> list[Function]:
    return [getattr(sparse, name) for name in names if hasattr(sparse, name)]


def times_dense(matrix: Any, x: Any, transposed: bool = False) -> Any:
    if matrix.format not in FORMS:
        matrix = matrix.tocsr()
    x = np.asarray(x)
    if len(matrix.shape) != 2 or x.ndim not in (1, 2):
        raise UnsupportedError("only a 2-D sparse array times a vector or a matrix is differentiated")
    first, second, m, n = layout_of(matrix)
    return sparse_product(matrix.data, x, first, second, m, n, form=matrix.format, transposed=transposed)


def _dense_times(matrix: Any, x: Any) -> Any:
    return times_dense(matrix, np.transpose(x), transposed=True).T


def _compiled_product(transposed: bool) -> Function:
    def handler(lowering: Any, matrix: Any, other: Any) -> Any:
        if lowering.class_of(other) is not np.ndarray or lowering.call(np.ndim, [other]) == 0:
            return NotImplemented
        return lowering.call(_dense_times if transposed else times_dense, [matrix, other])

    return handler


for _method in {*_methods("__matmul__", "dot"), sparse.spmatrix.__mul__}:
    entry(_method).static = _compiled_product(transposed=False)
for _method in {*_methods("__rmatmul__"), sparse.spmatrix.__rmul__}:
    entry(_method).static = _compiled_product(transposed=True)


def _compiled_transpose(lowering: Any, matrix: Any, *options: Any, **keywords: Any) -> Any:
    """That of a constant matrix from outside the call is taken before the code runs. It shares the arrays."""
    real, world = getattr(matrix, "value", None), lowering.world
    if options or keywords or getattr(real, "format", None) not in ("csr", "csc", "coo"):
        return NotImplemented
    if world.inputs[world.attribute(matrix, "data")].varied:
        return NotImplemented
    return world.attribute(matrix, "T")


for _method in _methods("transpose"):
    entry(_method).static = _compiled_transpose


def _is_scalar(value: Any) -> bool:
    return not sparse.issparse(value) and np.ndim(value) == 0


def _matrix_product(
    session: RuleContext, function: Function, matrix: Any, other: Any, reflected: bool
) -> Any:
    require_zeros_stay(session, matrix, np.multiply, other)
    if not sparse.issparse(other):
        if _is_scalar(other):
            return _multiply(session, function, matrix, other)
        return session.call(_dense_times if reflected else times_dense, matrix, other)
    model = function(stand_in(session, matrix), stand_in(session, other))
    left, right = (entries_of(session, each) for each in ((other, matrix) if reflected else (matrix, other)))
    product = paired(session, left, right, (left.columns, right.rows), lambda a, b: (a.rows, b.columns))
    return stored_like(session, assembled(session, model, product), model)


def _multiply(
    session: RuleContext, function: Function, matrix: Any, other: Any, operator: str = "mul"
) -> Any:
    require_zeros_stay(session, matrix, np.multiply if operator == "mul" else np.divide, other)
    model, own = function(stand_in(session, matrix), stand_in(session, other)), entries_of(session, matrix)
    if (
        not sparse.issparse(model)
        or model.shape != matrix.shape
        or getattr(other, "format", None)
        and other.shape != matrix.shape
    ):
        session.refuse(UnsupportedError, "This sparse operation is not differentiated.", "Use .toarray().")
    if sparse.issparse(other):
        theirs, width = entries_of(session, other), matrix.shape[1]
        keys = own.rows * width + own.columns, theirs.rows * width + theirs.columns
        product = paired(session, own, theirs, keys, lambda a, b: a[:2])
        return stored_like(session, assembled(session, model, product), model)
    if _is_scalar(other) and matrix.format == model.format in FORMS:  # The entries keep their order.
        scaled = session.call(np.asarray, session.binary(operator, matrix.data, other), model.dtype)
        return with_data(matrix, scaled)
    if not _is_scalar(other):
        other = session.getitem(session.call(np.broadcast_to, other, matrix.shape), (own.rows, own.columns))
    product = own._replace(values=session.binary(operator, own.values, other))
    return stored_like(session, assembled(session, model, product), model)


handles({*_methods("__mul__", "__rmul__", "multiply")})(_multiply)
handles(_methods("__truediv__"))(functools.partial(_multiply, operator="truediv"))
handles({*_methods("__matmul__", "dot"), sparse.spmatrix.__mul__})(
    functools.partial(_matrix_product, reflected=False)
)
handles({*_methods("__rmatmul__"), sparse.spmatrix.__rmul__})(
    functools.partial(_matrix_product, reflected=True)
)


@handles(_methods("power"))
def _power(session: RuleContext, function: Function, matrix: Any, n: Any, dtype: Any = None) -> Any:
    require_zeros_stay(session, matrix, np.power, n)
    return NotImplemented


@handles(_methods("__neg__"))
def _negate(session: RuleContext, function: Function, matrix: Any) -> Any:
    return session.binary("mul", matrix, -1)


@handles(_methods("__add__", "__radd__", "__sub__", "__rsub__"))
def _add(session: RuleContext, function: Function, matrix: Any, other: Any) -> Any:
    model = function(stand_in(session, matrix), stand_in(session, other))
    if function.__name__ == "__sub__":
        other = session.unary("neg", other)
    elif function.__name__ == "__rsub__":
        matrix = session.unary("neg", matrix)
    if sparse.issparse(other):
        both = joined(session, entries_of(session, matrix), entries_of(session, other))
        return stored_like(session, assembled(session, model, both), model)
    if isinstance(model, np.ndarray):
        return of_class(
            model, session.binary("add", session.call(matrix.toarray), session.call(np.asarray, other))
        )
    if session.is_active(other) or not sparse.issparse(model):
        session.refuse(
            UnsupportedError, "This sum of a sparse matrix is not differentiated.", "Use .toarray()."
        )
    return session.call(matrix.copy)  # Only zero can be added, as `sum` does first.


@handles(_functions("kron"))
def _kron(session: RuleContext, function: Function, A: Any, B: Any, format: Any = None) -> Any:
    A, B = (each if sparse.issparse(each) else session.call(sparse.coo_matrix, each) for each in (A, B))
    model = function(stand_in(session, A), stand_in(session, B), format)
    left, right, (m, n) = entries_of(session, A), entries_of(session, B), B.shape
    keys = np.zeros_like(left.rows), np.zeros_like(right.rows)
    blocks = paired(session, left, right, keys, lambda a, b: (a.rows * m + b.rows, a.columns * n + b.columns))
    return stored_like(session, assembled(session, model.astype(blocks.values.dtype), blocks), model)


@handles(_methods("sum"))
def _sum(
    session: RuleContext,
    function: Function,
    matrix: Any,
    axis: Any = None,
    dtype: Any = None,
    out: Any = None,
) -> Any:
    if out is not None:
        session.refuse(UnsupportedError, "`out` is not differentiated here.", "Assign the result instead.")
    model, values = function(stand_in(session, matrix), axis, dtype), entries_of(session, matrix).values
    if np.ndim(model) == 0:
        return session.call(np.sum, values, dtype=dtype)
    summed = int(np.ravel(axis)[0]) % 2
    totals = session.call(times_dense, matrix, np.ones(matrix.shape[summed], matrix.dtype), summed == 0)
    return of_class(model, session.call(np.asarray, totals, model.dtype))


@handles(_methods("eliminate_zeros", "sum_duplicates", "sort_indices"))
def _tidy(session: RuleContext, function: Function, matrix: Any) -> None:
    real = matrix.copy()
    function(real)
    refill(session, matrix, entries_of(session, matrix))
    vars(matrix).update(vars(stored_like(session, matrix, real)))


_CONVERSIONS = [f"to{form}" for form in (*FORMS, "bsr", "lil", "dok", "array", "dense")]
_DENSE_RESULTS = ("toarray", "todense", "diagonal")
_BUILDERS = [
    *("diags", "diags_array", "spdiags", "tril", "triu"),
    *("hstack", "vstack", "bmat", "block_array", "block_diag"),
]


@handles([*_methods(*_CONVERSIONS, "asformat", "diagonal", "reshape"), *_functions(*_BUILDERS)])
def _rearrange(session: RuleContext, function: Function, /, *args: Any, **kwargs: Any) -> Any:
    """A function that only moves the entries of its first argument about."""
    bound = inspect.signature(function).bind(*args, **kwargs)
    name, source = next(iter(bound.arguments.items()))
    if bound.arguments.get("out") is not None:
        session.refuse(UnsupportedError, "`out` is not differentiated here.", "Assign the result instead.")

    def of(value: Any) -> Any:
        bound.arguments[name] = value
        return function(*bound.args, **bound.kwargs)

    if keeps_storage(of, source):
        return of(source)
    with warnings.catch_warnings(action="ignore"):
        real = None if function.__name__ in _DENSE_RESULTS else of(copied(source))
    labels, dtype = Labels(session), bound.arguments.get("dtype")
    labelled = labels.of(source)
    if dtype is not None:
        bound.arguments["dtype"] = None
    result = of(labelled)
    return source if result is labelled else stored_like(session, labels.replaced_in(result, dtype), real)


def _is_listed_element(matrix: Any, index: Any) -> bool:
    is_pair = (
        type(index) is tuple and len(index) == 2 and all(isinstance(k, (int, np.integer)) for k in index)
    )
    return is_pair and matrix.format in ("lil", "dok")


def _listed_element(matrix: Any, index: tuple[int, int]) -> Any:
    """The very number that is stored, found in constant time."""
    value, row, column = matrix[index], index[0] % matrix.shape[0], index[1] % matrix.shape[1]
    if matrix.format == "lil" and column in matrix.rows[row]:
        return matrix.data[row][matrix.rows[row].index(column)]
    return value


@handles(CLASSES)
def _construct(
    session: RuleContext,
    cls: Any,
    arg1: Any,
    shape: Any = None,
    dtype: Any = None,
    copy: bool = False,
    **options: Any,
) -> Any:
    labels, cls = Labels(session), functools.partial(cls, **options)
    if not isinstance(arg1, tuple):
        if sparse.issparse(arg1) and keeps_storage(lambda each: cls(each, shape, dtype, copy), arg1):
            return cls(arg1, shape, dtype, copy)
        made = labels.replaced_in(cls(labels.of(arg1), shape), dtype)
        return stored_like(session, made, cls(copied(arg1), shape, dtype))
    data = session.call(np.asarray, arg1[0])
    made = cls((data, *arg1[1:]), shape, dtype, copy)
    if np.may_share_memory(made.data, data):
        return made
    if len(arg1) == 2 and made.format not in ("coo", "dia"):  # Values at one position add up.
        rows, columns = np.asarray(arg1[1], np.int64)
        return stored_like(session, assembled(session, made, Entries(rows, columns, data)), made)
    return labels.replaced_in(cls((labels.of(data), *arg1[1:]), shape), dtype)


def _read(function: Function, session: RuleContext, matrix: Any, index: Any) -> Any:
    if _is_listed_element(matrix, index):
        return _listed_element(matrix, index)
    return _rearrange(session, function, matrix, index) if session.reaches_active(matrix) else NotImplemented


for _method in _methods("__getitem__"):
    entry(_method).dynamic = functools.partial(_read, _method)


def _assign(session: RuleContext, matrix: Any, index: Any, x: Any) -> Any:
    if _is_listed_element(matrix, index):  # In constant time, with no search of the whole matrix.
        if not any(each.reaches_active(x) for each in session.chain):
            return session.outer.setitem(matrix, index, x)
        if isinstance(x, float) and matrix.dtype == float:
            return put(session, matrix, index[0], index[1], x)
    elif not session.reaches_active(x, matrix):
        return NotImplemented
    grids = np.broadcast_arrays(*np.indices(matrix.shape, sparse=True))
    rows, columns = (np.asarray(grid[index]) for grid in grids)
    values = session.call(x.toarray) if sparse.issparse(x) else session.call(np.asarray, x)
    if values.size != rows.size:
        values = session.call(np.broadcast_to, values, rows.shape)
    return store(session, matrix, rows.ravel(), columns.ravel(), session.call(np.ravel, values))


for _method in _methods("__setitem__"):
    entry(_method).dynamic = _assign


@handles(_methods("setdiag"))
def _set_diagonal(session: RuleContext, function: Function, matrix: Any, values: Any, k: int = 0) -> None:
    values = session.call(np.asarray, values)
    row, column = max(-k, 0), max(k, 0)
    count = min(matrix.shape[0] - row, matrix.shape[1] - column)
    steps = np.arange(min(count, len(values)) if values.ndim else count)
    values = session.getitem(values, steps) if values.ndim else session.call(np.full, count, values)
    store(session, matrix, row + steps, column + steps, values)
