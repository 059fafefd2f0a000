"""Sparse matrices whose entries are active, in the dispatcher.

A matrix stays SciPy's own object, and its `data` carries the derivative. SciPy works out every pattern, from
stand-ins whose entries are never zero. So an entry that happens to be zero stays stored, with its derivative.
Where SciPy would have dropped it, the user's code may not look at the storage (see `sparse_storage.py`).
"""

from __future__ import annotations

import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from s2sad.errors import UnsupportedError
from s2sad.rules.handlers import RuleContext
from s2sad.rules.scipy.sparse_products import FORMS, coordinates, layout_of
from s2sad.rules.scipy.sparse_storage import hide_storage, note_zero


class Entries(NamedTuple):
    """A position may occur several times, and then its values add up."""

    rows: Any
    columns: Any
    values: Any


def _summed(values: Any, slots: Any, count: int) -> Any:
    totals = np.zeros(count, values.dtype)
    np.add.at(totals, slots, values)
    return totals


def _taken(values: Any, slots: Any) -> Any:
    return np.ravel(values)[slots]


def entries_of(session: RuleContext, matrix: Any) -> Entries:
    if matrix.ndim != 2:
        session.refuse(UnsupportedError, "Only 2-D sparse arrays are differentiated.", "Use a dense vector.")
    if matrix.format in FORMS:
        rows, columns, slots = coordinates(matrix.data.shape, *layout_of(matrix), matrix.format)
        values = session.call(_taken, matrix.data, slots)
    elif matrix.format == "bsr":
        labels = np.arange(1.0, matrix.data.size + 1).reshape(matrix.data.shape)
        found = sparse.bsr_array((labels, matrix.indices, matrix.indptr), shape=matrix.shape).tocoo()
        (rows, columns), values = found.coords, session.call(_taken, matrix.data, found.data.astype(int) - 1)
    else:
        stored = dict(matrix.items()) if matrix.format == "dok" else _listed(matrix)
        rows, columns = np.array(list(stored), int).reshape(-1, 2).T
        values = session.call(np.array, list(stored.values()), dtype=matrix.dtype)
    return Entries(rows.astype(np.int64), columns.astype(np.int64), values)


def _listed(matrix: Any) -> dict[tuple[int, int], Any]:
    lines = enumerate(zip(matrix.rows, matrix.data))
    return {(row, column): value for row, line in lines for column, value in zip(*line)}


