"""Structured arrays. A field is a view, which has its derivative. A copy is made as a selection is."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from s2sad.taping.dispatcher import Dispatcher

_REARRANGING = (np.copy, np.ndarray.copy, np.ndarray.flatten, np.roll, np.take, np.repeat, np.tile, np.delete)


def has_fields(value: Any) -> bool:
    return type(value) in (np.ndarray, np.void) and value.dtype.names is not None


def compute(dispatcher: Dispatcher, function: Any, args: Sequence[Any], kwargs: dict[str, Any]) -> Any:
    """A call whose first argument has fields, or NotImplemented."""
    records, *rest = args
    positions = np.arange(records.size).reshape(records.shape)
    if function is np.ndarray.item:
        return _as_tuples(dispatcher, records[np.unravel_index(positions.item(*rest), records.shape)])
    if function in (np.ndarray.tolist, np.generic.item, np.generic.tolist):
        return _as_tuples(dispatcher, records)
    if function not in _REARRANGING or not records.ndim:
        return NotImplemented
    return dispatcher.getitem(records, np.unravel_index(function(positions, *rest, **kwargs), records.shape))


def _as_tuples(dispatcher: Dispatcher, records: Any) -> Any:
    if records.ndim:
        return [_as_tuples(dispatcher, each) for each in records]
    fields = [
        dispatcher.getitem(records[()] if type(records) is np.ndarray else records, name)
        for name in records.dtype.names
    ]
    return tuple([dispatcher.call(each.item) if isinstance(each, np.generic) else each for each in fields])
