"""Sums, means and the like. Pandas shows which values make each group or window, and NumPy reduces them."""

from __future__ import annotations

import functools
from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from s2sad.compiler.wrapped import is_table
from s2sad.taping.labelled.arithmetic import fill, numbers_of
from s2sad.taping.labelled.ledger import Ledger, positions_in
from s2sad.taping.labelled.tables import is_float, pandas
from s2sad.taping.tape.table import NDArray

NAMES = frozenset(["sum", "mean", "prod", "max", "min", "median", "var", "std", "sem", "quantile"])


def _reduce_rows(ledger: Ledger, name: str, rows: Any, options: dict[str, Any]) -> Any:
    call, ddof = ledger.dispatcher.call, options.get("ddof", 1)
    if name == "quantile":
        return call(
            np.quantile, rows, options.get("q", 0.5), axis=-1, method=options.get("interpolation", "linear")
        )
    if name == "sem":
        return call(np.divide, call(np.std, rows, axis=-1, ddof=ddof), np.sqrt(rows.shape[-1]))
    return call(getattr(np, name), rows, axis=-1, **({"ddof": ddof} if name in ("var", "std") else {}))


def _fewest(name: str, options: dict[str, Any]) -> int:
    """With fewer values than this, the result is a constant."""
    return max(
        options.get("min_count", 0), 1 + (options.get("ddof", 1) if name in ("var", "std", "sem") else 0)
    )


def _reduce_each(
    ledger: Ledger, name: str, values: Any, groups: Sequence[NDArray], options: dict[str, Any]
) -> Any:
    """One result for each group of positions in `values`. Groups of one size are reduced together."""
    by_size = defaultdict(list)
    for k, group in enumerate(groups):
        by_size[len(group)].append(k)
    dispatcher = ledger.dispatcher
    parts = [
        _reduce_rows(
            ledger, name, dispatcher.getitem(values, np.array([groups[k] for k in members])), options
        )
        for members in by_size.values()
    ]
    order = np.argsort(np.concatenate(list(by_size.values())))
    return dispatcher.getitem(dispatcher.call(np.concatenate, parts), order)


def of_table(ledger: Ledger, real: Any, name: str, table: Any, options: dict[str, Any]) -> Any:
    """`table.sum(...)`, say, whose result is `real`."""
    axis, call = options.get("axis", 0), ledger.dispatcher.call
    if options.get("numeric_only") and table.ndim == 2:
        table = call(table.select_dtypes, ["number", "bool"])
    values = numbers_of(ledger, table)
    if is_table(real) and real.ndim == 1 and real.dtype == object:
        real = real.infer_objects()
    if np.ndim(options.get("q", 0)) and table.ndim == 2:
        ledger.refuse()
    if table.ndim == 1 or np.ndim(real) == 0:
        values = call(np.ravel, values)
        present = ledger.dispatcher.getitem(values, ~np.isnan(values)) if np.isnan(values).any() else values
        if present.size < _fewest(name, options) or np.isnan(real).all():
            return real
        return fill(ledger, real, _reduce_rows(ledger, name, present, options))
    rows = values if axis in (1, "columns") else values.T
    is_present, found = ~np.isnan(rows), np.array(real)
    chosen = np.flatnonzero((is_present.sum(axis=1) >= _fewest(name, options)) & ~np.isnan(found))
    if is_present.all() and len(chosen) == len(rows):
        return fill(ledger, real, _reduce_rows(ledger, name, rows, options))
    if chosen.size:
        groups = [k * rows.shape[1] + np.flatnonzero(is_present[k]) for k in chosen]
        ledger.dispatcher.setitem(
            found, chosen, _reduce_each(ledger, name, call(np.ravel, rows), groups, options)
        )
    return fill(ledger, real, found)


def recorder(ledger: Ledger, name: str, options: dict[str, Any]) -> Callable[[Any], Any]:
    """What pandas can call with each group's codes in place of a reduction. It gives the result's code."""
    if ledger.tape.reaches_active_outwards([options]):
        ledger.refuse("has no derivative in its options")
    values = ledger.values()
    groups: list[NDArray] = []
    results: Any = None
    kept = {
        key: each
        for key, each in options.items()
        if key in ("ddof", "q", "min_count", "skipna", "interpolation")
    }

    def record(group: Any) -> Any:
        nonlocal groups, results
        array = np.asarray(group)
        if array.ndim != 1:
            raise TypeError("Columns are reduced one by one.")  # Pandas then does so.
        positions = positions_in(array) if is_float(array) else np.full(len(array), -1)
        members = positions[positions >= 0]
        if len(members) < len(array) and (not len(members) or not options.get("skipna", True)):
            return getattr(pandas().Series(group), name)(**kept)
        if is_float(array) and len(members) != np.count_nonzero(~np.isnan(array)):
            ledger.refuse()
        if len(members) < _fewest(name, options):
            return getattr(pandas().Series(group), name)(**kept)
        if (code := ledger.extend(results)) is None:  # Consecutive groups are reduced together.
            groups = []
            results = functools.partial(_reduce_each, ledger, name, values, groups, options)
            (code,) = ledger.reserve(1, results)
        groups.append(members)
        return code

    record.__name__ = name
    return record