def without_repeats(session: RuleContext, entries: Entries, width: int) -> Entries:
    """The same matrix with each position once, in row-major order."""
    keys, slots = np.unique(entries.rows * width + entries.columns, return_inverse=True)
    return Entries(keys // width, keys % width, session.call(_summed, entries.values, slots, len(keys)))


def _shaped_like(model: Any, rows: Any, columns: Any, data: Any) -> Any:
    made = sparse.coo_array((data, (rows, columns)), shape=model.shape)
    return type(model)(made)


def stand_in(session: RuleContext, value: Any) -> Any:
    """A constant copy, on which SciPy shows its result's class and the order of its entries, or raises."""
    return session.constant(value) if session.is_active(value) else copied(value)


def copied(value: Any) -> Any:
    """Matrices, alone or in lists, for SciPy to work on. It may tidy them in place."""
    if isinstance(value, (list, tuple)):
        return type(value)(map(copied, value))
    return value.copy() if sparse.issparse(value) else value


def with_data(matrix: Any, data: Any) -> Any:
    """A matrix that stores other entries in the same places and order."""
    made = matrix.copy()
    made.data = data
    return made


def _storage(value: Any) -> Any:
    if sparse.issparse(value):
        return value._dict if value.format == "dok" else value.data
    return value


def keeps_storage(convert: Callable[[Any], Any], source: Any) -> bool:
    """Whether SciPy's result holds the very entries of the source, as `csr_array(a_csr_array)` does.

    It then carries their derivatives as it is. A copy is tried, since some conversions tidy their source.
    """
    if not sparse.issparse(source) and type(source) is not np.ndarray:
        return False
    twin = source.copy() if sparse.issparse(source) else source.copy(order="K")
    with warnings.catch_warnings(action="ignore"):
        made, given = _storage(convert(twin)), _storage(twin)
    are_arrays = isinstance(made, np.ndarray) and isinstance(given, np.ndarray)
    return made is given or (are_arrays and np.may_share_memory(made, given))


def of_class(model: Any, array: Any) -> Any:
    """The older sparse classes give `np.matrix` results. A view has its array's derivative."""
    return array.reshape(model.shape).view(np.matrix) if isinstance(model, np.matrix) else array


class Labels:
    """Numbers each entry from 1, so that SciPy can rearrange the numbers and the entries can follow."""

    def __init__(self, session: RuleContext) -> None:
        self.session = session
        self.parts: list[Any] = []
        self.count = 0

    def of(self, value: Any) -> Any:
        """A copy of a matrix, an array, a number or a list of them, with labels for entries."""
        if sparse.issparse(value):
            entries = entries_of(self.session, value)
            keys = entries.rows * value.shape[1] + entries.columns
            if value.format in FORMS and len(np.unique(keys)) == len(keys):  # Labels must not be added up.
                return with_data(value, self.of(value.data))
            return self.of_entries(value, entries)
        if isinstance(value, (list, tuple)):
            if value and all(isinstance(item, (int, float, complex, np.number)) for item in value):
                return type(value)(self.of(self.session.call(np.array, value)))
            return type(value)(map(self.of, value))
        if value is None:
            return None
        self.parts.append(self.session.call(np.ravel, value))
        first, self.count = self.count + 1, self.count + np.size(value)
        return np.arange(float(first), self.count + 1).reshape(np.shape(value))[()]

    def of_entries(self, model: Any, entries: Entries) -> Any:
        rows, columns, values = without_repeats(self.session, entries, model.shape[1])
        return _shaped_like(model, rows, columns, self.of(values))

    def replaced_in(self, result: Any, dtype: Any = None) -> Any:
        """The result, with each label replaced by its entry."""
        call = self.session.call
        values = call(np.concatenate, [np.zeros(1, self.parts[0].dtype), *self.parts])
        values = values if dtype is None else call(np.asarray, values, dtype)
        if not sparse.issparse(result):
            return of_class(result, call(_taken, values, np.asarray(result).astype(int)[()]))
        if result.format in ("lil", "dok"):
            labelled, result = result.tocoo(), type(result)(result.shape, dtype=values.dtype)
            rows, columns = labelled.coords
            store(self.session, result, rows, columns, call(_taken, values, labelled.data.astype(int)))
        else:
            result.data = call(_taken, values, result.data.astype(int))
        return result


def assembled(session: RuleContext, model: Any, entries: Entries) -> Any:
    """A matrix of the model's class and shape."""
    labels = Labels(session)
    return labels.replaced_in(labels.of_entries(model, entries), model.dtype)


def stored_like(session: RuleContext, made: Any, real: Any) -> Any:
    """The matrix with its entries in the order of SciPy's own result. If they are other entries, as it is."""
    if not sparse.issparse(made) or made.ndim != 2:
        return made
    if made.format == real.format and made.format in ("csr", "csc", "coo"):
        own, wanted = _positions(made), _positions(real)
        if np.array_equal(own, wanted):
            return made
        if len(own) == len(wanted) == len(np.intersect1d(own, wanted)):
            order = np.argsort(own)
            slots = order[np.searchsorted(own, wanted, sorter=order)]
            return with_data(real, session.call(_taken, made.data, slots))
    elif made.format == real.format and np.array_equal(_storage_outline(made), _storage_outline(real)):
        return made
    hide_storage(session, made)
    return made


def _positions(matrix: Any) -> Any:
    rows, columns, _ = coordinates(matrix.data.shape, *layout_of(matrix), matrix.format)
    return rows.astype(np.int64) * matrix.shape[1] + columns


def _storage_outline(matrix: Any) -> Any:
    return [matrix.nnz] if matrix.format in ("lil", "dok") else matrix.data


def joined(session: RuleContext, first: Entries, second: Entries) -> Entries:
    return Entries(*(session.call(np.concatenate, [a, b]) for a, b in zip(first, second)))


def put(session: RuleContext, matrix: Any, row: int, column: int, number: Any) -> None:
    """Keep this very number in a `lil` or `dok` matrix. SciPy would convert it, or drop it for being zero."""
    matrix[row, column] = 1
    if number == 0:
        note_zero(session)
    row, column = int(row) % matrix.shape[0], int(column) % matrix.shape[1]
    if matrix.format == "dok":
        matrix._dict[row, column] = number
    else:
        matrix.data[row][matrix.rows[row].index(column)] = number


def store(session: RuleContext, matrix: Any, rows: Any, columns: Any, values: Any) -> None:
    """Overwrite entries in place. Of several values for one position, the last stays."""
    values = session.call(np.asarray, values, matrix.dtype)
    if matrix.format in ("lil", "dok"):
        for k, (row, column) in enumerate(zip(rows.tolist(), columns.tolist())):
            put(session, matrix, row, column, session.getitem(values, k))
        return
    old, width = entries_of(session, matrix), matrix.shape[1]
    keys, from_end = np.unique((rows * width + columns)[::-1], return_index=True)
    if matrix.format in ("csr", "csc", "dia"):  # SciPy writes these in place, as far as they are stored.
        _, _, slots = coordinates(matrix.data.shape, *layout_of(matrix), matrix.format)
        stored = old.rows * width + old.columns
        hit = np.flatnonzero(np.isin(stored, keys))
        if len(np.unique(stored[hit])) == len(hit):
            latest = session.call(_taken, values, -1 - from_end[np.searchsorted(keys, stored[hit])])
            session.setitem(matrix.data, np.unravel_index(slots[hit], matrix.data.shape), latest)
            if len(hit) == len(keys):
                return
    kept = np.flatnonzero(~np.isin(old.rows * width + old.columns, keys))
    both = joined(
        session,
        selected(session, old, kept),
        selected(session, Entries(rows, columns, values), -1 - from_end),
    )
    refill(session, matrix, both)


def refill(session: RuleContext, matrix: Any, entries: Entries) -> None:
    replacement = vars(assembled(session, matrix, entries))
    vars(matrix).clear()
    vars(matrix).update(replacement)


def selected(session: RuleContext, entries: Entries, slots: Any) -> Entries:
    return Entries(entries.rows[slots], entries.columns[slots], session.call(_taken, entries.values, slots))


def paired(
    session: RuleContext, first: Entries, second: Entries, keys: tuple[Any, Any], place: Callable[..., Any]
) -> Entries:
    """The product of each two entries with equal keys, at the position `place(one, other)`."""
    order = np.argsort(keys[1], kind="stable")
    starts, stops = (np.searchsorted(keys[1][order], keys[0], side) for side in ("left", "right"))
    counts = stops - starts
    within = np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - counts, counts)
    one = selected(session, first, np.repeat(np.arange(len(counts)), counts))
    other = selected(session, second, order[np.repeat(starts, counts) + within])
    rows, columns = place(one, other)
    return Entries(rows, columns, session.binary("mul", one.values, other.values))
