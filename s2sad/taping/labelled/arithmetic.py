"""Operators and ufuncs on tables. Pandas computes the result, and aligns positions to show what met what."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from s2sad.compiler.wrapped import columns_of, is_table
from s2sad.taping.labelled.ledger import Ledger
from s2sad.taping.labelled.tables import is_float, is_nullable, pandas
from s2sad.taping.operations import object_arrays
from s2sad.taping.operations.assembly import as_operand
from s2sad.taping.operations.subclasses import agree, overwrite


def numbers_of(ledger: Ledger, value: Any) -> Any:
    """A table's values as one plain array, with their derivatives. Likewise for a list."""
    if not is_table(value):
        found = as_operand(ledger.dispatcher, ledger.tape, list(value) if type(value) is tuple else value)
        return ledger.dispatcher.call(found.to_numpy) if hasattr(found, "to_numpy") else found
    columns = [_numeric(ledger, each) for each in columns_of(value)]
    return columns[0] if value.ndim == 1 else ledger.dispatcher.call(np.array, columns).T


def _numeric(ledger: Ledger, column: Any) -> Any:
    found = column
    if is_nullable(column):
        found = column.to_numpy(float, na_value=np.nan)
    elif column.dtype == object:
        found = as_operand(ledger.dispatcher, ledger.tape, column)
    if not isinstance(found, np.ndarray) or found.dtype.kind not in "biufc" or found.ndim != 1:
        ledger.refuse(f"computes with a column of {column.dtype}")
    return found


def fill(ledger: Ledger, real: Any, found: Any) -> Any:
    """Give a new table or number the derivatives of the same values, as NumPy found them."""
    if not ledger.is_active(found):
        return real
    if not is_table(real):
        if not isinstance(real, (float, complex, np.inexact, np.ndarray)) or not agree(found, real):
            ledger.refuse()
        return found
    if np.shape(found) != real.shape:
        ledger.refuse()
    if any(is_nullable(column) and column.dtype.kind == "f" for column in columns_of(real)):
        real = real.astype(float)
    for k, column in enumerate(columns_of(real)):
        part = found if real.ndim == 1 else found[:, k]
        if is_float(column) and agree(part, column):
            overwrite(ledger.dispatcher, column, part)
        elif column.dtype == object and agree(part, column.astype(part.dtype)):
            column[...] = object_arrays.typed_like(ledger.dispatcher, part, column)
        elif column.dtype.kind not in "biu":
            ledger.refuse()
    return real


def elementwise(
    ledger: Ledger, real: Any, ufunc: Any, operands: Sequence[Any], options: dict[str, Any] | None = None
) -> Any:
    """`options` are those of a method such as `add`: its `axis`, `level` and `fill_value`."""
    if not is_table(real):
        return real if real is NotImplemented else ledger.refuse()
    if all(column.dtype.kind in "biu" for column in columns_of(real)):
        return real
    options, call = dict(options or {}), ledger.dispatcher.call
    missing = options.pop("fill_value", None)
    values = [_aligned(ledger, real, each, operands, options) for each in operands]
    if missing is not None:
        gaps = [np.isnan(each) for each in values]
        values = [call(np.where, gap & ~other, missing, x) for x, gap, other in zip(values, gaps, gaps[::-1])]
    with np.errstate(all="ignore"):
        return fill(ledger, real, call(ufunc, *values))


def _aligned(
    ledger: Ledger, real: Any, operand: Any, operands: Sequence[Any], options: dict[str, Any]
) -> Any:
    """The operand's numbers, so that they broadcast against the result's. NaN where it has none."""
    values = numbers_of(ledger, operand)
    if not is_table(operand):
        is_column = real.ndim == 2 and np.ndim(values) == 1 and options.get("axis") in (0, "index")
        return values[:, None] if is_column else values
    tables = [each for each in operands if is_table(each)]
    if all(each.ndim == real.ndim and all(map(_are_equal, each.axes, real.axes)) for each in tables):
        return values
    if len(tables) != 2:
        ledger.refuse()
    places = _labelled(np.arange(values.size, dtype=float).reshape(values.shape), operand)
    # In `s * s` both are one table, which needs no alignment; so here `operand` is just one of the two.
    first, second = (places if each is operand else _labelled(np.zeros(each.shape), each) for each in tables)
    summed = first.add(second, **options) if first.ndim >= second.ndim else second.add(first, **options)
    if summed.ndim == first.ndim == second.ndim:
        summed = first.add(second, **options, fill_value=0).where(_is_present(first, second, places, options))
    if not all(map(_are_equal, summed.axes, real.axes)):
        if not all(axis.is_unique for axis in summed.axes):
            ledger.refuse()
        summed = summed.reindex_like(real)
    positions = summed.to_numpy()
    is_absent = np.isnan(positions)
    flat = ledger.dispatcher.call(np.ravel, values)
    found = ledger.dispatcher.getitem(flat, np.where(is_absent, 0, positions).astype(np.intp))
    return ledger.dispatcher.call(np.where, is_absent, np.nan, found) if is_absent.any() else found


def _is_present(first: Any, second: Any, places: Any, options: dict[str, Any]) -> Any:
    """Which labels of the sum are those of `places`, whether or not the other operand has them."""
    first, second = (each * 0 + (each is places) for each in (first, second))
    return first.add(second, **options, fill_value=0) > 0


def _are_equal(first: Any, second: Any) -> bool:
    return first is second or bool(first.equals(second))


def _labelled(values: Any, like: Any) -> Any:
    return (pandas().Series if like.ndim == 1 else pandas().DataFrame)(values, *like.axes)
