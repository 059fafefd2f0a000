"""Patterns of sparse Jacobians: colouring one, and finding one from a few probes."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
from scipy import sparse

Vector = np.ndarray[Any, Any]
Probe = Callable[[Vector, int], Iterable[tuple[range, Vector]]]
"""`probe(colours, count)`: for some colours at a time, which rows depend on any column of each colour."""

SPLIT = 8


def colour_columns(pattern: Any) -> Vector:
    """A colour for each column, so that no two of one colour share a row.

    Greedy, and best possible for bands.
    """
    by_column = sparse.csc_array(pattern)
    starts, rows = by_column.indptr.tolist(), by_column.indices.tolist()
    used = [0] * by_column.shape[0]  # For each row, a bit for each colour that is in it already.
    colours = []
    for column in range(by_column.shape[1]):
        entries = rows[starts[column] : starts[column + 1]]
        taken = 0
        for row in entries:
            taken |= used[row]
        free = ~taken & (taken + 1)
        for row in entries:
            used[row] |= free
        colours.append(free.bit_length() - 1)
    return np.array(colours, np.intp)


def detect(probe: Probe, shape: tuple[int, int]) -> Any:
    """The pattern, found from coarse to fine, in time and memory that grow with its entries and its colours.

    Each round knows which blocks of columns each row depends on, and splits the blocks. Blocks that share
    no row are probed together, since a row that responds can have responded to only one of them.
    """
    rows, columns = shape
    width = SPLIT
    while width < columns:
        width *= SPLIT
    pattern = sparse.csr_array(np.ones((rows, 1), bool))
    while width > 1:
        width //= SPLIT
        block_colours = colour_columns(pattern)
        blocks = np.arange(columns) // width
        count = (block_colours.max(initial=0) + 1) * SPLIT
        # For each row and colour, the block of that colour that the row depends on, plus one.
        owners = (pattern.indices + 1, block_colours[pattern.indices], pattern.indptr)
        owner = sparse.csr_array(owners, (rows, count // SPLIT))
        owner.sort_indices()
        found_rows, found_blocks = [], []
        for chunk, responses in probe(block_colours[blocks // SPLIT] * SPLIT + blocks % SPLIT, count):
            row, colour = np.nonzero(responses)
            if len(row):
                colour += chunk.start
                block = (owner[row, colour // SPLIT].astype(np.intp) - 1) * SPLIT + colour % SPLIT
                known = (block >= 0) & (block * width < columns)
                found_rows.append(row[known])
                found_blocks.append(block[known])
        entries = tuple(
            np.concatenate([*found, np.zeros(0, np.intp)]) for found in (found_rows, found_blocks)
        )
        pattern = sparse.csr_array((np.ones(len(entries[0]), bool), entries), (rows, -(-columns // width)))
    return pattern
